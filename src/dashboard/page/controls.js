// The buttons and the form that change the cluster.

/** @import { Act, Change, Snapshot } from "./types" */

import { button, byId, html, redraw, setText, typed } from "./dom.js";
import { bytes } from "./format.js";
import { choose, chooseAtRandom, chosenNodes, range, whyNone } from "./selection.js";
import { CLIENT_MODES, GUIDES, LINK_CHANGES, NODE_MODES } from "./words.js";

const SIZES = [10_000, 100_000, 1_000_000, 10_000_000];
const DEFAULT_SIZE = 1_000_000;
const TOOL_HELP = "Select nodes, then give them a mode or change their link.";

const size = typed("size", HTMLSelectElement);
const client = typed("client", HTMLSelectElement);
const file = typed("file", HTMLInputElement);

/** @type {Snapshot | null} */
let latest = null;

/**
 * @param {Snapshot} snapshot
 * @param {Act} act
 */
export function drawControls(snapshot, act) {
  latest = snapshot;
  const { site, cluster, guides, longest_block: longest } = snapshot;
  for (const fieldset of document.querySelectorAll("fieldset")) {
    fieldset.disabled = cluster.access !== "open";
  }

  redraw(byId("guides"), guides, () =>
    guides.map(({ name, obstacle }) => {
      const guide = button(
        { id: `guide-${name}`, class: "guide job" },
        () => act(`guides/${name}`),
        html("strong", {}, GUIDES[name]?.title ?? name),
        html("span", {}, obstacle ?? GUIDES[name]?.question ?? ""),
      );
      guide.toggleAttribute("disabled", obstacle !== null);
      return guide;
    }),
  );
  redraw(size, longest, () => {
    const sizes = new Set(SIZES.map((length) => Math.min(length, longest)));
    const usual = Math.min(DEFAULT_SIZE, longest);
    const options = [...sizes].map(
      (length) =>
        new Option(`${bytes(length)}, random`, `${length}`, length === usual, length === usual),
    );
    return [...options, new Option("a file…", "file")];
  });
  redraw(client, site.has_shards, () =>
    Object.entries(CLIENT_MODES).map(([name, { needsShards }]) => {
      const isUnfit = Boolean(needsShards) && !site.has_shards;
      const option = new Option(isUnfit ? `${name} (fingerprints only)` : name, name);
      option.disabled = isUnfit;
      return option;
    }),
  );
  drawForm();
  setText("choose-f", `${site.faulty} at random`);

  // These keep the focus while a job runs, and the server says why it starts no second one.
  const isBusy = snapshot.trials.some((trial) => trial.activity);
  for (const starter of document.querySelectorAll(".job")) starter.ariaDisabled = `${isBusy}`;
}

function drawForm() {
  file.hidden = size.value !== "file";
  file.required = !file.hidden;
  setText("client-help", CLIENT_MODES[client.value]?.help ?? "");
}

/**
 * @param {Act} act
 * @param {(reason: string) => void} complain
 */
function disperse(act, complain) {
  const chosen = file.hidden ? undefined : file.files?.[0];
  const longest = latest?.longest_block ?? 0;
  if (!chosen) {
    act(`put/${client.value}/random/${size.value}`);
  } else if (chosen.size > longest) {
    complain(`the dashboard takes files of at most ${bytes(longest)}, and this one is larger`);
  } else {
    act(`put/${client.value}/file/${encodeURIComponent(chosen.name)}`, chosen);
  }
}

/**
 * Listens to the controls that never change.
 * @param {Act} act
 * @param {(reason: string) => void} complain
 */
export function startControls(act, complain) {
  const everyNode = () => range(0, (latest?.site.nodes ?? 1) - 1);
  /** @type {(nodes: number[], change: Change) => void} */
  const apply = (nodes, change) => {
    if (nodes.length === 0) return complain(whyNone());
    act("faults", JSON.stringify({ nodes, ...change }));
    choose([]);
  };
  /** @type {(id: string, label: string, help: string, change: Change) => HTMLElement} */
  const tool = (id, label, help, change) => {
    const element = button(
      { id, "aria-description": help },
      () => apply(chosenNodes(), change),
      label,
    );
    for (const kind of ["pointerenter", "focus"]) {
      element.addEventListener(kind, () => setText("tool-help", help));
    }
    return element;
  };
  for (const [mode, { help }] of Object.entries(NODE_MODES)) {
    byId("modes").append(tool(`mode-${mode}`, mode, help, { mode }));
  }
  for (const { id, label, help, change } of LINK_CHANGES) {
    byId("links").append(tool(`link-${id}`, label, help, change));
  }
  setText("tool-help", TOOL_HELP);

  byId("heal-all").addEventListener("click", () =>
    apply(everyNode(), { mode: "honest", link: {} }),
  );
  byId("choose-all").addEventListener("click", () => choose(everyNode()));
  byId("choose-none").addEventListener("click", () => choose([]));
  byId("choose-f").addEventListener("click", () => chooseAtRandom(latest?.site.faulty ?? 0));
  byId("put-form").addEventListener("change", drawForm);
  byId("put-form").addEventListener("submit", (event) => {
    event.preventDefault();
    disperse(act, complain);
  });
}
