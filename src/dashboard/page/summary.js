// The top of the page: the cluster in a few figures, and what is amiss with it.

/** @import { Snapshot } from "./types" */

import { byId, html, redraw, setText } from "./dom.js";
import { positions, sentence } from "./format.js";

/**
 * @param {Snapshot} snapshot
 * @returns {number} The nodes that count toward f.
 */
export function countFaulty({ cluster }) {
  return positions(cluster.nodes, (node) => node.is_faulty).length;
}

/** @param {Snapshot} snapshot */
export function drawSummary(snapshot) {
  const { site, cluster } = snapshot;
  setText(
    "pitch",
    `A block is coded and spread over ${site.nodes} nodes. Once ${site.quorum} have voted for ` +
      `it, anyone can get it back, even if ${site.faulty} lie or fail. Try to break that.`,
  );
  const faulty = countFaulty(snapshot);
  redraw(byId("faulty"), [faulty, site.faulty], () => {
    const isOver = faulty > site.faulty;
    const filled = html("span");
    filled.style.width = `${Math.min(100, (100 * faulty) / (site.faulty || 1))}%`;
    const words = `${faulty}${isOver ? ", over the" : " of"} ${site.faulty} allowed`;
    return [html("span", { class: isOver ? "meter over" : "meter" }, filled), words];
  });
  setText("scheme", site.scheme);
  byId("scheme").title = `The guarantee: ${site.guarantee}`;
  const { height, error, epochs } = cluster.chain;
  setText("epoch", epochs ? `${epochs.current}` : "asking…");
  byId("epoch").title = epochs?.summary ?? "";
  setText("chain", error ? "✕ down" : height === null ? "asking…" : `height ${height}`);
  setText("client-service", cluster.client_error ? "✕ down" : "up");
}

/**
 * @param {Snapshot} snapshot
 * @returns {[string, string][]} Each a lead, and the rest.
 */
function troublesOf(snapshot) {
  const { site, cluster } = snapshot;
  /** @type {[string, string][]} */
  const troubles = [];
  if (cluster.obstacle) {
    const advice =
      cluster.access === "read-only" ? " To attack a cluster, run cito up --allow-faults." : "";
    troubles.push(["Read-only.", sentence(cluster.obstacle) + advice]);
  }
  if (site.is_unsafe) troubles.push(["This cluster is unsafe.", `${site.guarantee}.`]);
  const faulty = countFaulty(snapshot);
  if (faulty > site.faulty) {
    troubles.push([
      "The guarantee is off.",
      `${faulty} nodes are faulty, and it covers ${site.faulty}. A block may fail to commit or ` +
        "to come back.",
    ]);
  }
  const { epochs } = cluster.chain;
  if (epochs && epochs.stage !== "complete") {
    troubles.push(["The committee is changing.", sentence(epochs.summary)]);
  }
  if (cluster.chain.error) {
    troubles.push(["The chain does not answer.", sentence(cluster.chain.error)]);
  }
  for (const alarm of cluster.chain.alarms) troubles.push(["The chain warns.", sentence(alarm)]);
  if (cluster.client_error) {
    const rest = `${sentence(cluster.client_error)} This page calls the nodes itself.`;
    troubles.push(["The client service does not answer.", rest]);
  }
  return troubles;
}

/** @param {Snapshot | null} snapshot Null if the dashboard's own server does not answer. */
export function drawNotices(snapshot) {
  /** @type {[string, string]} */
  const lost = ["The dashboard does not answer.", "What you see is old. The page keeps trying."];
  const troubles = snapshot ? troublesOf(snapshot) : [lost];
  document.body.classList.toggle("stale", !snapshot);
  redraw(byId("notices"), troubles, () =>
    troubles.map(([lead, rest]) =>
      html("p", { class: "notice" }, html("strong", {}, lead), ` ${rest}`),
    ),
  );
}
