// What modes, attacks, marks and outcomes are called, and what they mean.

/** @import { Change, Outcome } from "./types" */

/**
 * The letter stands for the mode where a node is drawn small.
 * @type {Record<string, { letter: string, help: string }>}
 */
export const NODE_MODES = {
  honest: { letter: "", help: "Follows the protocol." },
  withhold: { letter: "W", help: "Votes, then serves nothing." },
  corrupt: { letter: "R", help: "Votes, then serves altered data." },
  collude: { letter: "C", help: "Votes for anything, keeps nothing and serves nothing." },
  "no-vote": { letter: "N", help: "Takes its share and refuses to vote." },
  "bad-vote": { letter: "B", help: "Answers with a signature that is not valid." },
  slow: { letter: "S", help: "Answers a little at a time, without end." },
  crash: { letter: "X", help: "Plays dead: every call to it fails at once." },
};

/** @type {{ id: string, label: string, help: string, change: Change }[]} */
export const LINK_CHANGES = [
  {
    id: "cut",
    label: "Cut off",
    help: "Every call to the node hangs until it is healed.",
    change: { link: { cut: true } },
  },
  {
    id: "thin",
    label: "Slow: 2 Mbit",
    help: "Thins the link. Disperse a block, and watch its vote come late.",
    change: { link: { rate: "2Mbit" } },
  },
  {
    id: "far",
    label: "Slow: 400 ms",
    help: "Gives the link a round trip of 400 ms, as if the node were far away.",
    change: { link: { round_trip: "400ms" } },
  },
  {
    id: "heal",
    label: "Heal",
    help: "Restores the link, and makes the node honest.",
    change: { mode: "honest", link: {} },
  },
];

/** @type {Record<string, { help: string, needsShards?: boolean }>} */
export const CLIENT_MODES = {
  honest: { help: "Sends every node its share." },
  hide: { help: "Bribes some nodes, and sends shares to too few of the others." },
  starve: { help: "Bribes some nodes, and picks the honest voters that can decode least." },
  "bad-proof": { help: "Bribes some nodes, and sends data that does not match its commitment." },
  miscode: { help: "Bribes some nodes, and commits to one symbol that breaks the code." },
  "bad-padding": { help: "Bribes some nodes, and hides data past the block’s declared end." },
  junk: { help: "Bribes some nodes, and commits junk for their shards.", needsShards: true },
  equivocate: {
    help: "Bribes some nodes, and searches for two blocks with one commitment.",
    needsShards: true,
  },
};

/** @type {Record<string, { title: string, question: string }>} */
export const GUIDES = {
  withhold: { title: "Withholding", question: "Nodes vote for a block, then refuse to serve it." },
  hide: {
    title: "A hidden block",
    question: "A client tries to commit a block that it hardly sends.",
  },
  miscode: { title: "A miscoded block", question: "A client commits data that breaks the code." },
  stall: {
    title: "A stall that succeeds",
    question: "On an unsafe deployment, started beside this one.",
  },
};

/**
 * What a node did in the trial that is shown. Each has its own shape, so none rests on colour.
 * @type {Record<string, { glyph: string, label: string, brief?: string }>}
 */
export const MARKS = {
  waiting: { glyph: "…", label: "waiting" },
  voted: { glyph: "✓", label: "voted" },
  "no-vote": { glyph: "–", label: "no vote" },
  "bad-vote": { glyph: "!", label: "bad vote", brief: "bad" },
  served: { glyph: "▲", label: "served" },
  silent: { glyph: "○", label: "silent" },
  caught: { glyph: "✕", label: "caught" },
};

/**
 * `isHarm` marks the outcomes that the oracle exists to prevent.
 * @type {Record<Outcome, { glyph: string, label: string, headline: string, isHarm?: boolean }>}
 */
export const OUTCOMES = {
  committed: { glyph: "✓", label: "committed", headline: "The block is on the chain" },
  retrieved: { glyph: "✓", label: "came back", headline: "The block came back" },
  "not-committed": { glyph: "⊘", label: "not committed", headline: "The block was not committed" },
  "incorrect-coding": {
    glyph: "⚑",
    label: "convicted",
    headline: "The block is proved to be miscoded",
  },
  stalled: { glyph: "✕", label: "stalled", headline: "The block is stalled", isHarm: true },
  equivocated: {
    glyph: "≠",
    label: "equivocated",
    headline: "One commitment gave two blocks",
    isHarm: true,
  },
};
