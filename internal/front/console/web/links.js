// Every view is a fragment such as #/ask?subject=user:ana. A fragment is never sent to a server, so ids stay out of its logs.

/** @param {Params} params */
export function queryOf(params) {
  const query = new URLSearchParams();
  for (const [name, value] of Object.entries(params)) {
    if (value) query.set(name, value);
  }
  return query.size ? `?${query.toString().replaceAll("%3A", ":")}` : "";
}

/**
 * @param {string} page
 * @param {Params} [params]
 */
export function linkTo(page, params = {}) {
  return `#/${page}${queryOf(params)}`;
}

/** @returns {{page: string, params: Params}} */
export function here() {
  const [, page = "", query = ""] = /^#\/?([^?]*)\??(.*)$/.exec(location.hash) ?? [];
  return { page, params: Object.fromEntries(new URLSearchParams(query)) };
}

/**
 * Shows a view, afresh if it is the present one.
 * @param {string} link
 */
export function go(link) {
  if (link === location.hash) dispatchEvent(new HashChangeEvent("hashchange"));
  else location.hash = link;
}

/**
 * Makes the address follow a view that has changed itself.
 * @param {string} link
 */
export function keep(link) {
  history.replaceState(null, "", link);
}
