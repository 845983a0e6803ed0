// The votes of a dispersal over time, against the quorum.

/** @import { PutView, Trial } from "./types" */

import { byId, hint, html, redraw, setText, svg } from "./dom.js";
import { time } from "./format.js";

const HEIGHT = 128;
const MARGIN = { left: 34, right: 10, top: 10, bottom: 20 };
/** Up to this many votes, each gets a dot. */
const MOST_DOTS = 64;

/**
 * @param {PutView} put
 * @returns {{ node: number, seconds: number }[]} The good votes, in the order in which they came.
 */
function arrivals({ voters }) {
  const votes = voters.flatMap(({ ballot, seconds }, node) =>
    ballot === "voted" ? [{ node, seconds }] : [],
  );
  return votes.sort((a, b) => a.seconds - b.seconds);
}

/**
 * @param {PutView} put
 * @param {number} width
 * @returns {SVGElement}
 */
function drawChart(put, width) {
  const votes = arrivals(put);
  const nodes = put.voters.length;
  // The wait for nodes that never answer would squeeze the votes into a corner.
  const lastEvent = Math.max(votes.at(-1)?.seconds ?? 0, put.commit_seconds ?? 0);
  const isOver = put.wire !== null && lastEvent > 0;
  const span = 1.06 * (isOver ? lastEvent : Math.max(put.seconds, 0.001));
  const right = width - MARGIN.right;
  const base = HEIGHT - MARGIN.bottom;
  /** @type {(seconds: number) => number} */
  const x = (seconds) => MARGIN.left + ((right - MARGIN.left) * seconds) / span;
  /** @type {(tally: number) => number} */
  const y = (tally) => base - ((base - MARGIN.top) * tally) / nodes;
  /** @type {(text: string, across: number, down: number, anchor: string) => SVGElement} */
  const label = (text, across, down, anchor) =>
    svg("text", { x: across, y: down, "text-anchor": anchor }, text);

  const steps = votes.map(({ seconds }, before) => `H${x(seconds)}V${y(before + 1)}`).join("");
  const curve = `M${x(0)},${base}${steps}H${right}`;
  const chart = svg(
    "svg",
    {
      class: "chart",
      viewBox: `0 0 ${width} ${HEIGHT}`,
      role: "img",
      "aria-labelledby": "votes-count",
    },
    svg("path", { class: "area", d: `${curve}V${base}Z` }),
    svg("path", { class: "axis", d: `M${x(0)},${y(nodes)}V${base}H${right}` }),
    svg("path", { class: "quorum", d: `M${x(0)},${y(put.needed)}H${right}` }),
    svg("path", { class: "curve", d: curve }),
    label(`quorum: ${put.needed}`, x(0) + 6, y(put.needed) + 14, "start"),
    label(`${nodes}`, x(0) - 6, y(nodes) + 4, "end"),
    label("0", x(0) - 6, base + 4, "end"),
    label(time(span / 2), x(span / 2), HEIGHT - 4, "middle"),
    label(time(span), right, HEIGHT - 4, "end"),
  );
  if (put.commit_seconds !== null) {
    const at = x(put.commit_seconds);
    const isLate = at > width / 2;
    chart.append(
      svg("path", { class: "commit", d: `M${at},${y(nodes)}V${base}` }),
      label("committed", at + (isLate ? -5 : 5), base - 6, isLate ? "end" : "start"),
    );
  }
  if (votes.length <= MOST_DOTS) {
    for (const [before, { node, seconds }] of votes.entries()) {
      const title = svg("title", {}, `Node ${node} voted at ${time(seconds)}`);
      chart.append(svg("circle", { cx: x(seconds), cy: y(before + 1), r: 2.6 }, title));
    }
  }
  return chart;
}

/**
 * @param {PutView} put
 * @returns {string}
 */
function tally(put) {
  const votes = `${arrivals(put).length} of ${put.voters.length} voted, ${put.needed} needed`;
  if (put.commit_seconds !== null) return `${votes} · committed in ${time(put.commit_seconds)}`;
  return put.wire === null ? `${votes} · ${time(put.seconds)}` : `${votes} · not committed`;
}

/** @param {Trial | null} trial */
export function drawVotes(trial) {
  const put = trial?.put ?? null;
  const area = byId("votes");
  const width = area.clientWidth;
  const help =
    "Each node checks its share, stores it and signs a vote. With a quorum of votes, the chain " +
    "records the block. The votes appear here as they arrive.";
  setText("votes-count", put ? tally(put) : "");
  redraw(area, [put, width], () => [put ? drawChart(put, width) : hint(help)]);

  const facts = put?.facts ?? [];
  byId("report").hidden = facts.length === 0;
  redraw(byId("facts"), facts, () =>
    facts.flatMap(([name, line]) => [html("dt", {}, name), html("dd", {}, line)]),
  );
}
