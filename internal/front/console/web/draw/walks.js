// Turns an explanation's walks into pictures.

import { entityShape, picture } from "./picture.js";

/** A longer walk keeps its two ends, and says how many steps are left out between them. */
const maxSteps = 16;
/** A path with & or all() can have thousands of side walks. */
const maxLines = 60;

/** @param {string} label */
const isHistory = (label) => label.includes("(");

/** Collects shapes and lines, each once. */
class Sketch {
  /** @param {Explanation} about */
  constructor(about) {
    this.about = about;
    /** @type {Shape[]} */
    this.shapes = [];
    /** @type {Map<string, Line>} */
    this.lines = new Map();
  }

  /**
   * Returns the shape's id.
   * @param {string} name
   * @param {string} [id] draws the entity apart from where a walk may pass it
   */
  entity(name, id = name) {
    const isEnd = name === this.about.subject || name === this.about.object;
    this.shapes.push(entityShape(name, { id, tone: isEnd ? "focus" : undefined }));
    return id;
  }

  /**
   * @param {Line} line
   * @param {boolean} [mirrored] draws it from right to left
   */
  line(line, mirrored) {
    /** @type {Record<string, Line["points"]>} */
    const opposite = { left: "right", right: "left" };
    const drawn = mirrored ? { ...line, from: line.to, to: line.from, points: opposite[line.points] ?? line.points } : line;
    this.lines.set(JSON.stringify(drawn), drawn);
  }

  /**
   * Returns the id of the walk's last shape.
   * @param {Walk} walk
   * @param {{tone?: string, mirrored?: boolean}} manner
   * @returns {string}
   */
  walk(walk, manner) {
    const { tone = "", mirrored } = manner;
    const steps = walk.steps ?? [];
    const hidden = steps.length > maxSteps + 1 ? steps.length - maxSteps : 0;
    let at = this.entity(walk.start ?? "");
    /** @type {(name: string, labels: string[], points: Line["points"], look: string) => void} */
    const advance = (name, labels, points, look) => this.line({ from: at, to: (at = this.entity(name)), labels, points, tone: look }, mirrored);
    for (let i = 0; i < steps.length; i++) {
      if (hidden && i === maxSteps / 2) {
        i += hidden - 1;
        advance(steps[i].to, [`${hidden} more steps`], "neither", "faint");
        continue;
      }
      const { label, to, reversed, wildcard, terms } = steps[i];
      const labels = [label, ...(terms?.split(/ (?=until )/) ?? [])];
      if (wildcard && !reversed) advance(wildcard, ["is one of"], "right", "faint");
      advance(wildcard && reversed ? wildcard : to, labels, reversed ? "left" : "right", `${tone} ${isHistory(label) ? "history" : ""}`);
      if (wildcard && reversed) advance(to, ["is one of"], "left", "faint");
    }
    for (const also of walk.also ?? []) {
      if (this.lines.size >= maxLines) this.shapes.push({ id: "more", title: "more walks are not drawn", tone: "more" });
      else if (also.start) this.walk(also, manner);
    }
    return at;
  }

  /** @param {string} description */
  draw(description) {
    return this.shapes.length > 0 && picture(description, this.shapes, [...this.lines.values()]);
  }
}

/**
 * @param {Explanation} about
 * @param {Walk[]} walks
 * @param {string} tone
 */
export function drawWalks(about, walks, tone) {
  const sketch = new Sketch(about);
  // The object stays on the right.
  for (const walk of walks) if (walk.start) sketch.walk(walk, { tone, mirrored: walk.start === about.object && walk.start !== about.subject });
  return sketch.draw("The walk through the graph");
}

/**
 * @param {Explanation} about
 * @param {Relationship} edge
 */
export function drawHistory(about, { from, label, to }) {
  return drawWalks(about, [{ path: label, start: from, steps: [{ label, to }] }], "bad");
}

/**
 * Shows how far a failed path got from one end, and the gap between there and the other end.
 * @param {Explanation} about
 * @param {Miss} miss
 * @param {Progress} progress the miss's forward or backward
 */
export function drawBreak(about, miss, progress) {
  const mirrored = progress === miss.backward;
  const [start, goal = "any"] = mirrored ? [miss.to, miss.from] : [miss.from, miss.to];
  const sketch = new Sketch(about);
  const reached = sketch.walk(progress.walk?.start ? progress.walk : { path: "", start }, { mirrored });
  if (goal === "any") sketch.shapes.push({ id: goal, title: "any entity", tone: "more" });
  sketch.line({ from: reached, to: goal === "any" ? goal : sketch.entity(goal, "goal"), labels: ["✕ no way on"], points: "neither", tone: "bad gap" }, mirrored);
  return sketch.draw(`How far the walk gets from ${start}`);
}
