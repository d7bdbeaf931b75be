// @ts-check
// A run's calibrated and raw oktas, and what was observed.

import { moment } from "./clock.js";
import { h, percent, svg } from "./dom.js";
import { stepOf, swatch, text, timeline, timeOf } from "./timeline.js";

/**
 * @typedef {{ valid_time: string, lead_hours: number, pmf: number[], raw_pmf: number[], p_clear: number, p_overcast: number,
 *   most_likely_okta: number, calibrated: boolean }} Lead
 * @typedef {{ valid_time: string, okta: number }} Observation
 * @typedef {import("./timeline.js").Span} Span
 * @typedef {import("./timeline.js").Panel} Panel
 */

const [FORECAST, RAW, OBSERVED] = [{ top: 62, height: 170 }, { top: 248, height: 60 }, { top: 322, height: 20 }];
/** Bars under this many pixels cannot be read or touched. */
const NARROWEST_BAR = 20;
const OKTAS = [0, 1, 2, 3, 4, 5, 6, 7, 8];

/** @param {number[]} pmf */
const clearIn = (pmf) => pmf[0] + pmf[1] + pmf[2];

/** @type {(x: number, width: number, panel: Panel, pmf: number[]) => Node[]} */
function stack(x, width, { top, height }, pmf) {
  let y = top + height;
  const bars = pmf.map((p, okta) => svg("rect", { class: `okta${okta}`, x: x - width / 2, width, y: (y -= p * height), height: p * height }));
  return [...bars, svg("path", { class: "clear-mark", d: `M${x - width / 2} ${top + height * (1 - clearIn(pmf))}h${width}` })];
}

/** @param {boolean} calibrated */
function labels(calibrated) {
  /** @type {(y: number, content: string) => Node} */
  const label = (y, content) => text(68, y + 4, content, { "text-anchor": "end", class: "label" });
  const { top, height } = FORECAST;
  return [
    label(top - 12, "Clear, %"),
    label(top + 0.25 * height, calibrated ? "Calibrated" : "No model"),
    ...[0, 50, 100].map((share) => text(68, top + 8 + (height - 8) * (1 - share / 100), `${share} %`, { "text-anchor": "end" })),
    label(RAW.top + RAW.height / 2, "Raw"),
    label(OBSERVED.top + OBSERVED.height / 2, "Observed"),
  ];
}

/** @param {Lead} lead */
const inWords = (lead) =>
  `${moment(lead.valid_time)}: ${percent(lead.p_clear)} clear, ${percent(lead.p_overcast)} overcast, likeliest okta ${lead.most_likely_okta}. ` +
  `The raw forecast says ${percent(clearIn(lead.raw_pmf))} clear.`;

/**
 * @param {Span} span
 * @param {{ leads: Lead[], observations: Observation[], nights: Span[], now: number }} data
 */
export function meteogram(span, data) {
  const { leads, observations } = data;
  /** @type {(xOf: (time: number) => number, perHour: number) => unknown[]} */
  function marks(xOf, perHour) {
    const [bar, box] = [0.86 * stepOf(leads) * perHour, Math.min(20, perHour * Math.max(1, stepOf(observations)))];
    return [
      leads.map((lead) =>
        svg("g", {},
          text(xOf(timeOf(lead)), FORECAST.top - 8, Math.round(100 * lead.p_clear), { class: "label" }),
          stack(xOf(timeOf(lead)), bar, FORECAST, lead.pmf),
          stack(xOf(timeOf(lead)), bar, RAW, lead.raw_pmf))),
      observations.map((seen) => [
        svg("rect", { class: `okta${Math.min(seen.okta, 8)}`, x: xOf(timeOf(seen)) - box / 2, width: box, y: OBSERVED.top, height: OBSERVED.height, rx: 3 }),
        box >= 9 && text(xOf(timeOf(seen)), OBSERVED.top + 14, seen.okta > 8 ? "×" : seen.okta, { class: seen.okta > 4 ? "light" : "dark" }),
      ]),
    ];
  }
  return timeline(span, data, {
    height: 350,
    narrowest: NARROWEST_BAR,
    cursor: { top: FORECAST.top - 22, height: RAW.top + RAW.height - FORECAST.top + 25 },
    labels: labels(leads.some((lead) => lead.calibrated)),
    inWords,
    marks,
    legend: ["Oktas:", OKTAS.map((okta) => swatch(`okta${okta}`, String(okta))), swatch("night", "night"),
      h("span", { class: "muted" }, "Below the black mark: clear, 0–2 oktas")],
  });
}
