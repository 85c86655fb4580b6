// A text field that suggests values, by the ARIA combobox pattern.

import { call } from "./api.js";
import { fill, h } from "./dom.js";
import { settled } from "./parts.js";

/** @typedef {(text: string, signal: AbortSignal) => Promise<{values: string[], note?: string}>} Suggest */

/** @type {Suggest} */
export async function suggestEntities(text, signal) {
  const { entities, partial } = await call("data/completion", { params: { text }, signal });
  return { values: entities, note: partial ? "The graph is too large to search in full. A whole name is always found." : undefined };
}

/**
 * @param {{id: string, label: string, placeholder: string, value?: string, suggest: Suggest, onPick?: (value: string) => void}} options
 */
export function combobox({ id, label, placeholder, value = "", suggest, onPick }) {
  const list = h("ul", { id: `${id}-list`, role: "listbox", "aria-label": label, hidden: true, tabindex: -1 });
  const input = h("input", {
    id, placeholder, value, required: true, autocomplete: "off", autocapitalize: "off", spellcheck: "false",
    role: "combobox", "aria-autocomplete": "list", "aria-controls": list.id, "aria-expanded": "false",
  });
  /** @type {string[]} */
  let values = [];
  let active = -1;
  let asking = new AbortController();

  /** @param {number} index */
  function activate(index) {
    active = index;
    values.forEach((_, i) => list.children[i].setAttribute("aria-selected", String(i === active)));
    input.setAttribute("aria-activedescendant", list.children[active]?.id ?? "");
    list.children[active]?.scrollIntoView({ block: "nearest" });
  }

  /**
   * @param {string[]} next
   * @param {string} [note]
   */
  function show(next, note) {
    asking.abort();
    values = next;
    // A press would take the focus from the field, and close the list before the click.
    const options = values.map((text, i) => h("li", { id: `${id}-${i}`, role: "option", mousedown: (e) => e.preventDefault(), click: () => pick(text) }, text));
    fill(list, options, note && h("li", { class: "quiet", role: "presentation" }, note));
    list.hidden = !list.children.length;
    input.setAttribute("aria-expanded", String(!list.hidden));
    activate(-1);
  }

  /** @param {string} text */
  function pick(text) {
    input.value = text;
    show([]);
    onPick?.(text);
  }

  async function ask() {
    asking.abort();
    const { signal } = (asking = new AbortController());
    const found = await suggest(input.value, signal).catch(() => ({ values: [], note: "No suggestions: the sidecar did not answer." }));
    if (!signal.aborted && document.activeElement === input) show(found.values, found.note);
  }

  const askSoon = settled(ask);
  input.addEventListener("input", () => {
    activate(-1);
    askSoon();
  });
  input.addEventListener("click", ask);
  input.addEventListener("blur", () => show([]));
  input.addEventListener("keydown", (event) => {
    if (event.key === "ArrowDown" || event.key === "ArrowUp") {
      event.preventDefault();
      if (!values.length) ask();
      else activate(event.key === "ArrowDown" ? (active + 1) % values.length : (active < 1 ? values.length : active) - 1);
    } else if (event.key === "Enter" && active >= 0) {
      event.preventDefault();
      pick(values[active]);
    } else if (event.key === "Escape" || event.key === "Enter") {
      show([]);
    }
  });
  return { input, field: h("div", { class: "field combobox" }, h("label", { for: id }, label), input, list) };
}
