// Lays a graph out in columns from left to right, by Sugiyama's method: break the cycles, give each
// box a column, order each column so that few lines cross, and then straighten the lines.
//
// Boxes take the even columns. A line has a stop in each column that it passes, and its label is
// one of those stops, so no label can cover a box, a line or another label.

const columnGap = 30;
const boxGap = 14;
const stopGap = 8;
const sweeps = 12;

/** A box or a stop. x and y are its centre. */
export class Vertex {
  /**
   * @param {number} width
   * @param {number} height
   * @param {boolean} isBox
   */
  constructor(width, height, isBox) {
    this.width = width;
    this.height = height;
    this.isBox = isBox;
    this.column = 0;
    this.columnWidth = 0;
    this.x = 0;
    this.y = 0;
    /** @type {Vertex[]} */
    this.before = [];
    /** @type {Vertex[]} */
    this.after = [];
  }
}

/**
 * A line between two different boxes. `label` may be shared by lines that have one end in common.
 * @typedef {{from: Vertex, to: Vertex, label: Vertex}} Link
 */

/**
 * Places the boxes and the labels.
 * @param {Vertex[]} boxes
 * @param {Link[]} links
 * @returns {{width: number, height: number, routes: Vertex[][]}} each link's vertices, from left to right
 */
export function layOut(boxes, links) {
  const sorted = sortAlong(boxes, links);
  const forward = links.map((link) => (sorted.indexOf(link.from) < sorted.indexOf(link.to) ? link : { ...link, from: link.to, to: link.from }));
  assignColumns(sorted, forward);
  const routes = forward.map(route);
  /** @type {Vertex[][]} */
  const columns = [];
  for (const vertex of new Set([...routes.flat(), ...boxes])) (columns[vertex.column] ??= []).push(vertex);
  const used = columns.filter(Boolean);
  untangle(used);
  balance(used);
  straighten(columns, routes, boxes);
  const all = used.flat();
  const top = Math.min(...all.map((v) => v.y - v.height / 2));
  for (const vertex of all) vertex.y -= top;
  return { height: Math.max(...all.map((v) => v.y + v.height / 2)), width: placeAcross(used), routes };
}

/**
 * Orders the boxes so that links run forward, but for those that close a cycle.
 * @param {Vertex[]} boxes
 * @param {Link[]} links
 */
function sortAlong(boxes, links) {
  const seen = new Set();
  /** @type {Vertex[]} */
  const finished = [];
  /** @param {Vertex} box */
  const visit = (box) => {
    if (seen.has(box)) return;
    seen.add(box);
    for (const link of links) if (link.from === box) visit(link.to);
    finished.push(box);
  };
  boxes.forEach(visit);
  return finished.reverse();
}

/**
 * @param {Vertex[]} sorted
 * @param {Link[]} links
 */
function assignColumns(sorted, links) {
  for (const box of sorted) {
    for (const link of links) if (link.from === box) link.to.column = Math.max(link.to.column, box.column + 2);
  }
  // A box with more lines to its right than to its left shortens them by moving right.
  for (const box of sorted.toReversed()) {
    const onward = links.filter((link) => link.from === box);
    if (onward.length > links.filter((link) => link.to === box).length) box.column = Math.min(...onward.map((link) => link.to.column)) - 2;
  }
}

/** @param {Link} link */
function route({ from, to, label }) {
  const stops = [from];
  for (let column = from.column + 1; column < to.column; column++) {
    const stop = column === from.column + 1 ? label : new Vertex(0, 2, false);
    stop.column = column;
    stops.push(stop);
  }
  stops.push(to);
  stops.slice(1).forEach((right, i) => {
    if (!stops[i].after.includes(right)) {
      stops[i].after.push(right);
      right.before.push(stops[i]);
    }
  });
  return stops;
}

/**
 * @param {Vertex[]} neighbours
 * @param {number} otherwise
 */
const meanY = (neighbours, otherwise) => (neighbours.length ? neighbours.reduce((sum, v) => sum + v.y, 0) / neighbours.length : otherwise);

/**
 * Sorts each column by its neighbours' places, back and forth, and keeps the best order met. Meanwhile y is a place in the column.
 * @param {Vertex[][]} columns
 */
function untangle(columns) {
  /** @param {Vertex[]} column */
  const renumber = (column) => column.forEach((vertex, i) => (vertex.y = i - column.length / 2));
  let best = columns.map((column) => [...column]);
  let fewest = Infinity;
  columns.forEach(renumber);
  for (let sweep = 0; sweep < sweeps; sweep++) {
    const crossed = crossings(columns);
    if (crossed < fewest) [best, fewest] = [columns.map((column) => [...column]), crossed];
    for (const column of sweep % 2 ? columns.toReversed() : columns) {
      const pull = (/** @type {Vertex} */ v) => meanY(sweep % 2 ? v.after : v.before, v.y);
      renumber(column.sort((a, b) => pull(a) - pull(b)));
    }
  }
  columns.forEach((column, i) => column.splice(0, column.length, ...best[i]));
}

