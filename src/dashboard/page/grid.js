// The nodes, each with its state and what it did in the trial that is shown.

/** @import { NodeView, Server, Trial, Voter } from "./types" */

import { byId, html, redraw, setText } from "./dom.js";
import { bytes, count, positions, sentence, time } from "./format.js";
import { choose, nodeOf } from "./selection.js";
import { MARKS, NODE_MODES } from "./words.js";

/** Up to this many nodes, each has room for words. */
const MOST_ROOMY = 24;
/** Above this many, the grid takes the width of the page. */
const MOST_NARROW = 120;
/** Above this many, tiles are as small as their numbers allow. */
const MOST_COMPACT = 400;

/** @typedef {{ id: number, view: NodeView, voter?: Voter, server?: Server }} Tile */

const grid = byId("grid");
/** @type {Tile[]} */
let tiles = [];
/** @type {number | null} */
let inspected = null;

/**
 * @param {NodeView} view
 * @returns {string | null} Its mode, if that is a malicious one.
 */
function malice({ mode }) {
  return mode === "honest" ? null : mode;
}

/**
 * @param {NodeView} view
 * @returns {string} What matters most about it, in a word or two.
 */
function stateOf(view) {
  if (view.reach === "cut") return "cut off";
  if (view.reach === "unknown") return "asking…";
  return malice(view) ?? (view.reach === "down" ? "down" : (view.mode ?? "up"));
}

/**
 * @param {Tile} tile
 * @returns {string[]} The keys of its marks.
 */
function marksOf({ voter, server }) {
  return [voter?.ballot ?? "", server?.conduct ?? ""].filter((key) => key in MARKS);
}

/**
 * @param {string} key
 * @param {string} [label]
 * @returns {HTMLElement}
 */
function drawMark(key, label = MARKS[key]?.brief ?? MARKS[key]?.label) {
  const glyph = html("b", {}, MARKS[key]?.glyph ?? "");
  return html(
    "span",
    { class: `mark ${key}` },
    glyph,
    html("span", { class: "word" }, ` ${label}`),
  );
}

/**
 * @param {Tile} tile
 * @returns {string} All that is known of it, in sentences.
 */
function describe({ id, view, voter, server }) {
  const reach = {
    unknown: "has not answered yet",
    up: "is up",
    cut: "is cut off",
    down: "is down",
  };
  const parts = [`node ${id} ${reach[view.reach]}${view.mode ? `, in mode ${view.mode}` : ""}`];
  if (view.slowed) parts.push(`its link is slowed to ${view.slowed}`);
  if (view.shares !== null) {
    parts.push(`it stores ${count(view.shares, "share")}, ${bytes(view.stored_bytes ?? 0)}`);
  }
  parts.push(...view.troubles);
  if (voter) {
    const sent = voter.wire ? `it was sent ${bytes(voter.wire)}, and` : "it";
    const ballots = {
      "not-asked": "it was sent nothing of this block",
      waiting: "it has yet to vote",
      voted: `${sent} voted at ${time(voter.seconds)}`,
      "bad-vote": `${sent} gave a vote that is not valid`,
      "no-vote": `it gave no vote${voter.reason ? `: ${voter.reason}` : ""}`,
    };
    parts.push(ballots[voter.ballot]);
  }
  if (server) {
    const conducts = {
      "not-asked": "the retriever did not ask it",
      served: `it served ${bytes(server.wire)}`,
      silent: "it was asked, and served nothing in time",
      spare: "it was asked, but others had served enough first",
      caught: "it was caught serving data that does not match the commitment",
    };
    parts.push(conducts[server.conduct]);
  }
  return parts.map(sentence).join(" ");
}

/**
 * @param {NodeView} view
 * @returns {string} The classes that give a tile its look.
 */
function looksOf(view) {
  const isTroubled = view.reach === "up" && view.is_faulty && !malice(view);
  const looks = [view.reach, malice(view) && "malicious", view.slowed && "slowed"];
  return ["tile", ...looks, isTroubled && "troubled"].filter(Boolean).join(" ");
}

/**
 * @param {Element} element
 * @param {Tile} tile
 */
