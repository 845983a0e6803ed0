// A retrieval, symbol by symbol.

/** @import { GetView, Trial } from "./types" */

import { byId, hint, html, redraw, setText } from "./dom.js";
import { bytes, count, list, positions, sentence, time } from "./format.js";

/** @type {Record<string, string>} */
const TREE_WORDS = { r: "received", p: "peeled", s: "stuck", m: "not reached" };
/** @type {Record<string, string>} */
const SHARD_WORDS = { r: "received", p: "decoded", s: "missing", m: "not used" };
/** Up to this many shards, each shows its number. */
const MOST_NUMBERED = 128;
/** Above this many symbols in a layer, all are drawn smaller. */
const MOST_LARGE = 512;
/** The most symbols that a sentence names. */
const MOST_LISTED = 64;

/**
 * @param {GetView} get
 * @param {number} layer From 1, at the top.
 * @param {boolean} hasShards
 * @returns {HTMLElement}
 */
function drawLayer(get, layer, hasShards) {
  const words = hasShards ? SHARD_WORDS : TREE_WORDS;
  const letters = [...(get.layers[layer - 1] ?? "")];
  const check = get.proof?.check;
  const accused = new Set(check?.[0] === layer ? check[1] : []);
  const isNumbered = hasShards && letters.length <= MOST_NUMBERED;

  const tallies = [];
  for (const [letter, word] of Object.entries(words)) {
    const number = positions(letters, (it) => it === letter).length;
    if (number) tallies.push(`${number} ${word}`);
  }
  const role = layer === get.layers.length ? ", the block" : "";
  const name = hasShards ? "Shards" : `Layer ${layer}${role}`;
  const symbols = html("div", {
    class: isNumbered ? "symbols numbered" : "symbols",
    "aria-hidden": "true",
  });
  for (const [index, letter] of letters.entries()) {
    const look = `symbol ${letter}${accused.has(index) ? " accused" : ""}`;
    const title = `${hasShards ? "Shard" : "Symbol"} ${index}: ${words[letter]}`;
    symbols.append(html("i", { class: look, title }, isNumbered && `${index}`));
  }
  const caption = html("p", {}, html("strong", {}, name), ` ${tallies.join(", ")}`);
  return html("div", { class: "layer" }, caption, symbols);
}

/**
 * @param {GetView} get
 * @param {boolean} hasShards
 * @returns {HTMLElement} A key to the looks that are used.
 */
function drawKey(get, hasShards) {
  /** @type {Record<string, string>} */
  const glosses = hasShards ? {} : { p: ": rebuilt from others" };
  const key = html("ul", { class: "legend" });
  for (const [letter, word] of Object.entries(hasShards ? SHARD_WORDS : TREE_WORDS)) {
    if (!get.layers.some((layer) => layer.includes(letter))) continue;
    key.append(
      html("li", {}, html("i", { class: `symbol ${letter}` }), word, glosses[letter] ?? ""),
    );
  }
  if (get.proof?.check && get.layers.length) {
    key.append(html("li", {}, html("i", { class: "symbol accused" }), "in the violated check"));
  }
  return key;
}

/**
 * @param {GetView} get
 * @returns {HTMLElement | null} The stopping set or the proof, if there is one.
 */
function drawEvidence({ stall, proof, reason }) {
  /** @type {(lead: string, rest: string) => HTMLElement} */
  const evidence = (lead, rest) =>
    html("p", { id: "evidence" }, html("strong", {}, lead), ` ${rest}`);
  if (proof) {
    const members = proof.check && list(proof.check[1], MOST_LISTED);
    const sum = members ? ` Symbols ${members} must add up to zero, and do not.` : "";
    return evidence(`The proof, ${bytes(proof.bytes)}.`, sentence(proof.claim) + sum);
  }
  if (stall && !stall.short_by) {
    return evidence(
      `The stopping set, ${count(stall.stopping_set.length, "symbol")} of layer ${stall.layer}.`,
      `No check has just one of them, so none can be peeled: ${list(stall.stopping_set, MOST_LISTED)}.`,
    );
  }
  return reason ? evidence("Too few shards.", sentence(reason)) : null;
}

/** @param {Trial | null} trial */
export function drawLayers(trial) {
  const get = trial?.get ?? null;
  const hasShards = trial?.site.has_shards ?? false;
  const area = byId("layers");
  const help =
    trial?.outcome === "not-committed"
      ? "The chain does not know this block, so there is nothing to retrieve."
      : "A retriever asks some nodes for their pieces, checks each against the commitment, and " +
        "rebuilds the rest with the code. Each piece appears here.";
  setText("layers-count", get ? `${bytes(get.wire)} downloaded in ${time(get.seconds)}` : "");
  redraw(area, get ?? help, () => {
    if (!get) return [hint(help)];
    area.classList.toggle(
      "many",
      get.layers.some((layer) => layer.length > MOST_LARGE),
    );
    const layers = get.layers.map((_, above) => drawLayer(get, above + 1, hasShards));
    const about = hasShards
      ? "Each node holds one shard, and any large enough set of them gives the block."
      : "Each square is a coded symbol. Each layer holds the hashes of the one below.";
    if (layers.length === 0) return [drawEvidence(get)];
    return [hint(about), ...layers, drawKey(get, hasShards), drawEvidence(get)];
  });
}
