// The requests whose backend's answer was never seen. Ending one is the console's only write.

import { call } from "../api.js";
import { fill, h } from "../dom.js";
import { count, number, time } from "../format.js";
import { button, card, code, empty, entity, failure, footnote, quiet, spaced, table } from "../parts.js";

const maxRows = 100;

const endings = [
  { label: "It succeeded", effect: "Applies its effects.", request: { body: '{"succeeded":true}' } },
  { label: "It failed", effect: "Withdraws its permit, if its route allows that.", request: { body: '{"succeeded":false}' } },
  { label: "Drop it", effect: "Forgets the entry, and changes nothing else.", request: { method: "DELETE" } },
];

/**
 * @param {Unsettled} entry
 * @param {() => unknown} done
 */
function settle(entry, done) {
  const trouble = h("div");
  const choices = endings.map(({ label, effect }, i) => h("label", {}, h("input", { type: "radio", name: "ending", value: i, required: true }), h("span", {}, h("b", {}, label), h("small", {}, effect))));

  /** @param {Event} event */
  async function submit(event) {
    event.preventDefault();
    try {
      await call(`../v1/unsettled/${encodeURIComponent(entry.decision_id)}`, endings[Number(new FormData(form).get("ending"))].request);
      dialog.close();
      done();
    } catch (error) {
      fill(trouble, failure(error));
    }
  }

  const form = h("form", { class: "stack", submit },
    h("h2", { id: "settling" }, "Settle this request"),
    h("p", {}, `${entry.subject} ${entry.action} ${entry.object}`, h("small", {}, "Ask the service what became of decision ", code(entry.decision_id), ". This cannot be undone.")),
    choices, trouble, h("div", { class: "row" }, button("Cancel", () => dialog.close()), h("button", { class: "primary" }, "Settle")));
  /** @type {HTMLDialogElement} */
  const dialog = h("dialog", { class: "card", "aria-labelledby": "settling" }, form);
  dialog.addEventListener("close", () => dialog.remove());
  document.querySelector("main")?.append(dialog);
  dialog.showModal();
}

/** @param {Visit} visit */
export function unsettled({ session, signal }) {
  const place = h("div", { class: "stack" });
  const mayEnd = session.scope === "admin";
  let shown = "";

  async function refresh() {
    /** @type {{unsettled: Unsettled[], more?: number} | Error} */
    const reply = await call("../v1/unsettled", { signal }).catch((error) => error);
    if (reply instanceof Error) {
      shown = "";
      fill(place, card("Unsettled requests", "", empty("They cannot be listed", reply.message)));
      return;
    }
    if (JSON.stringify(reply) === shown) return;
    shown = JSON.stringify(reply);
    const all = reply.unsettled;
    const rows = all.slice(0, maxRows).map((entry) => [
      time(entry.at), spaced([entity(entry.subject), code(entry.action), entity(entry.object)]), code(entry.decision_id),
      mayEnd && button("Settle…", () => settle(entry, refresh), "small"),
    ]);
    fill(place, card("Unsettled requests", all.length > 0 && quiet(count(all.length + (reply.more ?? 0), "request")),
      rows.length ? [
        table(["Since", "Request", "Decision id", "#"], rows),
        footnote(all.length > rows.length && `These are the oldest ${number(rows.length)}. `, "Their permits stand and their effects wait. The newest may still be in flight.",
          !mayEnd && " Settling one takes a token of scope admin."),
      ] : empty("None", "No request is waiting for its backend's answer.")));
  }

  return { place, refresh };
}
