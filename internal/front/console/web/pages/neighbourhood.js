// An entity's edges: a picture of a few from each group, and the whole of one group a page at a time.

import { call } from "../api.js";
import { fill, h } from "../dom.js";
import { entityShape, picture } from "../draw/picture.js";
import { count, number, time } from "../format.js";
import { keep, linkTo } from "../links.js";
import { badge, card, code, empty, entity, failure, footnote, notice, quiet, settled, spaced, table } from "../parts.js";

/** What each side of the picture has room for. */
const maxGroups = 8;
const maxRows = 12;
/** As in entity.go. */
const pageSize = 50;

/**
 * @param {string} name
 * @param {Group} group
 * @returns {Params}
 */
const placeOf = (name, group) => ({ name, label: group.label, incoming: group.incoming ? "1" : "", misfit: group.misfit ? "1" : "" });

/**
 * @param {string} name
 * @param {Group[]} groups
 */
function draw(name, groups) {
  const shapes = [entityShape(name, { id: "centre", tone: "focus", href: undefined })];
  /** @type {Line[]} */
  const lines = [];
  for (const incoming of [true, false]) {
    const side = groups.filter((group) => group.incoming === incoming).slice(0, maxGroups);
    for (const group of side) {
      const room = Math.min(group.neighbours.length, Math.max(2, Math.floor(maxRows / side.length)));
      const bundle = JSON.stringify(placeOf(name, group));
      const shown = group.neighbours.slice(0, group.count > room ? room - 1 : room);
      const ends = shown.map((n) => entityShape(n.entity, { id: `${incoming} ${n.entity}` }));
      if (group.count > shown.length) ends.push({ id: bundle, title: `${number(group.count - shown.length)} more`, tone: "more", href: linkTo("entity", placeOf(name, group)) });
      ends.forEach((end, i) => {
        const [from, to] = incoming ? [end.id, "centre"] : ["centre", end.id];
        const lapse = group.misfit ? "does not fit" : shown[i]?.expired ? "expired" : "";
        shapes.push(end);
        lines.push({
          from, to, bundle: bundle + lapse, labels: [group.label, lapse].filter(Boolean),
          points: group.symmetric ? "both" : "right", tone: lapse ? "faint" : group.history ? "history" : "",
        });
      });
    }
  }
  return picture(`The neighbours of ${name}`, shapes, lines);
}

/** @param {Group} group */
function marks(group) {
  return [group.symmetric && badge("plain", "symmetric"), group.history && badge("odd", "history"), group.misfit && badge("warn", "does not fit the model")];
}

/** @param {Neighbour} n */
function terms(n) {
  return n.copies.map((copy) => h("div", {}, spaced([
    h("span", {}, copy.by), copy.condition && h("span", {}, "with ", code(copy.condition)),
    copy.expires && h("span", {}, "until ", time(copy.expires)), copy.unknown && badge("odd", "expiry unknown"),
  ])));
}

/**
 * @param {string} name
 * @param {Group} group
 * @param {Visit} visit
 */
async function members(name, group, { params, signal }) {
  const text = h("input", { id: "among", type: "search", value: params.text, placeholder: "Filter by name", "aria-label": "Filter by name" });
  const [rows, range] = [h("div"), h("span", { role: "status" })];
  const previous = h("button", { type: "button", class: "small", click: () => load(offset - pageSize) }, "Previous");
  const next = h("button", { type: "button", class: "small", click: () => load(offset + pageSize) }, "Next");
  let [offset, latest] = [0, 0];

  /** @param {number} from */
  async function load(from) {
    const turn = ++latest;
    const place = { ...placeOf(name, group), text: text.value, offset: from > 0 ? String(from) : "" };
    try {
      /** @type {Group} */
      const page = await call("data/edges", { params: place, signal });
      if (turn !== latest) return;
      offset = Math.max(from, 0);
      keep(linkTo("entity", place));
      fill(rows, page.neighbours.length
        ? table([group.incoming ? "From" : "To", "Held by"], page.neighbours.map((n) => [[entity(n.entity), " ", n.expired && badge("warn", "expired")], terms(n)]))
        : empty("Nothing matches", "No entity on this page of the group has that in its name."));
      fill(range, page.neighbours.length ? `${number(offset + 1)} to ${number(offset + page.neighbours.length)} of ${number(page.count)}` : "");
      [previous.disabled, next.disabled] = [offset === 0, offset + pageSize >= page.count];
    } catch (error) {
      if (!signal.aborted) fill(rows, failure(error, () => load(from)));
    }
  }

  text.addEventListener("input", settled(() => load(0)));
  await load(Number(params.offset) || 0);
  return card([code(group.label), group.incoming ? " edges to it " : " edges from it ", marks(group)],
    [text, h("a", { class: "button", href: linkTo("entity", { name }) }, "All edges")], rows, footnote(range, spaced([previous, next])));
}

/**
 * @param {string} name
 * @param {Visit} visit
 */
export async function neighbourhood(name, visit) {
  const { params, signal } = visit;
  /** @type {Entity} */
  const { groups, more_groups: more, in_model: inModel } = await call("data/entity", { params: { name }, signal });
  const foreign = !inModel && notice("warn", "The model has no such type.", "No request about this entity can be permitted.");
  if (!groups.length) {
    return [foreign, empty("It is in no relationship", "Check the spelling: ids are case-sensitive. A rule can still cover it, and it may have history, so see the other tabs.")];
  }
  const opened = groups.find((g) => g.label === params.label && g.incoming === Boolean(params.incoming) && Boolean(g.misfit) === Boolean(params.misfit));
  if (opened) return members(name, opened, visit);
  const undrawn = [true, false].some((incoming) => groups.filter((g) => g.incoming === incoming).length > maxGroups);
  const rows = groups.map((g) => [
    spaced([h("a", { href: linkTo("entity", placeOf(name, g)) }, g.label), marks(g)]), g.incoming ? "incoming" : "outgoing",
    spaced([g.neighbours.slice(0, 3).map((n) => entity(n.entity)), g.count > 3 && quiet("…")]), number(g.count),
  ]);
  return [
    foreign,
    card("Neighbourhood", quiet(count(groups.reduce((sum, g) => sum + g.count, 0), "edge")), draw(name, groups),
      footnote("Choose a neighbour to go there. Dashed lines are history that the policy reads.", undrawn && " Some labels are only in the table.")),
    card("Edges by label", "", table(["Label", "Direction", "Entities", "#Edges"], rows), more && footnote("It has more labels than are listed. The History tab has all of its history.")),
  ];
}