/** @param {Vertex[][]} columns */
function crossings(columns) {
  let total = 0;
  for (const column of columns) {
    const lines = column.flatMap((left) => left.after.map((right) => [left.y, right.y]));
    for (const [a, b] of lines) total += lines.filter(([c, d]) => a < c && b > d).length;
  }
  return total;
}

/**
 * Moves each vertex level with its neighbours, as far as its column allows.
 * @param {Vertex[][]} columns
 */
function balance(columns) {
  for (const column of columns) pack(column, column.map(() => 0));
  for (let sweep = 0; sweep < 4 * sweeps; sweep++) {
    for (const column of sweep % 2 ? columns.toReversed() : columns) {
      // Each side pulls equally, however many lines it has.
      pack(column, column.map((v) => (meanY(v.before, meanY(v.after, v.y)) + meanY(v.after, meanY(v.before, v.y))) / 2));
    }
  }
}

/**
 * The least distance between the centres of two neighbours in a column.
 * @param {Vertex} a
 * @param {Vertex} b
 */
const clearance = (a, b) => (a.height + b.height) / 2 + (a.isBox || b.isBox ? boxGap : stopGap);

/**
 * Turns staircases into level runs. A line is levelled with the end that has fewer lines, and a box with its only line.
 * @param {Vertex[][]} columns by number
 * @param {Vertex[][]} routes
 * @param {Vertex[]} boxes
 */
function straighten(columns, routes, boxes) {
  /** @type {(run: Vertex[], wanted: number) => void} */
  const level = (run, wanted) => {
    let [highest, lowest] = [-Infinity, Infinity];
    for (const vertex of run) {
      const column = columns[vertex.column];
      const [above, below] = [column[column.indexOf(vertex) - 1], column[column.indexOf(vertex) + 1]];
      if (above) highest = Math.max(highest, above.y + clearance(above, vertex));
      if (below) lowest = Math.min(lowest, below.y - clearance(below, vertex));
    }
    if (highest <= lowest) for (const vertex of run) vertex.y = Math.min(lowest, Math.max(highest, wanted));
  };
  for (let pass = 0; pass < 3; pass++) {
    for (const stops of routes) {
      const [from, label, to] = [stops[0], stops[1], stops[stops.length - 1]];
      const isShared = label.before.length + label.after.length > 2;
      const end = from.after.length < to.before.length ? from : to;
      if (!isShared) level(stops.slice(1, -1), end.y);
      // In a chain the box follows the line, so that the next line follows too.
      if (!isShared && from.after.length === 1 && to.before.length === 1) level(stops.slice(1), from.y);
    }
    for (const box of boxes) {
      const [only, ...others] = [...box.before, ...box.after];
      if (only && !others.length && only.before.length + only.after.length === 2) level([box], only.y);
    }
  }
}

/**
 * Puts a column as near to the wanted places as its order and gaps permit, by pooling the neighbours that collide.
 * @param {Vertex[]} column
 * @param {number[]} wanted
 */
function pack(column, wanted) {
  const offsets = [0];
  column.slice(1).forEach((below, i) => offsets.push(offsets[i] + clearance(column[i], below)));
  /** @type {{sum: number, size: number}[]} */
  const pools = [];
  wanted.forEach((y, i) => {
    const pool = { sum: y - offsets[i], size: 1 };
    for (let last = pools.at(-1); last && last.sum / last.size > pool.sum / pool.size; last = pools.at(-1)) {
      pool.sum += last.sum;
      pool.size += last.size;
      pools.pop();
    }
    pools.push(pool);
  });
  pools.flatMap(({ sum, size }) => Array(size).fill(sum / size)).forEach((base, i) => (column[i].y = base + offsets[i]));
}

/**
 * Returns the width. A gap widens where lines climb steeply through it.
 * @param {Vertex[][]} columns
 */
function placeAcross(columns) {
  let left = 0;
  for (const column of columns) {
    const width = Math.max(...column.map((v) => v.width));
    const climb = Math.max(0, ...column.flatMap((v) => v.after.map((next) => Math.abs(next.y - v.y))));
    for (const vertex of column) {
      [vertex.x, vertex.columnWidth] = [left + width / 2, width];
      if (vertex.isBox) vertex.width = width;
    }
    left += width + columnGap + Math.min(60, climb / 4);
  }
  return left - columnGap;
}
