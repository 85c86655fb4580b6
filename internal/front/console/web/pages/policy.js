import { call } from "../api.js";
import { h } from "../dom.js";
import { picture } from "../draw/picture.js";
import { count } from "../format.js";
import { linkTo } from "../links.js";
import { badge, card, code, empty, footnote, heading, later, notice, quiet, spaced, table, tabs } from "../parts.js";
import { whatIf } from "./whatif.js";

/** A diagram with more lines than this is a tangle, so a larger model is shown one type at a time. */
const maxLines = 40;

/**
 * Returns one line for each pair of types, with all the labels that join them.
 * @param {Model} model
 */
function linesOf(model) {
  /** @type {Map<string, Line>} */
  const lines = new Map();
  for (const [label, pairs] of Object.entries(model.labels ?? {})) {
    for (const pair of pairs) {
      const [, from, arrow, to] = /^\s*(\S+?)(?::\*)?\s*(<->|->)\s*(\S+)/.exec(pair) ?? [];
      const line = lines.get(from + arrow + to) ?? { from, to, labels: [], points: arrow === "->" ? "right" : "both" };
      if (!line.labels.includes(label)) line.labels.push(label);
      lines.set(from + arrow + to, line);
    }
  }
  return [...lines.values()];
}

/**
 * @param {Policy} policy
 * @param {Visit} visit
 */
function modelPart({ model }, { params }) {
  const all = linesOf(model);
  const large = all.length > maxLines || model.types.length > maxLines;
  const focus = model.types.find((type) => type === params.type) ?? (large ? model.types[0] : undefined);
  const touching = all.filter((line) => !focus || line.from === focus || line.to === focus);
  const lines = touching.slice(0, maxLines);
  const link = (/** @type {string} */ type) => linkTo("policy", { type });
  const shapes = model.types.filter((type) => !focus || type === focus || lines.some((line) => line.from === type || line.to === type))
    .map((type) => ({ id: type, title: type, href: link(type), tone: type === focus ? "focus" : undefined }));
  const labels = Object.entries(model.labels ?? {}).filter(([label]) => touching.some((line) => line.labels.includes(label)));
  const conditions = Object.entries(model.conditions ?? {});
  return [
    card(focus ? ["The model around ", code(focus)] : "The model", focus && !large ? h("a", { href: linkTo("policy") }, "Show all types") : quiet(count(model.types.length, "type")),
      picture("The types, and the labels that may join them", shapes, lines),
      footnote(large ? spaced(model.types.map((type) => h("a", { href: link(type) }, type))) : "Choose a type to see only its labels.",
        touching.length > lines.length && "Some pairs are only in the table.")),
    labels.length > 0 && card("Labels", "", table(["Label", "May join"], labels.map(([label, pairs]) => [h("b", {}, label), spaced(pairs.map(code))]))),
    conditions.length > 0 && card("Conditions", "", table(["Name", "Parameters", "True when"], conditions.map(([name, c]) =>
      [h("b", {}, name), spaced(Object.entries(c.params ?? {}).map(([param, type]) => code(`${param}: ${type}`))), code(c.cel)]))),
  ];
}

/** @param {Condition[]} [list] */
function conditionsOf(list = []) {
  return list.map(({ path, from, to }) => h("div", {}, code(path), (from || to) && quiet(` from ${from ?? "subject"} to ${to ?? "object"}`)));
}

/**
 * @param {Policy} policy
 * @param {Visit} visit
 */
function rulesPart({ policy: spec, rego }, { params }) {
  /** @type {(id: string, text: string) => Child} */
  const anchor = (id, text) => h("b", { class: id === params.mark && "marked" }, text);
  /** @type {(title: string, aside: Child, columns: string[], rows?: Child[][]) => Child} */
  const list = (title, aside, columns, rows = []) => rows.length > 0 && card(title, quiet(aside), table(columns, rows));
  setTimeout(() => document.querySelector(".marked")?.scrollIntoView({ block: "center" }));
  return [
    list("Rules", `In a conflict: ${spec.conflict ?? "deny-override"}`, ["Rule", "Effect", "Principal", "Actions", "Object"], spec.rules?.map((rule, i) =>
      [anchor(`rules[${i}]`, `rules[${i}]`), badge(rule.effect === "allow" ? "good" : "bad", rule.effect), rule.principal, spaced(rule.actions.map(code)), code(rule.object)]))
      || empty("The policy has no rules", "Nothing is permitted."),
    list("Principals", `Matching: ${spec.matching ?? "all-match"}`, ["Principal", "Matches when", "Unless"],
      spec.principals?.map((p) => [h("b", {}, p.name), conditionsOf(p.match), conditionsOf(p.unless)])),
    list("Named paths", "", ["Name", "Path"], Object.entries(spec.paths ?? {}).map(([name, path]) => [h("b", {}, name), code(path)])),
    list("Separation of duty", "Each subject may take only one of the actions on an object", ["Name", "Object", "Actions"],
      spec.separation_of_duty?.map((d) => [anchor(`separation_of_duty:${d.name}`, d.name), code(d.object), spaced(d.actions.map(code))])),
    list("Chinese Walls", "Each subject keeps to one owner in a class", ["Name", "Owner", "Class", "Covers", "Blocked"], spec.chinese_walls?.map((w) =>
      [anchor(`chinese_walls:${w.name}`, w.name), code(w.owner), code(w.class), w.covers?.join(", ") ?? quiet("—"), w.blocked ?? "recorded"])),
    rego && notice("plain", "Rego checks each permit too.", "Its modules are not shown here."),
  ];
}

/** @param {Policy} policy */
function warningsPart({ warnings, withheld_warnings: withheld }) {
  return [
    warnings.length ? card("Warnings", quiet("As sidecar validate gives them"), h("ul", { class: "warnings" }, warnings.map((text) => {
      const [, place, message = text, name] = /^(?:(\S+?:\d+(?::\d+)?): )?(.*?)(?: \[([a-z0-9-]+)\])?$/s.exec(text) ?? [];
      return h("li", {}, message, name && [" ", code(name)], place && h("small", {}, place));
    }))) : !withheld && empty("No warnings", "Nothing in the configuration looks unintended."),
    withheld > 0 && notice("plain", `${count(withheld, "warning")} about other settings.`, "A token of scope admin sees those."),
  ];
}

/** @type {Map<string, (policy: Policy, visit: Visit) => Child>} */
const parts = new Map([["model", modelPart], ["rules", rulesPart], ["warnings", warningsPart], ["what-if", whatIf]]);

/** @param {Visit} visit */
export function policyPage(visit) {
  const [chosen, part] = [...parts].find(([key]) => key === visit.params.tab) ?? [...parts][0];
  const [digest, warned] = [h("span", { class: "quiet" }), h("span")];
  return [
    heading("Policy", "The model and the rules that are in force.", digest),
    tabs("policy", {}, chosen, [["model", "Model"], ["rules", "Rules"], ["warnings", ["Warnings ", warned]], ["what-if", "What if"]]),
    later(visit.signal, async () => {
      /** @type {Policy} */
      const policy = await call("data/policy", { signal: visit.signal });
      digest.append("Digest ", code(policy.digest));
      if (policy.warnings.length) warned.append(badge("warn", policy.warnings.length));
      return part(policy, visit);
    }),
  ];
}