function drawTile(element, tile) {
  const { id, view } = tile;
  redraw(element, tile, () => {
    element.className = looksOf(view);
    element.ariaLabel = describe(tile);
    const stores = view.stored_bytes === null ? "" : `stores ${bytes(view.stored_bytes)}`;
    const letter = NODE_MODES[view.mode ?? ""]?.letter ?? "";
    return [
      html("span", { class: "number" }, `${id}`),
      html("span", { class: "state" }, stateOf(view)),
      html("span", { class: "stores" }, view.reach === "cut" ? (malice(view) ?? "") : stores),
      html(
        "span",
        { class: "marks" },
        html("span", { class: "letter" }, letter),
        ...marksOf(tile).map((key) => drawMark(key)),
      ),
    ];
  });
}

/** @param {number} nodes */
function resize(nodes) {
  if (grid.childElementCount === nodes) return;
  grid.replaceChildren();
  for (let node = 0; node < nodes; node++) {
    grid.append(html("div", { role: "option", "data-node": node, tabindex: node ? -1 : 0 }));
  }
  grid.className = nodes <= MOST_ROOMY ? "roomy" : nodes <= MOST_COMPACT ? "compact" : "dense";
  byId("main").classList.toggle("wide", nodes > MOST_NARROW);
  inspected = null;
  choose([]);
}

/** A key to whatever is in the grid, with how many nodes have it. */
function drawLegend() {
  /** @type {[string, string, string, (view: NodeView) => boolean][]} */
  const states = [
    ["up", "", "honest", (view) => view.reach === "up" && !view.is_faulty],
    ["cut", "", "cut off", (view) => view.reach === "cut"],
    ["down", "", "down", (view) => view.reach === "down" && !malice(view)],
    ["slowed", "", "on a slow link", (view) => view.slowed !== null],
    ["troubled", "", "in trouble", (view) => looksOf(view).includes("troubled")],
  ];
  for (const [mode, { letter }] of Object.entries(NODE_MODES)) {
    states.push(["malicious", letter, mode, (view) => malice(view) === mode]);
  }
  const items = [];
  for (const [look, letter, label, has] of states) {
    const number = positions(tiles, (tile) => has(tile.view)).length;
    const swatch = html("span", { class: `swatch tile ${look}` }, letter);
    if (number) items.push(html("li", {}, swatch, `${number} ${label}`));
  }
  for (const [key, { label }] of Object.entries(MARKS)) {
    const number = positions(tiles, (tile) => marksOf(tile).includes(key)).length;
    if (number) items.push(html("li", {}, drawMark(key, `${number} ${label}`)));
  }
  byId("legend").replaceChildren(...items);
}

function drawInspector() {
  const tile = inspected === null ? undefined : tiles[inspected];
  const help = "Point at a node to read about it. In the grid, arrows move and Space selects.";
  setText("inspector", tile ? describe(tile) : help);
}

/**
 * @param {NodeView[]} live The cluster's nodes.
 * @param {Trial | null} trial One that ran beside the cluster puts its own nodes in their place.
 */
export function drawGrid(live, trial) {
  const beside = trial?.nodes ?? null;
  const marked = trial?.is_beside && !beside ? null : trial;
  tiles = (beside ?? live).map((view, id) => ({
    id,
    view,
    voter: marked?.put?.voters[id],
    server: marked?.get?.servers[id],
  }));
  resize(tiles.length);
  if (beside && grid.ariaDisabled !== "true") choose([]);
  grid.ariaDisabled = `${beside !== null}`;
  byId("beside").hidden = !beside;
  byId("node-tools").hidden = beside !== null;
  for (const [id, element] of [...grid.children].entries()) {
    const tile = tiles[id];
    if (tile) drawTile(element, tile);
  }

  const stored = tiles.reduce((sum, { view }) => sum + (view.stored_bytes ?? 0), 0);
  const up = positions(tiles, ({ view }) => view.reach === "up").length;
  const marks = marked ? ` · marks are of trial ${marked.id}` : "";
  setText("nodes-count", `${up} of ${tiles.length} up · ${bytes(stored)} stored${marks}`);
  drawLegend();
  drawInspector();
}

/** Has the line under the grid follow the pointer and the focus. */
export function startInspector() {
  for (const kind of ["pointerover", "focusin"]) {
    grid.addEventListener(kind, (event) => {
      inspected = nodeOf(event) ?? inspected;
      drawInspector();
    });
  }
}
