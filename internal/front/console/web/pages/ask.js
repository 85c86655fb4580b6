import { call, Refusal } from "../api.js";
import { combobox, suggestEntities } from "../combobox.js";
import { h } from "../dom.js";
import { duration, sentence, time } from "../format.js";
import { go, linkTo } from "../links.js";
import { card, code, empty, entity, facts, footnote, heading, later, notice, outcome, spaced } from "../parts.js";
import { explanation } from "./explanation.js";

/** @type {import("../combobox.js").Suggest} */
async function suggestActions(text, signal) {
  /** @type {Policy} */
  const { actions } = await call("data/policy", { signal });
  return { values: actions.filter((action) => actions.includes(text) || action.includes(text)).slice(0, 50) };
}

/** @param {Params} params */
function form(params) {
  const subject = combobox({ id: "subject", label: "Subject", placeholder: "type:id", value: params.subject, suggest: suggestEntities });
  const action = combobox({ id: "action", label: "Action", placeholder: "action", value: params.action, suggest: suggestActions });
  const object = combobox({ id: "object", label: "Object", placeholder: "type:id", value: params.object, suggest: suggestEntities });
  const context = h("textarea", { id: "context", rows: 3, spellcheck: "false", "aria-label": "Context", placeholder: '{"address": "10.0.0.7"}' });
  context.value = params.context ?? "";

  /** @param {Event} event */
  function submit(event) {
    event.preventDefault();
    go(linkTo("ask", { subject: subject.input.value, action: action.input.value, object: object.input.value, context: context.value.trim() }));
  }

  return h("form", { class: "card question", submit },
    subject.field, action.field, object.field, h("button", { id: "explain", class: "primary" }, "Explain"),
    h("details", { open: Boolean(params.context) }, h("summary", {}, "Context"), context,
      h("p", { class: "quiet small" }, "A JSON object. Its keys are the parameters of conditions. To stand in for a token's roles, add ",
        code('{"rppm": {"relationships": [{"from": …, "label": …, "to": …}]}}'), ". It becomes part of this page's link.")));
}

/**
 * @param {Params} params
 * @param {AbortSignal} signal
 * @param {string} [since] asks for the changes after that time too
 * @returns {Promise<Explanation>}
 */
async function explain({ subject, action, object, context = "{}" }, signal, since) {
  try {
    JSON.parse(context);
  } catch (error) {
    throw new Refusal(400, `the context is not JSON: ${error instanceof Error ? error.message : error}`);
  }
  // The context goes as it was typed, since JavaScript would round a long integer.
  return call("../v1/explain", { body: `{"context":${context},${JSON.stringify({ subject, action, object, since }).slice(1)}`, signal });
}

/**
 * Links to the other decision of a request whose answer was checked.
 * @param {Decision} d
 */
function other({ subject, action, object, decision_id: decision, outcome: result }) {
  const href = linkTo("ask", { subject, action, object, decision });
  return spaced([outcome(result), h("a", { href }, object ? `${action} ${object}` : decision)]);
}

/**
 * @param {Decision} d
 * @param {boolean} same whether it answered the question that the page asks
 */
function logged(d, same) {
  return card("As it was decided", [h("code", { title: "The decision's id" }, d.decision_id), time(d.time)],
    facts([
      ["Of another question", !same && spaced([entity(d.subject), code(d.action), entity(d.object)])],
      ["Outcome", [outcome(d.outcome), d.monitor && !d.passes && " in monitor mode", d.dry_run && " in a dry run"]],
      ["Request", d.path && code(`${d.method} ${d.path}`)], ["Decided by", d.decided_by], ["Principals", d.principals?.join(", ")],
      ["Checks", d.checks && `${d.checks}; ${d.passes ? "the first" : "the one that refused"} is explained`],
      ["Checks the answer to", d.answer_to && (d.other ? other(d.other) : code(d.answer_to))],
      ["Its answer was checked", !d.answer_to && d.other && other(d.other)],
      ["Front end", d.front_end], ["Took", duration(d.duration_us / 1e6)], ["Policy", d.policy_digest && code(d.policy_digest)],
      ["Request id", d.request_id && code(d.request_id)],
    ]),
    d.error && footnote(sentence(d.error)));
}

/**
 * @param {Params} params
 * @param {AbortSignal} signal
 */
async function answer(params, signal) {
  const complete = params.subject && params.action && params.object;
  /** @type {Decision | undefined} */
  const then = params.decision && await call("data/decision", { params: { id: params.decision }, signal }).catch((error) => {
    if (!(error instanceof Refusal && error.status === 404)) throw error;
  });
  // A link can pair any decision with any question.
  const same = then && then.subject === params.subject && then.action === params.action && then.object === params.object;
  const past = then ? logged(then, Boolean(same)) : params.decision && notice("plain", "That decision is not in this sidecar's memory.",
    "It is older than those kept, or another sidecar made it. ", code("sidecar explain --decision ID"), " finds it in the decision log.");
  if (!complete) return [past, then && empty("The policy was never asked", "This request was answered before it had a subject, an action and an object.")];
  return [past, later(signal, async () => {
    const now = await explain(params, signal, same ? then.time : undefined);
    const differs = same && (then.outcome !== now.outcome || then.decided_by !== now.decided_by);
    return [
      differs && notice("warn", "The answer now is not the one given then.", "The history, the relationships or the policy may have changed since. ",
        "Or the request had something that is not kept: a token's roles, a body, or a route's own requirements.",
        Boolean(then.checks) && " This check is also asked alone now. In the request, the checks before it counted as history."),
      explanation(now, Boolean(params.decision)),
    ];
  })];
}

/** @param {Visit} visit */
export function askPage({ params, signal }) {
  const asked = params.decision || (params.subject && params.action && params.object);
  return [
    heading("Ask", "May this subject do this to that object, and why? Asking records nothing."),
    form(params),
    asked ? later(signal, () => answer(params, signal))
      : empty("Ask about any request", "You will see the walk through the graph that permits it, or the place where the walk breaks. Start typing, and the fields suggest what the sidecar knows."),
  ];
}
