// What came of a trial, in plain words.

/** @import { GetView, PutView, Trial } from "./types" */

import { byId, html, redraw, setText } from "./dom.js";
import { bytes, count, positions, sentence } from "./format.js";
import { GUIDES, OUTCOMES } from "./words.js";

const WELCOME =
  "Start a guided attack with one click. Or make some nodes malicious, disperse a block, and see " +
  "whether it comes back. Everything here happens on the real services.";

/**
 * @param {Trial} trial
 * @param {PutView} put
 * @returns {string}
 */
function explainPut({ client }, put) {
  const votes = count(positions(put.voters, (it) => it.ballot === "voted").length, "node");
  if (put.height !== null) {
    return (
      `${votes} voted, and ${put.needed} were needed. The chain recorded the block at height ` +
      `${put.height}. Now attack some nodes, and see whether it comes back.`
    );
  }
  const votesFor = `${votes} voted for it, and the chain needs ${put.needed}.`;
  if (client === "honest") return `${votesFor} The client says: ${put.reason}.`;
  return (
    `${votesFor} An honest node votes only for a share that it has checked, so the attack ` +
    "fails: nobody is left waiting for a block that cannot be had."
  );
}

/**
 * @param {GetView} get
 * @returns {string} Who served, and who did not.
 */
function whoServed({ servers }) {
  /** @type {(conduct: string) => number} */
  const those = (conduct) => positions(servers, (it) => it.conduct === conduct).length;
  const parts = [`${count(those("served"), "node")} served`];
  if (those("silent")) parts.push(`${those("silent")} stayed silent`);
  if (those("caught")) {
    parts.push(`${those("caught")} ${those("caught") === 1 ? "was" : "were"} caught lying`);
  }
  return `${new Intl.ListFormat("en").format(parts)}.`;
}

/**
 * @param {Trial} trial
 * @param {GetView} get
 * @returns {string}
 */
function explainBlock({ client, site, sent_digest }, get) {
  const parts = [whoServed(get)];
  if (get.layers.some((layer) => layer.includes("p"))) {
    parts.push("The code rebuilt what was missing.");
  }
  const isSame = get.digest === sent_digest;
  parts.push(isSame ? "Every byte is as it was sent." : "The block matches its commitment.");
  if (client === "miscode" && site.has_shards) {
    parts.push("Fingerprints give the broken shard away, so no honest party takes it.");
  }
  return parts.join(" ");
}

/**
 * @param {Trial} trial
 * @param {GetView} get
 * @returns {string}
 */
function explainStall({ site }, get) {
  if (get.expired) return "Its retention has ended, so the nodes no longer keep it.";
  if (get.invalid_at !== null) return "The chain has marked it invalid, and has lost the proof.";
  const short = get.stall?.short_by;
  const stuck = count(get.stall?.stopping_set.length ?? 0, "symbol");
  const lack = short
    ? `Decoding needs ${count(short, "more shard")}.`
    : `${stuck} cannot be rebuilt from the rest.`;
  const why = site.is_unsafe
    ? "That is the attack that a safe deployment’s larger shares rule out."
    : `The guarantee covers ${count(site.faulty, "faulty node")}: heal some, and retrieve it again.`;
  return `The chain has its commitment, but the block cannot be read. ${whoServed(get)} ${lack} ${why}`;
}

/**
 * @param {GetView} get
 * @returns {string}
 */
function explainConviction({ layers, invalid_at, proof }) {
  const source = layers.length
    ? "Every share matched the commitment, so the nodes voted. But together they break the code, and the retriever has"
    : "An earlier retriever found the fault, so no node was asked. The chain holds";
  const mark =
    invalid_at === null
      ? "The chain has not taken it yet."
      : `The chain marked the block invalid at height ${invalid_at}, so nobody waits for it.`;
  return `${source} a proof of ${bytes(proof?.bytes ?? 0)} that anyone can check. ${mark}`;
}

/**
 * @param {Trial} trial One whose job has ended.
 * @returns {string}
 */
function explain(trial) {
  const { outcome, put, get } = trial;
  if (!get) return put ? explainPut(trial, put) : "";
  if (outcome === "stalled") return explainStall(trial, get);
  if (outcome === "incorrect-coding") return explainConviction(get);
  if (outcome === "retrieved") return explainBlock(trial, get);
  return (
    `An earlier retrieval gave a block with SHA-256 ${trial.first_digest?.slice(0, 12)}…, and ` +
    `this one ${get.digest?.slice(0, 12)}…. The fingerprints are too short to tie it to one.`
  );
}

/**
 * @param {Trial | null} trial
 * @returns {[string, string, string, string]} Its look, a glyph, a headline and an explanation.
 */
function wordsFor(trial) {
  if (!trial) return ["idle", "?", "Can you make a block disappear?", WELCOME];
  if (trial.activity) return ["busy", "", `${trial.activity}…`, ""];
  if (trial.error || !trial.outcome) {
    return ["harm", "!", "That did not finish", sentence(trial.error ?? "it has no outcome")];
  }
  const { glyph, headline, isHarm } = OUTCOMES[trial.outcome];
  return [isHarm ? "harm" : "safe", glyph, headline, explain(trial)];
}

/**
 * @param {Trial} trial
 * @returns {string}
 */
function subjectOf({ id, guide, name, length, client, is_beside }) {
  const parts = [
    `Trial ${id}`,
    guide && GUIDES[guide]?.title,
    length === null ? name : `${name}, ${bytes(length)}`,
    client && `client: ${client}`,
    is_beside && "UNSAFE deployment",
  ];
  return parts.filter(Boolean).join(" · ");
}

/**
 * @param {Trial | null} trial
 * @param {boolean} hasFaults Whether any node of the cluster is faulty now.
 */
export function drawVerdict(trial, hasFaults) {
  const [look, glyph, headline, explanation] = wordsFor(trial);
  byId("verdict-card").className = `card ${look}`;
  setText("subject", trial ? subjectOf(trial) : "");
  setText("badge", glyph);
  setText("headline", headline);
  setText("explanation", explanation);
  const story = trial?.story ?? [];
  redraw(byId("story"), story, () => story.map((line) => html("li", {}, line)));

  const leaves = hasFaults && trial?.leaves ? `${trial.leaves} “Heal all” undoes that.` : "";
  setText("leaves", trial?.is_beside ? "Your cluster was not touched." : leaves);
  const isOnChain = Boolean(trial?.commitment) && trial?.put?.height !== null;
  byId("retrieve").hidden = !isOnChain || Boolean(trial?.is_beside);
  setText("retrieve", trial?.get ? "Retrieve again" : "Retrieve it");
  byId("stop").hidden = !trial?.activity;
}
