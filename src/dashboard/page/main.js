// Asks the server how things stand, again and again, and has each part of the page draw that.

/** @import { Act, Snapshot, Trial } from "./types" */

import { post, readSnapshot, readTrial } from "./api.js";
import { drawControls, startControls } from "./controls.js";
import { drawCosts } from "./costs.js";
import { byId, setText } from "./dom.js";
import { sentence } from "./format.js";
import { drawGrid, startInspector } from "./grid.js";
import { drawLayers } from "./layers.js";
import { drawLog, drawTrials } from "./lists.js";
import { startSelection } from "./selection.js";
import { countFaulty, drawNotices, drawSummary } from "./summary.js";
import { drawVerdict } from "./verdict.js";
import { drawVotes } from "./votes.js";

/** The pause between two reads while something happens, and while nothing does. */
const BRISK_MILLISECONDS = 120;
const CALM_MILLISECONDS = 1000;
/** How long reads stay brisk after a click or a job, whose effects the server then asks about. */
const AFTERMATH_MILLISECONDS = 1500;

/** @type {Snapshot | null} */
let snapshot = null;
/** @type {Trial | null} */
let trial = null;
/** @type {number | null} The trial that is to be shown. */
let shown = null;
let briskUntil = 0;
/** Ends the pause before the next read. */
let wake = () => {};

/** @param {string} reason Empty to take the last one away. */
function complain(reason) {
  byId("complaint").hidden = !reason;
  setText("complaint-text", reason && sentence(reason));
}

function hurry() {
  briskUntil = performance.now() + AFTERMATH_MILLISECONDS;
  wake();
}

/** @param {number | null} id */
function show(id) {
  shown = id;
  hurry();
}

/** @type {Act} */
async function act(path, body) {
  complain("");
  try {
    const started = await post(path, body);
    show(started ?? shown);
  } catch (error) {
    complain(error instanceof Error ? error.message : `${error}`);
    hurry();
  }
}

/** A new trial is shown, whichever tab started it. */
async function read() {
  const fresh = await readSnapshot();
  if (snapshot && fresh.instance !== snapshot.instance) location.reload();
  const newest = fresh.trials[0]?.id ?? null;
  if (newest !== (snapshot?.trials[0]?.id ?? null)) shown = newest;
  snapshot = fresh;

  const heading = fresh.trials.find(({ id }) => id === shown);
  if (!heading) {
    trial = null;
  } else if (trial?.id !== heading.id || trial.revision !== heading.revision) {
    trial = await readTrial(heading.id);
  }
  if (fresh.trials.some(({ activity }) => activity)) hurry();
}

/** @param {Snapshot} now */
function draw(now) {
  drawNotices(now);
  drawSummary(now);
  // Another epoch's trial is of other nodes.
  const isOfTheseNodes = trial?.is_beside || trial?.epoch === now.epoch;
  drawGrid(now.cluster.nodes, isOfTheseNodes ? trial : null);
  drawVerdict(trial, countFaulty(now) > 0);
  drawVotes(trial);
  drawLayers(trial);
  drawCosts(trial);
  drawLog(now.cluster.chain.entries, act);
  drawTrials(now.trials, trial?.id ?? null, show);
  drawControls(now, act);
}

/** A hidden tab reads nothing, so that the server can leave the nodes in peace. */
async function keepReading() {
  for (;;) {
    if (!document.hidden || !snapshot) {
      const isAnswered = await read().then(
        () => true,
        () => false,
      );
      if (isAnswered && snapshot) draw(snapshot);
      else drawNotices(null);
    }
    // A large cluster's answers are long, and would take time from what is being measured.
    const brisk = Math.max(BRISK_MILLISECONDS, (snapshot?.site.nodes ?? 0) / 2);
    const pause = performance.now() < briskUntil ? brisk : CALM_MILLISECONDS;
    await new Promise((resolve) => {
      wake = () => resolve(null);
      setTimeout(wake, pause);
    });
  }
}

startSelection();
startInspector();
startControls(act, complain);
byId("retrieve").addEventListener("click", () => act(`get/${trial?.commitment}`));
byId("measure").addEventListener("click", () => act(`trials/${trial?.id}/measure`));
byId("stop").addEventListener("click", () => act("stop"));
byId("back").addEventListener("click", () => show(null));
byId("dismiss").addEventListener("click", () => complain(""));
document.addEventListener("visibilitychange", hurry);
keepReading();
