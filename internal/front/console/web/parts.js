// The pieces that pages are made of.

import { Refusal } from "./api.js";
import { fill, h } from "./dom.js";
import { sentence, split } from "./format.js";
import { linkTo } from "./links.js";

/**
 * @param {Child} title
 * @param {Child} lead
 * @param {...Child} actions
 */
export function heading(title, lead, ...actions) {
  return h("header", { class: "heading" }, h("div", {}, h("h1", { tabindex: -1 }, title), h("p", {}, lead)), h("div", { class: "row" }, actions));
}

/**
 * @param {Child} title
 * @param {Child} aside
 * @param {...Child} body
 */
export function card(title, aside, ...body) {
  return h("section", { class: "card" }, h("header", {}, h("h2", {}, title), h("div", { class: "aside" }, aside)), body);
}

/**
 * @param {string} tone good, bad, warn, odd, plain or info
 * @param {Child} text
 */
export const badge = (tone, text) => h("span", { class: `badge ${tone}` }, text);

/** The outcomes, in the order of the chart, with their tones. */
export const outcomes = new Map([
  ["permit", "good"], ["public", "info"], ["housekeeping", "info"], ["deny", "bad"], ["not-applicable", "warn"],
  ["unauthenticated", "plain"], ["no-route", "teal"], ["bad-request", "pink"], ["indeterminate", "odd"],
]);

/** @param {string} name */
export const outcome = (name) => badge(outcomes.get(name) ?? "plain", name);

/** @param {Child} text */
export const code = (text) => h("code", {}, text);

/** @param {...Child} text */
export const quiet = (...text) => h("span", { class: "quiet" }, text);

/**
 * @param {string | undefined} name
 * @param {boolean} [skipped] leaves it out of the tab order, in a row that has a link of its own
 */
export function entity(name, skipped = false) {
  if (!name) return quiet("—");
  const [type, id] = split(name);
  return h("a", { class: "entity", href: linkTo("entity", { name }), tabindex: skipped && -1 }, quiet(type, type && ":"), h("bdi", {}, id));
}

/** @param {Child[]} items */
export const spaced = (items) => h("span", { class: "spaced" }, items);

/**
 * @param {string} tone
 * @param {Child} title
 * @param {...Child} text
 */
export function notice(tone, title, ...text) {
  return h("div", { class: `notice ${tone}`, role: tone === "bad" ? "alert" : "note" }, h("strong", {}, title), " ", text);
}

/**
 * @param {Child} title
 * @param {...Child} advice
 */
export const empty = (title, ...advice) => h("div", { class: "empty" }, h("strong", {}, title), h("p", {}, advice));

/** @param {...Child} text */
export const footnote = (...text) => h("footer", {}, text);

/**
 * @param {string} label
 * @param {() => unknown} click
 * @param {string} [look]
 */
export const button = (label, click, look) => h("button", { type: "button", class: look, click }, label);

/**
 * @param {string[]} columns one that starts with # holds numbers
 * @param {Child[][] | HTMLTableSectionElement} rows
 */
export function table(columns, rows) {
  const look = columns.map((title) => title.startsWith("#") && "number");
  const body = Array.isArray(rows) ? h("tbody", {}, rows.map((row) => h("tr", {}, row.map((cell, i) => h("td", { class: look[i] }, cell))))) : rows;
  const head = columns.map((title, i) => h("th", { scope: "col", class: look[i] }, title.replace(/^#/, "")));
  return h("div", { class: "scroll" }, h("table", {}, h("thead", {}, h("tr", {}, head)), body));
}

/** @param {[string, Child][]} pairs those with no value are left out */
export function facts(pairs) {
  return h("dl", { class: "facts" }, pairs.map(([name, value]) => value && h("div", {}, h("dt", {}, name), h("dd", {}, value))));
}

/**
 * Links to the parts of a page.
 * @param {string} page
 * @param {Params} params
 * @param {string} chosen
 * @param {[key: string, title: Child][]} all
 */
export function tabs(page, params, chosen, all) {
  const links = all.map(([tab, title]) => h("a", { id: `tab-${tab}`, href: linkTo(page, { ...params, tab }), "aria-current": tab === chosen && "true" }, title));
  return h("nav", { class: "tabs", "aria-label": "Parts of this page" }, links);
}

/**
 * @param {unknown} error
 * @param {() => unknown} [retry]
 */
export function failure(error, retry) {
  const status = error instanceof Refusal ? error.status : 0;
  const title = { 400: "That cannot be asked.", 403: "This token may not do that.", 413: "That is too large." }[status] ?? "That did not work.";
  const message = error instanceof Error ? error.message : String(error);
  return notice("bad", title, h("span", { class: "message" }, message.includes("\n") ? `\n${message}` : sentence(message)),
    retry && status !== 400 && status !== 403 && button("Try again", retry, "small"));
}

/**
 * Holds a place until its content has loaded, or says why it could not.
 * @param {AbortSignal} signal
 * @param {(tell: (progress: string) => void) => Promise<Child>} load
 */
export function later(signal, load) {
  const place = h("div", { class: "stack" });
  const attempt = async () => {
    const waiting = h("div", { class: "waiting", role: "status" }, "Loading…");
    fill(place, waiting).setAttribute("aria-busy", "true");
    try {
      fill(place, await load((progress) => fill(waiting, progress)));
    } catch (error) {
      if (!signal.aborted) fill(place, failure(error, attempt));
    }
    place.removeAttribute("aria-busy");
  };
  attempt();
  return place;
}

/**
 * Waits for typing to pause.
 * @param {() => unknown} act
 */
export function settled(act) {
  let timer = 0;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(act, 120);
  };
}
