// Presents the reply of POST /v1/explain.

import { h } from "../dom.js";
import { drawBreak, drawHistory, drawWalks } from "../draw/walks.js";
import { count, number, sentence, time } from "../format.js";
import { linkTo } from "../links.js";
import { badge, card, code, entity, footnote, notice, outcomes, quiet, spaced } from "../parts.js";
import { changeTable } from "./records.js";

/** @type {Record<string, string>} */
const verdicts = { permit: "Permitted", deny: "Denied", "not-applicable": "Not permitted", indeterminate: "Cannot be decided" };

/** @type {Record<string, string>} */
const misses = { match: "path breaks", unless: "barred by unless", excluded: "excluded", unknown: "unknown", displaced: "displaced" };

/**
 * @param {Explanation} x
 * @param {boolean} besidePast
 */
function verdict(x, besidePast) {
  return h("section", { class: `verdict ${outcomes.get(x.outcome)}`, role: "status" },
    h("div", { class: "mark", "aria-hidden": "true" }, { permit: "✓", indeterminate: "?" }[x.outcome] ?? "✕"),
    h("div", {},
      h("h2", {}, verdicts[x.outcome], besidePast && " if asked now"),
      h("p", {}, spaced([entity(x.subject), code(x.action), entity(x.object)])),
      h("p", {}, sentence(x.reason))),
    h("div", { class: "by" }, quiet(x.decided_by ? "Decided by" : "Outcome"),
      x.decided_by ? h("a", { href: linkTo("policy", { tab: "rules", mark: x.decided_by }) }, x.decided_by) : x.outcome));
}

/** @param {HistoryEdge} edge */
const recorded = (edge) => h("p", {}, spaced([entity(edge.from), code(edge.label), entity(edge.to)]), edge.at && [" was recorded on ", time(edge.at), "."]);

/**
 * @param {Explanation} x
 * @param {Miss} miss
 * @param {Progress | undefined} progress
 */
function frontier(x, miss, progress) {
  if (!progress) return false;
  const [reached, needs] = [progress.reached ?? [], progress.needs ?? []];
  const more = progress.count - reached.length;
  /** @type {(items: Child[], between: string) => Child} */
  const joined = (items, between) => items.map((item, i) => [i > 0 && between, item]);
  return h("div", { class: "frontier" },
    h("p", {}, h("b", {}, progress === miss.forward ? "Forward from " : "Back from "), entity(progress === miss.forward ? miss.from : miss.to),
      reached.length ? [" it reaches ", joined(reached.map((name) => entity(name)), ", ")] : " it cannot take a first step",
      more > 0 && ` and ${progress.partial ? "over " : ""}${number(more)} more`, ".",
      needs.length > 0 && [" It would go on by ", joined(needs.map(code), " or "), "."]),
    drawBreak(x, miss, progress));
}

/**
 * @param {Explanation} x
 * @param {Miss} miss
 */
function missed(x, miss) {
  return card([miss.principal, " ", badge(miss.kind === "unknown" ? "odd" : "warn", misses[miss.kind] ?? miss.kind)], miss.path && code(miss.path),
    miss.walk && drawWalks(x, [miss.walk], "bad"),
    h("div", { class: "prose" }, h("p", {}, sentence(miss.reason)), miss.history?.map(recorded),
      miss.lapsed?.map((edge) => h("p", {}, badge("warn", "lapsed"), " ", spaced([entity(edge.from), code(edge.label), entity(edge.to)]), " ", quiet(edge.reason)))),
    frontier(x, miss, miss.forward), frontier(x, miss, miss.backward));
}

/**
 * @param {Explanation} x
 * @param {Explanation["matches"][number]} match
 */
function matched(x, { principal, walks }) {
  return card([principal, " ", badge("info", "matches")], spaced((walks ?? []).map((walk) => code(walk.path))),
    drawWalks(x, walks ?? [], x.outcome === "permit" ? "good" : "") || h("div", { class: "prose quiet" }, "It needs no walk through the graph."));
}

/** @param {NonNullable<Explanation["since"]>} trail */
function since({ changes, gaps = [] }) {
  return changes.length + gaps.length > 0 && card("Changes since, that bear on it", "", changes.length > 0 && changeTable(changes),
    footnote(gaps.map((gap) => `${sentence(gap)} `), "Changes to files, sources and the policy are not listed."));
}

/**
 * @param {Explanation} x
 * @param {boolean} besidePast whether a logged decision stands above it
 */
export function explanation(x, besidePast) {
  /** @type {(wrong: string, right: string) => string} */
  const mended = (wrong, right) => linkTo("ask", { subject: x.subject === wrong ? right : x.subject, action: x.action, object: x.object === wrong ? right : x.object });
  return [
    verdict(x, besidePast),
    x.outcome !== "permit" && x.unknown?.map(({ entity: name, suggestion }) => notice("plain", `${name} is in no relationship.`,
      suggestion && ["Did you mean ", h("a", { href: mended(name, suggestion) }, suggestion), "?"])),
    x.history && card(["History ", badge("bad", "stands in the way")], x.decided_by && code(x.decided_by), drawHistory(x, x.history), h("div", { class: "prose" }, recorded(x.history))),
    x.since && since(x.since),
    x.expired && card(["Relationships ", badge("warn", "expired")], quiet("The path would have followed these"), changeTable(x.expired)),
    x.outcome !== "permit" && x.missed?.map((miss) => missed(x, miss)),
    x.matches.map((match) => matched(x, match)),
    footnote(`The search visited ${count(x.entities_visited, "entity", "entities")} and considered ${count(x.edges_considered, "edge")}.`),
  ];
}
