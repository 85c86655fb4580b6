import { call, poll } from "../api.js";
import { fill, h } from "../dom.js";
import { count, duration, number, sentence, time } from "../format.js";
import { linkTo } from "../links.js";
import { badge, card, code, empty, facts, failure, footnote, heading, notice, quiet, table } from "../parts.js";
import { unsettled } from "./unsettled.js";

/** @param {Health} health */
function summary({ status, monitor, misfits, digest }) {
  return [
    h("section", { class: `verdict ${status.not_ready ? "bad" : "good"}` },
      h("div", { class: "mark", "aria-hidden": "true" }, status.not_ready ? "✕" : "✓"),
      h("div", {}, h("h2", {}, status.not_ready ? "Not ready" : "Ready"),
        h("p", {}, status.not_ready ? sentence(status.not_ready) : [`Version ${status.version}, running since `, time(status.started), "."])),
      h("div", { class: "by" }, quiet("Policy"), code(digest))),
    status.reloads?.[0]?.error && notice("warn", "The last reload failed.", "The files are not the configuration in force; the last good one stays."),
    Boolean(status.need_restart?.length) && notice("warn", "Some settings wait for a restart:", status.need_restart?.join(", ")),
    monitor && notice("warn", "Monitor mode.", "Refusals are only logged. ", h("a", { href: linkTo("decisions", { outcome: "would-deny" }) }, "See what would be denied"), "."),
    misfits > 0 && notice("warn", `The model does not admit ${count(misfits, "stored relationship")}.`, "They are kept, but no path follows them."),
  ];
}

/** @param {Health} health */
function store(health) {
  const lookups = health.cache_hits + health.cache_misses;
  const tiles = [
    ["Relationships", number(health.relationships)], ["Entities", number(health.entities)], ["History in memory", number(health.history)],
    ["Cache hits", lookups ? `${Math.round((100 * health.cache_hits) / lookups)}%` : "—"],
  ];
  return [
    h("dl", { class: "tiles" }, tiles.map(([name, value]) => h("div", { class: "card" }, h("dt", {}, name), h("dd", {}, value)))),
    card("Store", badge("plain", health.status.store), facts([
      ["Revision", number(health.revision)], ["Commits", number(health.commits)],
      ["Failed commits", health.failed_commits ? badge("bad", number(health.failed_commits)) : "0"],
      ["Mean commit", health.commits ? duration(health.commit_seconds) : "—"], ["History waiting", count(health.backlog, "edge")],
      ["Last news", health.status.store === "postgres" && `${duration(health.staleness_seconds)} ago`],
    ])),
  ];
}

/** @param {Source} s */
function source(s) {
  return card(["Source ", code(s.name), " ", s.untrusted ? badge("bad", "not ready") : badge("good", s.live ? "live" : "read at intervals")],
    quiet(!s.untrusted && `${duration(s.lag_seconds)} behind, `, count(s.failures, "failure")),
    table(["Table", "#Rows", "#Edges", "#Rows that do not fit"], s.tables.map((t) => [t.name, number(t.rows), number(t.edges), t.misfits ? badge("warn", number(t.misfits)) : "0"])),
    s.untrusted && footnote(sentence(s.untrusted)));
}

/** @param {Health} health */
function reloads({ status }) {
  const rows = (status.reloads ?? []).map((r) =>
    [time(r.at), r.error ? badge("bad", "failed") : badge("good", "in force"), r.error ? h("span", { class: "message" }, r.error) : ["Policy ", code(r.digest)]]);
  return card("Reloads", "", rows.length ? table(["When", "Result", "Detail"], rows) : empty("None since the start", "The sidecar reloads by itself when one of its files changes."));
}

/** @param {Visit} visit */
export function healthPage(visit) {
  const [trouble, top, middle, bottom] = [0, 1, 2, 3].map(() => h("div", { class: "stack" }));
  const waiting = unsettled(visit);
  /** @type {(place: HTMLElement, content: Child) => void} */
  const update = (place, content) => {
    // Drawing the same again would lose the user's focus and selection.
    const next = h("div", { class: "stack" }, content);
    if (!next.isEqualNode(place)) fill(place, [...next.children]);
  };
  poll(visit.signal, 3000, async () => {
    try {
      /** @type {Health} */
      const health = await call("data/health", { signal: visit.signal });
      update(trouble, "");
      update(top, summary(health));
      update(middle, store(health));
      update(bottom, [health.status.sources?.map(source) ?? card("Sources", "", empty("No sources", "Relationships come only from files and the store.")), reloads(health)]);
    } catch (error) {
      // "Ready" must not stay on the screen for a sidecar that is gone.
      for (const place of [top, middle, bottom]) fill(place);
      update(trouble, failure(error));
    }
    await waiting.refresh();
  });
  return [heading("Health", "The state of this sidecar, its store and its sources."), trouble, top, middle, waiting.place, bottom];
}
