// @ts-check
// A run's quantiles of sunlight under the clear-sky curve, and what the meter showed.

import { moment } from "./clock.js";
import { amount, svg } from "./dom.js";
import { swatch, text, timeline, timeOf } from "./timeline.js";

/**
 * @typedef {{ clear_sky: number, mean: number, quantiles: number[] }} Sunlight
 * @typedef {{ valid_time: string, sunlight: Sunlight }} Lead
 * @typedef {{ valid_time: string, sunlight?: number }} Observation
 * @typedef {import("./timeline.js").Span} Span
 */

export const LEVELS = "0.1,0.25,0.5,0.75,0.9";
const PANEL = { top: 48, height: 220 };

/** @param {Lead} lead */
export function sunlightInWords({ valid_time, sunlight: { clear_sky, quantiles: [low, , median, , high] } }) {
  if (clear_sky === 0) return `${moment(valid_time)}: night.`;
  return `The hour until ${moment(valid_time)}: ${amount(median)}, and with 80 % chance ${amount(low)} to ${amount(high)}. ` +
    `A clear sky gives ${amount(clear_sky)}.`;
}

/** @param {number} highest The top of an axis with four round steps. */
function ceilingOver(highest) {
  const power = 10 ** Math.floor(Math.log10(highest));
  return power * ([1.2, 1.6, 2, 3, 4, 6, 8].find((step) => step * power >= highest) ?? 10);
}

/**
 * @param {Span} span
 * @param {{ leads: Lead[], observations: Observation[], nights: Span[], now: number }} data
 */
export function sunlightChart(span, data) {
  const { leads, observations } = data;
  const values = [...leads.flatMap(({ sunlight }) => [sunlight.clear_sky, ...sunlight.quantiles]), ...observations.map((seen) => seen.sunlight ?? 0)];
  const ceiling = ceilingOver(Math.max(...values) || 1);
  /** @param {number} value */
  const yOf = (value) => PANEL.top + PANEL.height * (1 - value / ceiling);
  const ticks = [0, 1, 2, 3, 4].map((step) => (step * ceiling) / 4);

  /** @param {(time: number) => number} xOf */
  function marks(xOf) {
    /** @param {(sunlight: Sunlight) => number} of */
    const points = (of) => leads.map((lead) => `${xOf(timeOf(lead))},${yOf(of(lead.sunlight))}`);
    /** @type {(style: string, low: number, high: number) => Node} */
    const band = (style, low, high) =>
      svg("polygon", { class: style, points: [...points((own) => own.quantiles[low]), ...points((own) => own.quantiles[high]).reverse()].join(" ") });
    return [
      ticks.map((tick) => svg("path", { class: tick ? "grid" : "axis", d: `M0 ${yOf(tick)}H${xOf(span.end)}` })),
      band("wide-interval", 0, 4),
      band("narrow-interval", 1, 3),
      svg("polyline", { class: "clear-sky", points: points((own) => own.clear_sky).join(" ") }),
      svg("polyline", { class: "median", points: points((own) => own.quantiles[2]).join(" ") }),
      observations.map((seen) => svg("circle", { class: "measured", r: 3, cx: xOf(timeOf(seen)), cy: yOf(seen.sunlight ?? 0) })),
    ];
  }
  return timeline(span, data, {
    height: 300,
    narrowest: 6,
    cursor: PANEL,
    labels: ticks.map((tick) => text(68, yOf(tick) + 4, amount(tick), { "text-anchor": "end" })),
    inWords: sunlightInWords,
    marks,
    legend: ["In the meter's unit:", swatch("clear-sky", "clear sky"), swatch("median", "median"), swatch("narrow-interval", "50 % interval"),
      swatch("wide-interval", "80 % interval"), swatch("measured", "measured"), swatch("night", "night")],
  });
}
