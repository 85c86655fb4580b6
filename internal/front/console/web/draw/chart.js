// Stacked bars of decisions by outcome.

import { h, svg } from "../dom.js";
import { clock, number } from "../format.js";
import { outcomes } from "../parts.js";

const height = 120;

/** @param {Bar} bar */
const totalOf = (bar) => Object.values(bar.counts).reduce((sum, n) => sum + n, 0);

/**
 * Returns a round, even number that is not below n.
 * @param {number} n
 */
function ceiling(n) {
  const power = 10 ** Math.floor(Math.log10(Math.max(n, 1)));
  return [2, 4, 6, 8, 10].map((step) => step * power).find((top) => top >= n) ?? n;
}

/**
 * @param {Bar} bar
 * @param {number} x
 * @param {number} top
 */
function drawBar(bar, x, top) {
  const present = [...outcomes].filter(([name]) => bar.counts[name]);
  // One denial among a million permits must still be seen.
  const parts = present.map(([name]) => Math.max(1.5, (bar.counts[name] / top) * height));
  const squeeze = Math.min(1, height / parts.reduce((sum, part) => sum + part, 0));
  let y = height;
  return svg("g", {},
    svg("title", {}, [clock(bar.start), ...present.map(([name]) => `${name}: ${number(bar.counts[name])}`)].join("\n")),
    svg("rect", { class: "slot", x, y: 0, width: 10, height }),
    present.map(([, tone], i) => svg("rect", { class: tone, x: x + 1.2, y: (y -= parts[i] * squeeze), width: 7.6, height: parts[i] * squeeze })));
}

/** @param {Bar[]} bars */
export function chart(bars) {
  const top = ceiling(Math.max(...bars.map(totalOf)));
  const width = bars.length * 10;
  const compact = new Intl.NumberFormat("en-US", { notation: "compact" });
  return h("div", { class: "chart" },
    h("div", { class: "scale", "aria-hidden": "true" }, [top, top / 2, 0].map((n) => h("span", {}, compact.format(n)))),
    svg("svg", { viewBox: `0 0 ${width} ${height}`, preserveAspectRatio: "none", role: "img", "aria-label": "Decisions over time, by outcome. The totals follow." },
      [0, height / 2, height].map((y) => svg("line", { x1: 0, x2: width, y1: y, y2: y })),
      bars.map((bar, i) => drawBar(bar, i * 10, top))),
    h("div", { class: "times", "aria-hidden": "true" }, [0, 1, 2, 3].map((i) => h("span", {}, clock(bars[(i * bars.length) / 4].start))), h("span", {}, "now")));
}
