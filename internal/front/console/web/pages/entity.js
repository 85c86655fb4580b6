import { call } from "../api.js";
import { combobox, suggestEntities } from "../combobox.js";
import { h } from "../dom.js";
import { split } from "../format.js";
import { go, linkTo } from "../links.js";
import { card, entity, heading, later, quiet, spaced, tabs } from "../parts.js";
import { neighbourhood } from "./neighbourhood.js";
import { access, changes, historyOf, walls } from "./records.js";

/** @type {Map<string, {title: string, load: (name: string, visit: Visit, tell: (progress: string) => void) => Promise<Child>}>} */
const parts = new Map([
  ["neighbourhood", { title: "Neighbourhood", load: neighbourhood }],
  ["reaches", { title: "What it can reach", load: (name, visit, tell) => access("subject", name, visit, tell) }],
  ["reached", { title: "Who can reach it", load: (name, visit, tell) => access("object", name, visit, tell) }],
  ["walls", { title: "Walls", load: walls }],
  ["history", { title: "History", load: historyOf }],
  ["changes", { title: "Changes", load: changes }],
]);

/** @param {AbortSignal} signal */
function chooser(signal) {
  const open = (/** @type {string} */ name) => go(linkTo("entity", { name }));
  const { input, field } = combobox({ id: "name", label: "Entity", placeholder: "type:id", suggest: suggestEntities, onPick: open });
  return [
    heading("Entity", "Open a user, a document or anything else in the graph, and see what it is joined to."),
    h("form", { class: "card question lone", submit: (event) => (event.preventDefault(), open(input.value)) }, field, h("button", { class: "primary" }, "Open")),
    later(signal, async () => {
      /** @type {{entities: string[]}} */
      const { entities } = await call("data/completion", { signal });
      const some = entities.length ? spaced(entities.map((name) => entity(name))) : quiet("The graph has no relationships yet.");
      return card("Some to start from", "", h("div", { class: "prose" }, some));
    }),
  ];
}

/** @param {Visit} visit */
export function entityPage(visit) {
  const { name, tab = "" } = visit.params;
  if (!name) return chooser(visit.signal);
  const [type, id] = split(name);
  const [chosen, part] = [...parts].find(([key]) => key === tab) ?? [...parts][0];
  return [
    heading([quiet(type, type && ":"), h("bdi", {}, id)], "Its relationships, its access and its past.",
      h("a", { class: "button", href: linkTo("decisions", { text: name }) }, "Recent decisions"),
      h("a", { class: "button", href: linkTo("ask", { subject: name }) }, "Ask as subject"),
      h("a", { class: "button", href: linkTo("ask", { object: name }) }, "Ask as object")),
    tabs("entity", { name }, chosen, [...parts].map(([key, { title }]) => [key, title])),
    later(visit.signal, (tell) => part.load(name, visit, tell)),
  ];
}
