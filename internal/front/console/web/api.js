// Calls the sidecar. The token lasts as long as the tab, and is never put in a cookie or an address.

import { queryOf } from "./links.js";

const tokenKey = "rppm-token";

export const token = {
  get: () => sessionStorage.getItem(tokenKey),
  /** @param {string} secret */
  set: (secret) => sessionStorage.setItem(tokenKey, secret),
  forget: () => sessionStorage.removeItem(tokenKey),
};

/** An answer other than 2xx. */
export class Refusal extends Error {
  /**
   * @param {number} status
   * @param {string} detail
   */
  constructor(status, detail) {
    super(detail);
    this.status = status;
  }
}

/** @typedef {{params?: Params, method?: string, body?: string, signal?: AbortSignal, secret?: string}} Options */

/**
 * @param {string} path relative to the console
 * @param {Options} options
 */
async function send(path, { params = {}, body, method = body ? "POST" : "GET", signal, secret }) {
  const headers = { Authorization: `Bearer ${secret ?? token.get()}`, ...(body && { "Content-Type": "application/json" }) };
  const response = await fetch(path + queryOf(params), { method, headers, body, signal, redirect: "error" }).catch((cause) => {
    throw signal?.aborted ? cause : new Error("The sidecar does not answer. It may have stopped, or the connection may be down.");
  });
  if (response.ok) return response;
  if (response.status === 401 && !secret) dispatchEvent(new Event("token-refused"));
  const problem = await response.json().catch(() => ({}));
  throw new Refusal(response.status, problem.detail?.replace(/^invalid input: /, "") ?? `The sidecar answered ${response.status}.`);
}

/**
 * @param {string} path
 * @param {Options} [options]
 * @returns {Promise<any>}
 */
export async function call(path, options = {}) {
  const response = await send(path, options);
  return response.status === 204 ? null : response.json();
}

/**
 * Reads a listing of grants. One that stops before its last line is an error, never a short list.
 * @param {string} path
 * @param {Options} options
 * @param {(done: number, total: number) => void} [onProgress]
 * @returns {Promise<{grants: Grant[], end: End}>}
 */
export async function listGrants(path, options, onProgress) {
  const reader = (await send(path, options)).body?.pipeThrough(new TextDecoderStream()).getReader();
  const grants = [];
  let rest = "";
  for (let piece = await reader?.read(); piece && !piece.done; piece = await reader?.read()) {
    const lines = (rest + piece.value).split("\n");
    rest = lines.pop() ?? "";
    for (const line of lines.filter(Boolean).map((text) => JSON.parse(text))) {
      if (line.error) throw new Error(line.error);
      if (line.end) return { grants, end: line.end };
      if (line.progress) onProgress?.(line.progress.done, line.progress.total);
      else grants.push(line);
    }
  }
  throw new Error("The listing broke off before its end, so none of it is shown.");
}

/**
 * Calls refresh now, and again a while after each call ends, for as long as the page is in sight.
 * @param {AbortSignal} signal
 * @param {number} pause in milliseconds
 * @param {() => Promise<unknown>} refresh
 */
export async function poll(signal, pause, refresh) {
  for (let first = true; !signal.aborted; first = false) {
    if (first || !document.hidden) await refresh();
    await new Promise((resolve) => setTimeout(resolve, pause));
  }
}
