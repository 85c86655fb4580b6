// Draws shapes and lines as SVG. Names are text nodes, and boxes that lead somewhere are links.

import { h, svg, visible } from "../dom.js";
import { split } from "../format.js";
import { linkTo } from "../links.js";
import { layOut, Vertex } from "./layout.js";

const margin = 6;
const lineHeight = 15;
const loopRise = 16;
const arrowLength = 7;
const maxLetters = 28;
const maxLabels = 4;
/** Below this scale text is hard to read, so a wider picture scrolls. */
const minScale = 0.78;

const ruler = document.createElement("canvas").getContext("2d");

/**
 * @param {string} text
 * @param {string} font as in pictures.css
 */
function measure(text, font) {
  if (!ruler) return text.length * 8;
  ruler.font = `${font} ${getComputedStyle(document.body).fontFamily}`;
  return Math.ceil(ruler.measureText(text).width);
}

/**
 * Keeps both ends of a long name, as ids often differ only at the last.
 * @param {string} text
 */
function shorten(text) {
  const letters = [...visible(text)];
  return letters.length > maxLetters ? `${letters.slice(0, maxLetters - 11).join("")}…${letters.slice(-10).join("")}` : letters.join("");
}

/**
 * @param {string} name
 * @param {Partial<Shape>} [more]
 * @returns {Shape}
 */
export function entityShape(name, more) {
  const [kind, title] = split(name);
  return { id: name, kind, title, href: linkTo("entity", { name }), ...more };
}

/** @param {string[]} labels */
function captionOf(labels) {
  const rows = (labels.length > maxLabels ? [...labels.slice(0, maxLabels - 1), `and ${labels.length - maxLabels + 1} more`] : labels).map(shorten);
  return { rows, width: Math.max(0, ...rows.map((row) => measure(row, "500 12px"))) + 14, height: rows.length * lineHeight + 6 };
}

/**
 * @param {string[]} labels
 * @param {{x: number, y: number}} at
 * @param {string} [tone]
 */
function drawCaption(labels, { x, y }, tone = "") {
  const { rows, width, height } = captionOf(labels);
  return svg("g", { class: `caption ${tone}` }, svg("title", {}, labels.join(", ")),
    svg("rect", { x: x - width / 2, y: y - height / 2, width, height, rx: 6 }),
    rows.map((row, i) => svg("text", { x, y: y + (i - (rows.length - 1) / 2) * lineHeight + 4 }, row)));
}

/** @param {Shape} shape */
const heightOf = (shape) => (shape.kind ? 44 : 34);

/**
 * @param {Shape} shape
 * @param {Vertex} at
 */
function drawBox(shape, { x, y, width }) {
  const name = shape.kind ? `${shape.kind}:${shape.title}` : shape.title;
  return svg(shape.href ? "a" : "g", { class: `box ${shape.tone ?? ""}`, href: shape.href, "aria-label": visible(name) }, svg("title", {}, name),
    svg("rect", { x: x - width / 2, y: y - heightOf(shape) / 2, width, height: heightOf(shape), rx: 8 }),
    shape.kind && svg("text", { class: "kind", x, y: y - 5 }, shorten(shape.kind)),
    svg("text", { x, y: y + (shape.kind ? 12 : 4.5) }, shorten(shape.title)));
}

/**
 * @param {number} x
 * @param {number} y
 * @param {number} direction 1 for right, -1 for left
 */
const drawArrow = (x, y, direction) => svg("path", { class: "arrow", d: `M${x},${y}l${-direction * arrowLength},-3.5v7z` });

/**
 * Spreads the lines that meet one side of a box, in the order of their other ends.
 * @param {Vertex} box
 * @param {Vertex[]} side
 * @param {Vertex} other
 */
function port(box, side, other) {
  if (side.length === 1 && Math.abs(other.y - box.y) < 6) return other.y;
  const above = side.filter((v) => v.y < other.y).length;
  return box.y + (above - (side.length - 1) / 2) * Math.min(9, 24 / side.length);
}

/**
 * @param {Line} line
 * @param {Vertex[]} stops
 * @param {boolean} turned whether the layout put line.from on the right
 */
