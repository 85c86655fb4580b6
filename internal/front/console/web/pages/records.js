// The tabs of an entity that are lists: its access, walls, history and changes.

import { call, listGrants } from "../api.js";
import { fill, h } from "../dom.js";
import { count, number, sentence, split, time } from "../format.js";
import { linkTo } from "../links.js";
import { badge, button, card, code, empty, entity, facts, failure, footnote, later, notice, quiet, spaced, table } from "../parts.js";

/** More rows than these are work for the commands. */
const maxGrants = 1000;
const maxChanges = 200;
const historyPage = 100;
/** Each call scans a bounded stretch of the trail. After this many, the user chooses whether to go on. */
const callsAtOnce = 40;

/**
 * An action that links to its explanation.
 * @param {Grant} grant
 */
export function grantLink({ subject, action, object, depends_on: dependsOn }) {
  const link = action === "*" ? badge("info", "any other action") : h("a", { class: "badge info", href: linkTo("ask", { subject, action, object }) }, action);
  return h("span", {}, link, dependsOn && quiet(` depends on ${dependsOn}`));
}

/** @param {End} end */
export const notes = (end) => end.notes?.map((note) => notice("plain", "Note.", sentence(note)));

/**
 * @param {"subject" | "object"} role the entity's
 * @param {string} name
 * @param {Visit} visit
 * @param {(progress: string) => void} tell
 */
export async function access(role, name, { signal }, tell) {
  const other = role === "subject" ? "object" : "subject";
  // The API takes type:* for all the entities of a type, whose grants must not pass for the wildcard's own.
  if (split(name)[1] === "*") return empty("This stands for every entity of its type", "Its edges are in its neighbourhood. ", code(`sidecar access --${role} 'TYPE:*'`), " lists the access of them all.");
  const { grants, end } = await listGrants("../v1/access", { params: { [role]: name, limit: String(maxGrants) }, signal },
    (done, total) => tell(`Looked at ${number(done)} of ${number(total)}…`));
  /** @type {Map<string, Grant[]>} */
  const byEntity = new Map();
  for (const grant of grants) byEntity.set(grant[other], [...(byEntity.get(grant[other]) ?? []), grant]);
  const rows = [...byEntity].map(([far, held]) => [entity(far), spaced(held.map(grantLink))]);
  return [
    end.truncated && notice("warn", `These are only the first ${number(grants.length)} grants.`, code(`sidecar access --${role} ENTITY`), " lists them all."),
    card(role === "subject" ? "What it can reach" : "Who can reach it", quiet(end.truncated && "more than ", count(grants.length, "grant")),
      rows.length ? [table([role === "subject" ? "Object" : "Subject", "Permitted actions"], rows), footnote("Choose an action to see why it is permitted.")]
        : empty(role === "subject" ? "It can reach nothing" : "Nobody can reach it", "No request would be permitted now, among the entities that the sidecar knows.")),
    notes(end),
  ];
}

/** @param {Some} some */
function named({ names, count: all }) {
  return all > 0 && spaced([names.map((name) => entity(name)), all > names.length && quiet(`and ${number(all - names.length)} more`)]);
}

/**
 * @param {string} name
 * @param {Visit} visit
 */
export async function walls(name, { signal }) {
  /** @type {{walls: Standing[]}} */
  const reply = await call("data/walls", { params: { name }, signal });
  if (!reply.walls.length) return empty("The policy has no walls", "A Chinese Wall keeps each subject to one of any two owners that compete.");
  return reply.walls.map((w) => card(w.wall, h("a", { href: linkTo("policy", { tab: "rules", mark: `chinese_walls:${w.wall}` }) }, "See it in the policy"),
    w.owners.count + w.classes.count + w.interests.count + w.barred.count
      ? facts([["Has an interest in", named(w.interests)], ["Is barred from", named(w.barred)], ["Belongs to", named(w.owners)], ["Conflict classes", named(w.classes)]])
      : empty("It has no part in this wall", "It has no interest as a subject, and no owner as an object.")));
}

/**
 * @param {"from" | "to"} end
 * @param {string} name
 * @param {AbortSignal} signal
 */
async function historyList(end, name, signal) {
  const [list, trouble] = [h("div"), h("div")];
  const more = button("Show more", () => load().then(() => fill(trouble), (error) => fill(trouble, failure(error))), "small");
  const foot = footnote("There is more.", more);
  /** @type {Child[][]} */
  const rows = [];
  let next = "";

  async function load() {
    const from = next;
    /** @type {{history: HistoryEdge[], next_page_token: string}} */
    const page = await call("../v1/history", { params: { [end]: name, limit: String(historyPage), page_token: from }, signal });
    if (from !== next) return;
    rows.push(...page.history.map((edge) => [code(edge.label), entity(end === "from" ? edge.to : edge.from), time(edge.at)]));
    next = page.next_page_token;
    foot.hidden = !next;
    fill(list, rows.length ? table(["Recorded", end === "from" ? "Object" : "Subject", "First on"], rows) : empty("Nothing is recorded"));
  }

  await load();
  return card(end === "from" ? "What it has done" : "What was done to it", "", list, trouble, foot);
}

/**
 * @param {string} name
 * @param {Visit} visit
 */
export async function historyOf(name, { signal }) {
  return [later(signal, () => historyList("from", name, signal)), later(signal, () => historyList("to", name, signal))];
}

/** @type {Record<string, string>} */
const tones = { add: "good", remove: "bad", erase: "odd" };

/** @param {Change} c */
function changeRow(c) {
  const end = (/** @type {string} */ name) => (name ? entity(name) : quiet("any"));
  const terms = [c.condition && quiet(`with ${c.condition}`), c.expires && quiet("until ", time(c.expires))];
  return [time(c.at), badge(tones[c.op] ?? "plain", c.op), spaced([end(c.from), c.label ? code(c.label) : quiet("any history"), end(c.to), terms]), c.by || quiet("—"), number(c.revision)];
}

/** @param {Change[]} oldestFirst */
export const changeTable = (oldestFirst) => table(["When", "Change", "Relationship", "By", "#Revision"], oldestFirst.toReversed().map(changeRow));

/**
 * The trail is read from its oldest end, so the newest changes are known only once it is all read.
 * @param {string} name
 * @param {Visit} visit
 * @param {(progress: string) => void} tell
 * @param {{kept: Change[], total: number, place: string}} [read] what earlier calls found
 * @returns {Promise<Child>}
 */
export async function changes(name, visit, tell, read = { kept: [], total: 0, place: "" }) {
  let more = true;
  for (let calls = 0; more && calls < callsAtOnce; calls++) {
    const page = await call("../v1/changes", { params: { entity: name, limit: "10000", page_token: read.place }, signal: visit.signal });
    read = { kept: [...read.kept, ...page.changes].slice(-maxChanges), total: read.total + page.changes.length, place: page.next_page_token };
    more = page.more;
    tell(`Reading the trail: ${count(read.total, "change")} so far…`);
  }
  /** @returns {void} */
  const readOn = () => place.replaceWith(later(visit.signal, (tellOn) => changes(name, visit, tellOn, read)));
  const place = h("div", { class: "stack" },
    more && notice("warn", "The trail goes on.", "Later changes than these may follow.", button("Read on", readOn, "small")),
    card("Changes", quiet(read.total > read.kept.length && `the last ${read.kept.length} of `, count(read.total, "change")),
      read.total ? changeTable(read.kept) : empty(more ? "None so far" : "The trail has no change to it"),
      footnote("The trail covers stored relationships and erased history. Changes to files and sources are only counted, in the sidecar's log.")));
  return place;
}
