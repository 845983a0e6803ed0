// The chain's log, and the trials so far.

/** @import { Act, EntryView, Heading } from "./types" */

import { button, byId, html, redraw } from "./dom.js";
import { bytes, count } from "./format.js";
import { GUIDES, OUTCOMES } from "./words.js";

/**
 * @param {EntryView} entry
 * @param {Act} act
 * @returns {HTMLElement}
 */
function drawEntry({ height, commitment, deed, length, signers }, act) {
  const isProof = deed === "convicted";
  const what = isProof ? "⚑ proved miscoded" : `${deed}, ${count(signers, "vote")}`;
  const name = html("code", { title: commitment }, commitment.slice(0, 8));
  const retrieve = button(
    { id: `entry-${height}`, class: "job", "aria-label": `Retrieve the block at height ${height}` },
    () => act(`get/${commitment}`),
    "Retrieve",
  );
  return html(
    "li",
    { class: `entry ${deed}` },
    html("span", { class: "ordinal" }, `${height}`),
    html(
      "span",
      { class: "what" },
      html("span", {}, what),
      html("small", {}, name, ` · ${bytes(length)}`),
    ),
    !isProof && retrieve,
  );
}

/**
 * @param {EntryView[]} entries Ascending.
 * @param {Act} act
 */
export function drawLog(entries, act) {
  redraw(byId("log"), entries, () => {
    if (entries.length === 0) return [html("li", { class: "hint" }, "No block is committed yet.")];
    return entries.map((entry) => drawEntry(entry, act)).reverse();
  });
}

/**
 * @param {Heading} trial
 * @returns {[string, string]} What it was, and how it stands.
 */
function lineOf({ guide, name, client, length, activity, error, outcome }) {
  const block = [name, length !== null && bytes(length), client && `client: ${client}`];
  const title = GUIDES[guide ?? ""]?.title ?? block.filter(Boolean).join(", ");
  if (activity) return [title, "running…"];
  if (error || !outcome) return [title, "! did not finish"];
  return [title, `${OUTCOMES[outcome].glyph} ${OUTCOMES[outcome].label}`];
}

/**
 * @param {Heading[]} trials The newest first.
 * @param {number | null} shown
 * @param {(id: number) => void} show
 */
export function drawTrials(trials, shown, show) {
  const lines = trials.map((trial) => ({ id: trial.id, line: lineOf(trial) }));
  redraw(byId("trials"), [lines, shown], () => {
    if (lines.length === 0) return [html("li", { class: "hint" }, "None yet.")];
    return lines.map(({ id, line: [title, state] }) => {
      const row = button(
        { id: `trial-${id}`, "aria-current": `${id === shown}` },
        () => show(id),
        html("span", { class: "ordinal" }, `${id}`),
        html("span", { class: "what" }, title),
        html("span", {}, state),
      );
      return html("li", {}, row);
    });
  });
}
