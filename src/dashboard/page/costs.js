// A dispersal's measured bytes and seconds, beside the other schemes and the floor.

/** @import { Cost, Measured, Trial } from "./types" */

import { byId, hint, html, redraw } from "./dom.js";
import { bytes, time } from "./format.js";

/** @type {Record<string, string>} */
const BASELINES = { replication: "full copies", floor: "the floor" };

/**
 * @param {number | null | undefined} value
 * @param {(value: number) => string} format
 * @returns {HTMLElement}
 */
function figure(value, format) {
  return html("td", { class: "figure" }, typeof value === "number" ? format(value) : "");
}

/**
 * @param {string} name
 * @param {Pick<Cost, "bytes" | "link_seconds" | "run" | "remark">} cost
 * @param {number} most The bytes of the longest bar.
 * @param {string} look
 * @returns {HTMLElement}
 */
function drawRow(name, cost, most, look) {
  const length = cost.run?.wire ?? cost.bytes;
  const bar = html("span", { class: cost.run ? "bar measured" : "bar" });
  bar.style.width = `${(100 * (length ?? 0)) / most}%`;
  const row = html("tr", { class: look }, html("th", { scope: "row" }, name));
  if (length === null) {
    const remark = cost.remark ?? "";
    row.append(html("td", { colspan: 5, class: "remark", title: remark }, remark));
    return row;
  }
  row.append(
    html("td", { class: "bars" }, bar),
    figure(cost.bytes, bytes),
    figure(cost.link_seconds, time),
  );
  if (cost.remark)
    row.append(html("td", { colspan: 2, class: "remark", title: cost.remark }, cost.remark));
  else row.append(figure(cost.run?.wire, bytes), figure(cost.run?.commit_seconds, time));
  return row;
}

/**
 * @param {Trial} trial
 * @param {Measured} own
 * @returns {HTMLElement}
 */
function drawTable({ costs, site }, own) {
  const most = Math.max(1, own.wire, ...costs.map((cost) => cost.run?.wire ?? cost.bytes ?? 0));
  /** @type {(text: string, span?: number) => HTMLElement} */
  const heading = (text, span = 1) => html("th", { scope: "col", colspan: span }, text);
  const groups = [html("td", { colspan: 2 }), heading("computed", 2), heading("measured", 2)];
  const columns = ["bytes", "at 100 Mbit", "bytes", "to commit"].map((text) => heading(text));
  const ownCost = { bytes: null, link_seconds: null, run: own, remark: null };
  const rows = costs.map((cost) => {
    const look = cost.name === site.scheme ? "current" : cost.name in BASELINES ? "baseline" : "";
    return drawRow(BASELINES[cost.name] ?? cost.name, cost, most, look);
  });
  const widths = html(
    "colgroup",
    {},
    html("col", { class: "names" }),
    html("col"),
    html("col", { class: "figures", span: 4 }),
  );
  const head = html(
    "thead",
    {},
    html("tr", { class: "groups" }, ...groups),
    html("tr", {}, html("td", { colspan: 2 }), ...columns),
  );
  const body = html("tbody", {}, drawRow("this dispersal", ownCost, most, "own"), ...rows);
  return html("table", {}, widths, head, body);
}

/**
 * @param {Trial} trial
 * @returns {string} How to read the table.
 */
function footnote({ costs, client }) {
  if (costs.length === 0) return "Planning the other schemes…";
  const parts = [
    "A scheme is a way to code a block and deal it out. The floor is the least that any could send.",
  ];
  if (client !== "honest") parts.push("An attacker can send less, by leaving nodes out.");
  if (costs.some((cost) => cost.run)) {
    parts.push("The schemes were measured on nodes in the dashboard’s own process, with no disk.");
  }
  return parts.join(" ");
}

/** @param {Trial | null} trial */
export function drawCosts(trial) {
  const wire = trial?.put?.wire ?? null;
  const own = wire === null ? null : { wire, commit_seconds: trial?.put?.commit_seconds ?? null };
  byId("measure").hidden = !trial?.costs.length;
  const help =
    "After a dispersal, its bytes and seconds appear here, beside what the other schemes would " +
    "send and the least that any could.";
  redraw(byId("costs"), [trial?.id, own, trial?.costs], () =>
    trial && own ? [drawTable(trial, own), hint(footnote(trial))] : [hint(help)],
  );
}
