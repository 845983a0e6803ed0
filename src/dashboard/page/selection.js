// Which nodes are chosen, by mouse, by keyboard or by typing their numbers.

import { byId, typed } from "./dom.js";

const grid = byId("grid");
const field = typed("chosen", HTMLInputElement);

/** @type {Set<number>} */
let chosen = new Set();
/** Where a range starts. */
let anchor = 0;

/** @returns {number[]} The chosen nodes, ascending. */
export function chosenNodes() {
  return [...chosen].sort((a, b) => a - b);
}

/**
 * @param {number} first
 * @param {number} last
 * @returns {number[]} Both and all between them, in whichever order they are given.
 */
export function range(first, last) {
  const least = Math.min(first, last);
  return Array.from({ length: Math.abs(last - first) + 1 }, (_, step) => least + step);
}

/** @param {Iterable<number>} nodes */
function mark(nodes) {
  chosen = new Set(nodes);
  for (const [node, tile] of [...grid.children].entries()) {
    tile.setAttribute("aria-selected", `${chosen.has(node)}`);
  }
}

/** @param {Iterable<number>} nodes */
export function choose(nodes) {
  mark(nodes);
  field.value = asRanges(chosenNodes());
  field.setCustomValidity("");
}

/** @param {number} wanted How many, of which the grid must have as many. */
export function chooseAtRandom(wanted) {
  const nodes = new Set();
  while (nodes.size < wanted) nodes.add(Math.floor(Math.random() * grid.childElementCount));
  choose(nodes);
}

/**
 * @param {number[]} nodes Ascending.
 * @returns {string} As in "0-3, 7".
 */
function asRanges(nodes) {
  const firsts = nodes.filter((node, at) => nodes[at - 1] !== node - 1);
  const lasts = nodes.filter((node, at) => nodes[at + 1] !== node + 1);
  return firsts
    .map((first, at) => (first === lasts[at] ? first : `${first}-${lasts[at]}`))
    .join(", ");
}

/** What is typed wrongly chooses no node, so that no button acts on a guess. */
function readField() {
  const last = grid.childElementCount - 1;
  const words = field.value.replace(/\s*[-–]\s*/g, "-").split(/[\s,]+/);
  const nodes = [];
  field.setCustomValidity("");
  for (const word of words.filter(Boolean)) {
    const [, from, to = from] = /^(\d+)(?:-(\d+))?$/.exec(word) ?? [];
    if (from === undefined || Math.max(Number(from), Number(to)) > last) {
      field.setCustomValidity(`“${word}” is no node or range: the nodes are 0 to ${last}`);
      mark([]);
      return;
    }
    nodes.push(...range(Number(from), Number(to)));
  }
  mark(nodes);
}

/** @returns {string} Why no node is chosen. */
export function whyNone() {
  return field.validationMessage || "select some nodes first: click them, or type their numbers";
}

/**
 * @param {Event} event
 * @returns {number | null} The node that it happened on.
 */
export function nodeOf(event) {
  const tile = event.target instanceof Element ? event.target.closest("[data-node]") : null;
  return tile ? Number(tile.getAttribute("data-node")) : null;
}

/**
 * Only one tile is a tab stop, so that Tab passes a thousand nodes in one step.
 * @param {number} node
 */
function focusOn(node) {
  const tile = grid.children[node];
  if (!(tile instanceof HTMLElement)) return;
  grid.querySelector('[tabindex="0"]')?.setAttribute("tabindex", "-1");
  tile.tabIndex = 0;
  tile.focus();
}

/**
 * @param {number} node
 * @param {boolean} extend Whether to add all nodes from the last one that was chosen.
 */
function pick(node, extend) {
  if (grid.ariaDisabled === "true") return;
  if (extend) {
    choose([...chosen, ...range(anchor, node)]);
    return;
  }
  anchor = node;
  if (!chosen.delete(node)) chosen.add(node);
  choose(chosen);
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const node = nodeOf(event);
  if (node === null) return;
  const last = grid.childElementCount - 1;
  const columns = getComputedStyle(grid).gridTemplateColumns.split(" ").length;
  /** @type {Record<string, number>} */
  const moves = {
    ArrowLeft: node - 1,
    ArrowRight: node + 1,
    ArrowUp: node - columns,
    ArrowDown: node + columns,
    Home: 0,
    End: last,
  };
  const target = event.altKey || event.metaKey ? undefined : moves[event.key];
  if (target !== undefined) {
    focusOn(target);
    if (event.shiftKey && target >= 0 && target <= last) {
      anchor = node;
      pick(target, true);
    }
  } else if (event.key === " " || event.key === "Enter") {
    pick(node, event.shiftKey);
  } else if (event.key === "Escape") {
    choose([]);
  } else {
    return;
  }
  event.preventDefault();
}

/** Listens to the grid and the field. */
export function startSelection() {
  grid.addEventListener("keydown", onKey);
  grid.addEventListener("click", (event) => {
    const node = nodeOf(event);
    if (node === null) return;
    focusOn(node);
    pick(node, event.shiftKey);
  });
  field.addEventListener("input", readField);
}
