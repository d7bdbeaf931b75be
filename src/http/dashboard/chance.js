// @ts-check
// The chance of a clear sky, which has the same colours and the same marks on every page.

import { h, percent } from "./dom.js";

const SHADES = ["chance0", "chance1", "chance2", "chance3", "chance4"];

/** @param {number | null | undefined} share */
export const shadeOf = (share) => (share == null ? "unknown" : SHADES[Math.min(SHADES.length - 1, Math.floor(share * SHADES.length))]);

/** @param {number | null} share No forecast is certain. */
export const chance = (share) => (share === 0 ? "<1 %" : share === 1 ? ">99 %" : percent(share)).replace(" ", "\u00a0");

/** @param {{ calibrated: boolean, note_codes?: string[] }} forecast Why its numbers are to be doubted. */
export const doubts = ({ calibrated, note_codes = [] }) => [...(note_codes.includes("stale_run") ? ["stale"] : []), ...(calibrated ? [] : ["uncalibrated"])];

/** @param {string[]} words */
export const marks = (words) => words.map((word) => [" ", h("span", { class: "mark" }, word)]);

export const chanceLegend = () =>
  h("p", { class: "legend" }, SHADES.map((shade, at) => h("span", {}, h("span", { class: `dot ${shade}` }), `${20 * at}–${20 * at + 20} %`)));
