// Numbers, times and names, as people read them.

import { h } from "./dom.js";

/** @param {number} n */
export const number = (n) => n.toLocaleString("en-US");

/**
 * @param {number} n
 * @param {string} one
 * @param {string} [many]
 */
export const count = (n, one, many = `${one}s`) => `${number(n)} ${n === 1 ? one : many}`;

/** @param {number} seconds */
export function duration(seconds) {
  if (seconds < 0.001) return `${Math.round(seconds * 1e6)} µs`;
  if (seconds < 1) return `${(seconds * 1000).toFixed(seconds < 0.01 ? 1 : 0)} ms`;
  if (seconds < 120) return `${Math.round(seconds)} s`;
  if (seconds < 7200) return `${Math.round(seconds / 60)} min`;
  return seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

/** @param {string} instant */
export const clock = (instant) => new Date(instant).toLocaleTimeString("en-GB");

/**
 * Shows local time, with the exact instant on hovering.
 * @param {string | undefined} instant
 * @param {boolean} [brief] leaves out today's date
 */
export function time(instant, brief = false) {
  if (!instant) return "";
  const date = new Date(instant);
  const today = date.toDateString() === new Date().toDateString();
  const day = date.toLocaleDateString("en-GB", { day: "numeric", month: "short", year: "numeric" });
  return h("time", { datetime: instant, title: instant }, brief && today ? clock(instant) : `${day}, ${clock(instant)}`);
}

/**
 * @param {string} entity
 * @returns {[type: string, id: string]}
 */
export function split(entity) {
  const colon = entity.indexOf(":");
  return colon < 0 ? ["", entity] : [entity.slice(0, colon), entity.slice(colon + 1)];
}

/**
 * Makes a sentence of one of the sidecar's messages. One that starts with a name keeps its spelling.
 * @param {string} message
 */
export function sentence(message) {
  const opened = /^(the|this|that|no|an?|it|its|history|cannot|nothing) /.test(message) ? message[0].toUpperCase() + message.slice(1) : message;
  return /[.?]$/.test(opened) ? opened : `${opened}.`;
}