function drawLine(line, stops, turned) {
  const [first, last] = [stops[0], stops[stops.length - 1]];
  const [left, right] = [first.x + first.width / 2, last.x - last.width / 2];
  const [startY, endY] = [port(first, first.after, stops[1]), port(last, last.before, stops[stops.length - 2])];
  let [x, y] = [left + arrowLength, startY];
  let d = `M${left},${y}H${x}`;
  for (const stop of stops.slice(1)) {
    const [nextX, nextY] = stop === last ? [right - arrowLength, endY] : [stop.x - stop.columnWidth / 2, stop.y];
    d += `C${(x + nextX) / 2},${y} ${(x + nextX) / 2},${nextY} ${nextX},${nextY}`;
    [x, y] = [stop === last ? right : stop.x + stop.columnWidth / 2, nextY];
    d += `H${x}`;
  }
  const points = (/** @type {string} */ way) => line.points === "both" || line.points === way;
  return svg("g", { class: `line ${line.tone ?? ""}` }, svg("path", { d }),
    points(turned ? "left" : "right") && drawArrow(right, endY, 1), points(turned ? "right" : "left") && drawArrow(left, startY, -1));
}

/**
 * Draws the lines from a box to itself as one loop above it.
 * @param {Line[]} loops
 * @param {Shape} shape
 * @param {Vertex} at
 */
function drawLoop(loops, shape, { x, y }) {
  const labels = loops.flatMap((line) => line.labels);
  const top = y - heightOf(shape) / 2;
  return [
    svg("g", { class: `line ${loops[0].tone ?? ""}` }, svg("path", { d: `M${x - 12},${top}v-4a12,10 0 0 1 24,0` }), svg("path", { class: "arrow", d: `M${x + 12},${top}l-4,-7h7z` }),
      loops.every((line) => line.points === "both") && svg("path", { class: "arrow", d: `M${x - 12},${top}l4,-7h-7z` })),
    drawCaption(labels, { x, y: top - loopRise - captionOf(labels).height / 2 }, loops[0].tone),
  ];
}

/**
 * @param {string} description what the picture shows, for those who cannot see it
 * @param {Shape[]} shapes of those with one id, the first counts
 * @param {Line[]} lines
 */
export function picture(description, shapes, lines) {
  const distinct = shapes.filter((shape, i) => shapes.findIndex((other) => other.id === shape.id) === i);
  const boxes = distinct.map((shape) => {
    const loops = lines.filter((line) => line.from === shape.id && line.to === shape.id);
    const loop = captionOf(loops.flatMap((line) => line.labels));
    const width = Math.max(56, measure(shorten(shape.title), "600 13px"), measure(shorten(shape.kind ?? ""), "400 11px"), loop.width - 24) + 26;
    return { shape, loops, at: new Vertex(width, heightOf(shape) + (loops.length ? 2 * (loopRise + loop.height) : 0), true) };
  });
  const vertexOf = (/** @type {string} */ id) => boxes[distinct.findIndex((shape) => shape.id === id)].at;
  /** @type {Map<string | Line, {line: Line, at: Vertex}>} */
  const captions = new Map();
  const between = lines.filter((line) => line.from !== line.to);
  const links = between.map((line) => {
    const { width, height } = captionOf(line.labels);
    const caption = captions.get(line.bundle ?? line) ?? { line, at: new Vertex(width, height, false) };
    captions.set(line.bundle ?? line, caption);
    return { from: vertexOf(line.from), to: vertexOf(line.to), label: caption.at };
  });
  const laid = layOut(boxes.map((box) => box.at), links);
  const [width, height] = [Math.ceil(laid.width) + 2 * margin, Math.ceil(laid.height) + 2 * margin];
  const drawing = svg("svg", { viewBox: `${-margin} ${-margin} ${width} ${height}`, width, role: "group", "aria-label": visible(description) },
    between.map((line, i) => drawLine(line, laid.routes[i], laid.routes[i][0] !== links[i].from)),
    [...captions.values()].map(({ line, at }) => drawCaption(line.labels, at, line.tone)),
    boxes.map(({ shape, loops, at }) => [loops.length > 0 && drawLoop(loops, shape, at), drawBox(shape, at)]));
  drawing.style.minWidth = `${width * minScale}px`;
  return h("div", { class: "picture" }, drawing);
}
