// Compares a pasted policy with the one in force. The sidecar only reads it.

import { listGrants, Refusal } from "../api.js";
import { fill, h } from "../dom.js";
import { number } from "../format.js";
import { badge, button, card, code, empty, entity, footnote, later, notice, table } from "../parts.js";
import { yamlOf } from "../yaml.js";
import { grantLink, notes } from "./records.js";

const maxRows = 500;

/** The draft outlives a look at another page, but not the tab or signing out. */
let draft = "";

export function forgetDraft() {
  draft = "";
}

/** @type {Record<string, string>} */
const tones = { gained: "good", lost: "bad", changed: "odd" };

/** @param {{grants: Grant[], end: End}} listing */
function differences({ grants, end }) {
  const totals = { gained: end.gained ?? 0, lost: end.lost ?? 0, changed: end.changed ?? 0 };
  const all = totals.gained + totals.lost + totals.changed;
  const rows = grants.map((grant) => [badge(tones[grant.change ?? ""], grant.change), entity(grant.subject), grantLink(grant), entity(grant.object)]);
  return [
    card("Who gains and loses", Object.entries(totals).map(([change, n]) => (n > 0 || change !== "changed") && badge(n ? tones[change] : "plain", `${number(n)} ${change}`)),
      all ? table(["Change", "Subject", "Action", "Object"], rows) : empty("Nobody gains or loses", "Both policies permit the same, among the entities that the sidecar knows now."),
      all > 0 && footnote(h("span", {}, all > rows.length && [`These are the first ${number(rows.length)} of ${number(all)}; `, code("sidecar diff"), " lists them all. "],
        "Choose an action to see how the policy in force decides it."))),
    notes(end),
  ];
}

/**
 * @param {Policy} policy
 * @param {Visit} visit
 */
export function whatIf(policy, visit) {
  const inForce = yamlOf("policy", policy.policy) + yamlOf("model", policy.model);
  const text = h("textarea", { id: "draft", rows: 18, wrap: "off", spellcheck: "false", required: true, "aria-label": "The changed policy" });
  const numbers = h("pre", { "aria-hidden": "true" });
  const result = h("div", { id: "differences" });
  let running = new AbortController();

  /** @param {string} value */
  function edited(value) {
    running.abort();
    draft = value === inForce ? "" : value;
    // What is shown must be the result for the text that is shown.
    fill(result);
    fill(numbers, value.split("\n").map((_, i) => i + 1).join("\n"));
  }

  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    running.abort();
    running = new AbortController();
    const signal = AbortSignal.any([running.signal, visit.signal]);
    const request = { params: { limit: String(maxRows) }, body: JSON.stringify({ config: text.value }), signal };
    fill(result, later(signal, (tell) =>
      listGrants("../v1/diff", request, (done, total) => tell(`Compared ${number(done)} of ${number(total)}…`)).then(differences, fault)));
  }

  /**
   * Lists the faults in the text, and selects the line of the first.
   * @param {unknown} error
   */
  function fault(error) {
    if (!(error instanceof Refusal && error.status === 400)) throw error;
    const line = Number(/^config:(\d+)/.exec(error.message)?.[1]);
    if (line) {
      const lines = text.value.split("\n");
      const end = lines.slice(0, line).join("\n").length;
      text.focus();
      text.setSelectionRange(end - (lines[line - 1] ?? "").trimStart().length, end);
      text.scrollTop = ((line - 5) * text.scrollHeight) / lines.length;
    }
    const faults = error.message.replace(/^config:(\d+):(\d+)/gm, "Line $1, column $2").replace(/^config:(\d+)/gm, "Line $1");
    return notice("bad", "That policy is not valid.", h("div", { class: "message" }, faults));
  }

  edited((text.value = draft || inForce));
  text.addEventListener("input", () => edited(text.value));
  text.addEventListener("scroll", () => (numbers.scrollTop = text.scrollTop));
  text.addEventListener("keydown", (event) => event.key === "Enter" && (event.ctrlKey || event.metaKey) && submit(event));
  return [
    h("form", { submit }, card("Try a change", [button("Reset", () => edited((text.value = inForce))), h("button", { id: "compare", class: "primary" }, "Compare")],
      h("div", { class: "editor" }, numbers, text),
      footnote(h("span", {}, "Edit this, or paste a whole configuration. Only its ", code("policy"), " and ", code("model"), " are read, and nothing is put in force.")))),
    result,
  ];
}
