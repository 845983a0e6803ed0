// Calling the dashboard's server.

/** @import { Snapshot, Trial } from "./types" */

/** How long a read may take before the server counts as gone. */
const READ_MILLISECONDS = 10_000;

/**
 * @param {string} path
 * @param {RequestInit} options
 * @returns {Promise<Response>} A success. A refusal is thrown, with the server's reason.
 */
async function call(path, options) {
  const response = await fetch(`api/${path}`, options);
  if (response.ok) return response;
  const reason = (await response.text()).trim() || response.headers.get("cito-reason");
  throw new Error(reason ?? `the dashboard answered ${response.status}`);
}

/**
 * @param {string} path
 * @returns {Promise<Response>}
 */
function read(path) {
  return call(path, { signal: AbortSignal.timeout(READ_MILLISECONDS) });
}

/** @returns {Promise<Snapshot>} */
export async function readSnapshot() {
  return (await read("cluster")).json();
}

/**
 * @param {number} id
 * @returns {Promise<Trial>}
 */
export async function readTrial(id) {
  return (await read(`trials/${id}`)).json();
}

/**
 * @param {string} path
 * @param {BodyInit} [body]
 * @returns {Promise<number | null>} The trial whose job it started, if any.
 */
export async function post(path, body) {
  const response = await call(path, { method: "POST", body });
  return response.status === 202 ? (await response.json()).trial : null;
}
