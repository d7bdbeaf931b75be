// @ts-check
// How a source or a station stands, in the server's words.

import { get, inSource } from "./api.js";
import { h, show } from "./dom.js";
import { keepFresh, section } from "./widgets.js";

/** @typedef {{ summary: Record<string, string[]> }} Status */

/** @type {[key: string, title: string, isWarning: boolean][]} */
const PARTS = [
  ["problems", "Problems", true],
  ["answers", "Answers", false],
  ["data", "Data", false],
  ["feeds", "Feeds", false],
  ["lacking", "Lacking", false],
  ["out_of_date", "Out of date", true],
  ["unpaired", "Never paired", true],
  ["skill", "Skill", false],
  ["next", "Next", false],
];
const REFRESH_SECONDS = 5;

/**
 * @param {string} sentence
 * @returns {(string | Node)[]} Its parts, with those in backticks as code.
 */
const withCode = (sentence) => sentence.split("`").map((part, at) => (at % 2 ? h("code", {}, part) : part));

/** @param {string[]} lines */
export const sentences = (lines) => lines.map((line) => h("p", {}, withCode(line)));

/** @param {Status} status */
function statusList({ summary }) {
  const parts = PARTS.filter(([key]) => summary[key].length > 0);
  return h("dl", { class: "status" }, parts.map(([key, title, isWarning]) =>
    h("div", { class: isWarning && "warning" }, h("dt", {}, title), h("dd", {}, sentences(summary[key])))));
}

/**
 * A section that follows the status until the user leaves the page.
 * @param {string | null} title
 * @param {string} path
 * @param {object} query
 * @param {AbortSignal} leaving
 */
async function statusSection(title, path, query, leaving) {
  const holder = h("div");
  let shown = "";
  async function refresh() {
    /** @type {Status} */
    const status = await get(path, query);
    if (JSON.stringify(status.summary) !== shown) show(holder, statusList(status));
    shown = JSON.stringify(status.summary);
  }
  await refresh();
  keepFresh(leaving, refresh, REFRESH_SECONDS);
  return section(title, holder);
}

/**
 * @param {string} id
 * @param {AbortSignal} leaving
 */
export const stationStatus = (id, leaving) =>
  statusSection("Status", `/v1/stations/${encodeURIComponent(id)}/status`, inSource(), leaving);

/** @param {{ source: { id: string }, leaving: AbortSignal }} visit */
export async function statusPage({ source, leaving }) {
  return [h("h1", {}, "Status"), await statusSection(null, `/v1/sources/${source.id}/status`, {}, leaving)];
}
