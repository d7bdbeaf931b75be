// @ts-check
// The coming days and nights, as cards.

import { chance, doubts, marks, shadeOf } from "./chance.js";
import { clock, dateAs } from "./clock.js";
import { amount, h, percent, svg } from "./dom.js";
import { clearEvent } from "./preferences.js";

/**
 * @typedef {{ phase: string, illuminated: number, rise: string | null, set: string | null, up_at_midnight: boolean,
 *   moonless_hours: number | null }} Moon
 * @typedef {{ kind: "day" | "night", date: string, start: string | null, end: string | null, under_way: boolean, hours: number,
 *   p_clear_throughout: number | null, p_clear_sometime: number | null, p_clear_for_hours?: number, clear_hours: number | null,
 *   best_start: string | null, best_end: string | null, p_clear_best: number | null, note: string | null, calibrated: boolean,
 *   moon?: Moon, sunlight?: { clear_sky: number, quantiles: number[] } }} Period
 * @typedef {{ station: string, name: string | null, source: string, time_zone: string, summary: string, truth: string,
 *   init_time: string, run_age_hours: number, runs?: { source: string, init_time: string }[], note_codes: string[],
 *   last_observation: string | null, periods: Period[] }} Outlook
 */

/** @param {Period} period */
export const chanceOf = (period) => period.p_clear_for_hours ?? period.p_clear_throughout;
/** @type {(outlook: Outlook, period: Period) => string[]} */
export const doubtsOf = ({ note_codes }, { calibrated }) => doubts({ calibrated, note_codes });
/** @param {string} words */
export const asSentence = (words) => `${words[0].toUpperCase()}${words.slice(1)}.`;

/** @param {Moon} moon Its lit side is on the right while it waxes, as seen from the north. */
function moonIcon({ phase, illuminated }) {
  const side = /waning|last/.test(phase) ? -1 : 1;
  const lit = `M0 -8A8 8 0 0 1 0 8A${8 * Math.abs(1 - 2 * illuminated)} 8 0 0 ${Number(illuminated > 0.5)} 0 -8`;
  return svg("svg", { class: "moon", viewBox: "-9 -9 18 18", "aria-hidden": true }, svg("circle", { r: 8 }), svg("path", { d: lit, transform: `scale(${side} 1)` }));
}

/** @param {Moon} moon */
function moonLines(moon) {
  const events = Object.entries({ rises: moon.rise, sets: moon.set })
    .flatMap(([verb, time]) => (time ? [[time, `${verb} ${clock(time)}`]] : [])).sort().map(([, words]) => words);
  return h("div", { class: "moon-facts" },
    h("p", {}, moonIcon(moon), `${asSentence(moon.phase).slice(0, -1)}, ${percent(moon.illuminated).replace(" ", "\u00a0")}`),
    h("p", {}, `Moon ${events.join(", ") || (moon.up_at_midnight ? "stays up" : "stays down")}`),
    moon.moonless_hours != null && h("p", {}, `${moon.moonless_hours.toFixed(1)} h without moon`));
}

/** @type {(period: Period, marked: unknown) => unknown} */
function figures(period, marked) {
  const { best_start, best_end, clear_hours, sunlight } = period;
  if (sunlight) {
    return [
      h("p", { class: "headline" }, h("strong", {}, amount(sunlight.quantiles[1])), " ", period.under_way ? "still to come" : "in all", marked),
      h("p", {}, `${amount(sunlight.quantiles[0])} to ${amount(sunlight.quantiles[2])} with 80 % chance`),
      h("p", {}, `${amount(sunlight.clear_sky)} under a clear sky`),
    ];
  }
  return clear_hours != null && [
    h("p", { class: `headline ${shadeOf(chanceOf(period))}` }, h("strong", {}, chance(chanceOf(period))), " ", clearEvent(), marked),
    period.p_clear_for_hours != null && h("p", {}, `${chance(period.p_clear_throughout)} throughout`),
    h("p", {}, `${clear_hours.toFixed(0)} of ${period.hours.toFixed(0)} hours clear`),
    h("p", {}, best_start && best_end ? `Best ${clock(best_start)}–${clock(best_end)}: ${chance(period.p_clear_best)}` : "No window is likely"),
  ];
}

/** @type {(outlook: Outlook, period: Period) => Node} */
function card(outlook, period) {
  const { kind, date, start, end } = period;
  const length = start && end && ((Date.parse(end) - Date.parse(start)) / 3_600_000).toFixed(1);
  return h("li", {},
    h("h3", {}, dateAs(date, { weekday: "long", day: "numeric", month: "short" })),
    start && end && h("small", {}, `${clock(start)}–${clock(end)}, ${length} h ${kind === "night" ? "dark" : "light"}`, period.under_way && ", under way"),
    figures(period, marks(doubtsOf(outlook, period))),
    period.note && h("p", {}, asSentence(period.note)),
    period.moon && moonLines(period.moon));
}

/** @param {Outlook} outlook */
export const summaryOf = ({ summary, note_codes }) =>
  h("p", { class: "answer" }, summary.split(/(?<=\.) /).map((sentence, at) =>
    h("span", {}, sentence.replaceAll(" %", "\u00a0%"), at === 0 && marks(doubts({ calibrated: true, note_codes })), " ")));

/** @type {(outlook: Outlook, kind: "day" | "night") => unknown} */
export function cards(outlook, kind) {
  const [periods, title] = [outlook.periods.filter((period) => period.kind === kind), kind === "night" ? "Nights" : "Days"];
  return periods.length > 0 && [h("h2", {}, title), h("ul", { class: "periods", "aria-label": title }, periods.map((period) => card(outlook, period)))];
}
