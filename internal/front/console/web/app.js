// The frame round the pages: signing in, finding one's way, and the theme.

import { call, Refusal, token } from "./api.js";
import { combobox, suggestEntities } from "./combobox.js";
import { fill, h, svg, visible } from "./dom.js";
import { go, here, linkTo } from "./links.js";
import { askPage } from "./pages/ask.js";
import { decisionsPage } from "./pages/decisions.js";
import { entityPage } from "./pages/entity.js";
import { healthPage } from "./pages/health.js";
import { policyPage } from "./pages/policy.js";
import { forgetDraft } from "./pages/whatif.js";
import { badge, button, failure, heading, notice } from "./parts.js";
import { signIn } from "./signin.js";

/** @type {Map<string, {title: string, icon: string, show: (visit: Visit) => Child}>} */
const pages = new Map([
  ["decisions", { title: "Decisions", show: decisionsPage, icon: "M3 16V9M8 16V4M13 16v-5M18 16V7" }],
  ["ask", { title: "Ask", show: askPage, icon: "M10 18a8 8 0 1 0 0-16 8 8 0 0 0 0 16zM7.7 7.8a2.4 2.4 0 1 1 3.4 2.2c-.7.4-1.1.8-1.1 1.5M10 14.2v.1" }],
  ["entity", { title: "Entity", show: entityPage, icon: "M7 10a2.5 2.5 0 1 0-5 0 2.5 2.5 0 0 0 5 0l6-4M7 10l6 4M17.5 5a2.3 2.3 0 1 0 0 .1M17.5 15a2.3 2.3 0 1 0 0 .1" }],
  ["policy", { title: "Policy", show: policyPage, icon: "M10 2l7 2.5V10c0 4-3 6.7-7 8-4-1.3-7-4-7-8V4.5zM7 10l2.2 2.2L13 8" }],
  ["health", { title: "Health", show: healthPage, icon: "M2 10.5h3.5L8 4l4 12 2.5-5.5H18" }],
]);

const themes = ["system", "light", "dark"];
const themeKey = "rppm-theme";

/** @param {string | null} theme */
function wear(theme) {
  document.documentElement.dataset.theme = theme && themes.includes(theme) ? theme : themes[0];
}

function themePicker() {
  const options = themes.map((theme) => h("option", { value: theme, selected: theme === document.documentElement.dataset.theme }, `Theme: ${theme}`));
  const picker = h("select", { id: "theme", "aria-label": "Theme" }, options);
  picker.addEventListener("change", () => {
    localStorage.setItem(themeKey, picker.value);
    wear(picker.value);
  });
  return picker;
}

function finder() {
  /** @param {string} name */
  const open = (name) => {
    input.value = "";
    input.blur();
    go(linkTo("entity", { name }));
  };
  const { input, field } = combobox({ id: "find", label: "Find an entity", placeholder: "Find an entity", suggest: suggestEntities, onPick: open });
  return h("form", { class: "finder", role: "search", submit: (event) => (event.preventDefault(), open(input.value)) }, field, h("kbd", { "aria-hidden": "true" }, "/"));
}

/** @param {KeyboardEvent} event */
function shortcut(event) {
  if (event.key === "/" && !event.ctrlKey && !event.metaKey && !(event.target instanceof Element && event.target.matches("input, textarea, select"))) {
    event.preventDefault();
    document.getElementById("find")?.focus();
  }
}

/** @param {Session} session */
function enter(session) {
  const signedIn = new AbortController();
  const main = h("main");
  const nav = h("nav", { "aria-label": "Pages" }, [...pages].map(([name, { title, icon }]) =>
    h("a", { href: linkTo(name), "data-page": name }, svg("svg", { viewBox: "0 0 20 20", "aria-hidden": "true" }, svg("path", { d: icon })), title)));
  let visit = new AbortController();

  function show() {
    visit.abort();
    visit = new AbortController();
    const { page: asked, params } = here();
    const name = asked || "decisions";
    const page = pages.get(name);
    const focused = main.contains(document.activeElement) ? document.activeElement?.id : "";
    fill(main, page?.show({ params, signal: visit.signal, session }) ?? heading("There is no such page", "Check the link, or choose a page from the list."));
    for (const link of nav.querySelectorAll("a")) link.setAttribute("aria-current", link.dataset.page === name ? "page" : "false");
    document.title = visible([params.name, page?.title, "RPPM Sidecar"].filter(Boolean).join(" · "));
    // The keyboard stays where it was within a page, and starts at the top of a new one.
    ((focused && document.getElementById(focused)) || main.querySelector("h1"))?.focus({ preventScroll: true });
    scrollTo(0, 0);
  }

  /** @param {Child} [why] */
  function leave(why) {
    visit.abort();
    signedIn.abort();
    token.forget();
    forgetDraft();
    signIn(enter, why);
  }

  fill(document.body, h("div", { class: "frame" },
    h("aside", {},
      button("Skip to the page", () => main.querySelector("h1")?.focus(), "skip"),
      h("div", { class: "brand" }, h("img", { src: "icon.svg", alt: "", width: 26, height: 26 }), "RPPM Sidecar"),
      finder(), nav,
      h("div", { class: "account" },
        h("div", { class: "who" }, h("span", { title: "The token's name" }, session.name), badge("plain", `${session.scope} scope`)),
        themePicker(), button("Sign out", () => leave()))),
    main));
  const { signal } = signedIn;
  addEventListener("hashchange", show, { signal });
  addEventListener("keydown", shortcut, { signal });
  addEventListener("token-refused", () => leave(notice("warn", "Your token no longer works.", "It may have been changed or withdrawn.")), { signal });
  show();
}

wear(localStorage.getItem(themeKey));
if (token.get()) {
  call("data/session").then(enter, (error) => {
    if (error instanceof Refusal) token.forget();
    signIn(enter, !(error instanceof Refusal && error.status === 401) && failure(error));
  });
} else {
  signIn(enter);
}
