// @ts-check
// The coming days and nights, as cards.

import { clock } from "./clock.js";
import { h, percent } from "./dom.js";

/**
 * @typedef {{ kind: "day" | "night", date: string, start: string | null, end: string | null, under_way: boolean, hours: number,
 *   p_clear_throughout: number | null, p_clear_sometime: number | null, clear_hours: number | null,
 *   best_start: string | null, best_end: string | null, p_clear_best: number | null, note: string | null }} Period
 * @typedef {{ summary: string, init_time: string, run_age_hours: number, runs?: { source: string, init_time: string }[],
 *   last_observation: string | null, periods: Period[] }} Outlook
 */

const CARDS = 4;

/** @param {number | null} share No forecast is certain. */
const chance = (share) => (share === 0 ? "<1 %" : share === 1 ? ">99 %" : percent(share)).replace(" ", "\u00a0");

/** @param {Period} period */
function card(period) {
  const { kind, date, start, end, best_start, best_end, clear_hours } = period;
  const name = new Date(date).toLocaleDateString("en-GB", { weekday: "long", timeZone: "UTC" });
  return h("li", { class: kind },
    h("h3", {}, kind === "night" ? `${name} night` : name),
    start && end && h("small", {}, `${period.under_way ? "now" : clock(start)} to ${clock(end)}`),
    clear_hours != null && [
      h("p", {}, h("strong", {}, chance(period.p_clear_throughout)), " ", h("span", {}, "clear throughout")),
      h("p", {}, `${chance(period.p_clear_sometime)} at some time`),
      h("p", {}, `${clear_hours.toFixed(0)} of ${period.hours.toFixed(0)} hours clear`),
      best_start && best_end && h("p", {}, `Best ${clock(best_start)}–${clock(best_end)}: ${chance(period.p_clear_best)}`),
    ],
    period.note && h("p", {}, period.note[0].toUpperCase(), period.note.slice(1), "."));
}

/** @param {Outlook} outlook */
export const outlookView = ({ summary, periods }) => [
  h("p", { class: "answer" }, summary.split(/(?<=\.) /).map((sentence) => h("span", {}, sentence.replaceAll(" %", "\u00a0%"), " "))),
  periods.length > 0 && h("ul", { class: "periods" }, periods.slice(0, CARDS).map(card)),
];
