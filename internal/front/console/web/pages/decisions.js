import { call, poll } from "../api.js";
import { fill, h } from "../dom.js";
import { chart } from "../draw/chart.js";
import { count, duration, number, time } from "../format.js";
import { go, keep, linkTo } from "../links.js";
import { button, card, code, empty, entity, failure, footnote, heading, notice, outcome, outcomes, quiet, settled, table } from "../parts.js";

const spans = [["5m", "5 minutes"], ["15m", "15 minutes"], ["1h", "1 hour"]];
const selections = [["", "All outcomes"], ["refused", "All refusals"], ["would-deny", "Would be denied"], ...[...outcomes.keys()].map((name) => [name, name])];

/**
 * @param {string} id
 * @param {string} label
 * @param {string[][]} options
 * @param {string} [chosen]
 */
function select(id, label, options, chosen) {
  return h("select", { id, "aria-label": label }, options.map(([value, text]) => h("option", { value, selected: value === chosen }, text)));
}

/**
 * Makes a cell that shows all of its text on hovering.
 * @param {Child} content
 */
function clipped(content) {
  const cell = h("td", {}, content);
  cell.title = [...cell.childNodes].map((node) => node.textContent).join("\n");
  return cell;
}

/** @param {Decision} d */
function row(d) {
  const link = linkTo("ask", { subject: d.subject, action: d.action, object: d.object, decision: d.decision_id });
  /** @param {MouseEvent} event */
  const click = (event) => event.target instanceof Element && !event.target.closest("a") && !getSelection()?.toString() && go(link);
  const cells = [
    quiet(time(d.time, true)),
    [outcome(d.outcome), d.monitor && !d.passes && h("small", {}, "would be denied"), d.dry_run && h("small", {}, "dry run"),
      d.answer_to && h("small", {}, "on the answer")],
    entity(d.subject, true),
    [d.action ?? quiet("—"), d.checks !== undefined && d.checks > 1 && h("small", {}, `1 of ${number(d.checks)}`)],
    [d.object && entity(d.object, true), d.path && h("small", {}, `${d.method} ${d.path}`)],
    d.error ? quiet(d.error) : [d.decided_by ?? quiet(d.outcome === "not-applicable" ? "no rule applies" : "—"), d.principals && h("small", {}, d.principals.join(", "))],
  ];
  return h("tr", { class: "opens", click }, cells.map(clipped),
    h("td", { class: "number quiet" }, duration(d.duration_us / 1e6)), h("td", { class: "number" }, h("a", { href: link, class: "explain" }, "Explain")));
}

/** @param {Visit} visit */
export function decisionsPage({ params, signal }) {
  const text = h("input", { id: "filter", type: "search", value: params.text, placeholder: "Filter by subject, object, path, rule or id", "aria-label": "Filter" });
  const selection = select("outcome", "Outcome", selections, params.outcome);
  const span = select("span", "Span of the chart", spans, params.span);
  const [banner, plot, list] = [h("div", { class: "stack" }), h("div"), h("div", { class: "decisions" })];
  const state = h("span", { class: "pulse", role: "status" });
  const totals = new Map([...outcomes.keys()].map((name) => [name, h("b")]));
  const legend = [...outcomes].map(([name, tone]) => h("button", { type: "button", class: tone, hidden: true, click: () => choose(selection.value === name ? "" : name) }, name, totals.get(name)));
  const pause = button("Pause", () => {
    paused = !paused;
    fill(pause, paused ? "Resume" : "Pause");
    return paused ? tell("Paused") : refresh(true);
  });
  const monitoring = notice("warn", "Monitor mode.", "Refusals are only logged, and the requests go through.", button("Show what would be denied", () => choose("would-deny"), "small"));
  let [paused, latest, shown] = [false, 0, ""];

  /** @param {string} news */
  function tell(news) {
    if (state.textContent !== news) fill(state, news).classList.toggle("on", news === "Live");
  }

  const filters = () => ({ text: text.value, outcome: selection.value, span: span.value === "5m" ? "" : span.value });

  function refilter() {
    if (signal.aborted) return;
    keep(linkTo("decisions", filters()));
    refresh(true);
  }

  /** @param {string} value */
  function choose(value) {
    selection.value = value;
    refilter();
  }

  /** @param {Decisions} reply */
  function showChart({ bars }) {
    fill(plot, chart(bars));
    [...totals].forEach(([name, place], i) => {
      const total = bars.reduce((sum, bar) => sum + (bar.counts[name] ?? 0), 0);
      fill(place, number(total));
      legend[i].hidden = !total && name !== "permit" && name !== "deny";
      legend[i].setAttribute("aria-pressed", String(selection.value === name));
    });
  }

  /** @param {Decisions} reply */
  function showRows({ decisions, matching, kept }) {
    if (!kept) {
      fill(list, empty("No decisions yet", "They appear here as requests reach this sidecar. Meanwhile you can ", h("a", { href: linkTo("ask") }, "ask about one"), "."));
    } else if (!matching) {
      fill(list, empty("Nothing matches", `None of the ${count(kept, "decision")} in memory fits these filters. Older ones are in the decision log: try `, code("sidecar explain --decision ID"), "."));
    } else {
      fill(list, table(["Time", "Outcome", "Subject", "Action", "Object", "Decided by", "#Took", "#"], h("tbody", {}, decisions.map(row))),
        footnote(matching > decisions.length ? `The newest ${decisions.length} of ${number(matching)} that match. ` : "", `This sidecar has ${count(kept, "decision")} in memory.`));
    }
  }

  /** @param {boolean} asked whether the user is waiting for it */
  async function refresh(asked) {
    const turn = ++latest;
    try {
      /** @type {Decisions} */
      const reply = await call("data/decisions", { params: filters(), signal });
      if (turn !== latest || (paused && !asked)) return;
      if (!reply.monitor || !monitoring.isConnected) fill(banner, reply.monitor && monitoring);
      showChart(reply);
      // Rows must not move from under a pointer or the keyboard.
      const held = !asked && list.querySelector("tbody:hover, tbody:focus-within");
      const content = `${reply.kept} ${reply.matching} ${reply.decisions[0]?.decision_id}`;
      if (!held && (asked || content !== shown)) {
        showRows(reply);
        shown = content;
      }
      tell(paused ? "Paused" : held ? "Held while you are in the list" : "Live");
    } catch (error) {
      if (signal.aborted) return;
      fill(banner, failure(error));
      tell("Not connected");
    }
  }

  text.addEventListener("input", settled(refilter));
  selection.addEventListener("change", refilter);
  span.addEventListener("change", refilter);
  poll(signal, 1500, async () => paused || refresh(false));
  return [
    heading("Decisions", "What this sidecar has decided lately.", state, pause),
    banner,
    card("By outcome", span, plot, h("div", { class: "legend" }, legend)),
    card("Latest", [text, selection], list),
  ];
}
