// @ts-check
// A run on a true time axis: calibrated and raw oktas, nights, and what was observed.

import { clock, HOUR, moment, weekday } from "./clock.js";
import { h, percent, show, svg } from "./dom.js";

/**
 * @typedef {{ valid_time: string, lead_hours: number, pmf: number[], raw_pmf: number[], p_clear: number, p_overcast: number,
 *   most_likely_okta: number, calibrated: boolean }} Lead
 * @typedef {{ valid_time: string, okta: number }} Observation
 * @typedef {{ start: number, end: number }} Span
 * @typedef {{ top: number, height: number }} Panel
 */

const [FORECAST, RAW, OBSERVED] = [{ top: 62, height: 170 }, { top: 248, height: 60 }, { top: 322, height: 20 }];
const HEIGHT = 350;
const [WIDTH, MARGINS] = [930, 150];
/** A narrower chart scrolls, since bars under this many pixels cannot be read or touched. */
const NARROWEST_BAR = 20;
const WIDEST_BAR_HOURS = 6;
const OKTAS = [0, 1, 2, 3, 4, 5, 6, 7, 8];

/** @param {{ valid_time: string }} item */
const timeOf = (item) => Date.parse(item.valid_time);
/** @param {number[]} pmf */
const clearIn = (pmf) => pmf[0] + pmf[1] + pmf[2];
/** @type {(x: number, y: number, content: string | number, more?: object) => Node} */
const text = (x, y, content, more = {}) => svg("text", { x, y, "text-anchor": "middle", ...more }, String(content));
/** @type {(items: { valid_time: string }[]) => number} The shortest step between them, in hours. */
const stepOf = (items) => Math.min(WIDEST_BAR_HOURS, ...items.slice(1).map((item, at) => (timeOf(item) - timeOf(items[at])) / HOUR));

/** @type {(x: number, width: number, panel: Panel, pmf: number[]) => Node[]} */
function stack(x, width, { top, height }, pmf) {
  let y = top + height;
  const bars = pmf.map((p, okta) => svg("rect", { class: `okta${okta}`, x: x - width / 2, width, y: (y -= p * height), height: p * height }));
  return [...bars, svg("path", { class: "clear-mark", d: `M${x - width / 2} ${top + height * (1 - clearIn(pmf))}h${width}` })];
}

/** @type {(span: Span, xOf: (time: number) => number) => (Node | false)[][]} */
function timeAxis({ start, end }, xOf) {
  const quarter = HOUR / 4;
  const every = [3, 6, 12, 24].find((hours) => xOf(hours * HOUR) - xOf(0) >= 34) ?? 24;
  // Some zones are a quarter of an hour off the others.
  const times = Array.from({ length: (end - start) / quarter }, (_, at) => (Math.ceil(start / quarter) + at) * quarter);
  const ticks = times.filter((time) => clock(time).endsWith(":00") && parseInt(clock(time)) % every === 0);
  const firstMidnight = ticks.find((time) => clock(time) === "00:00") ?? end;
  /** @param {number} time */
  const date = (time) => xOf(end) - xOf(time) > 80 && text(xOf(time) + 4, 14, weekday(time), { class: "label", "text-anchor": "start" });
  return [[xOf(firstMidnight) > 84 && date(start)], ...ticks.map((time) => [
    xOf(time) > 8 && xOf(end) - xOf(time) > 8 && text(xOf(time), 33, clock(time).slice(0, 2)),
    clock(time) === "00:00" && svg("path", { class: "axis", d: `M${xOf(time)} 2v18` }),
    clock(time) === "00:00" && date(time),
  ])];
}

/** @param {boolean} calibrated */
function scale(calibrated) {
  /** @type {(y: number, content: string) => Node} */
  const label = (y, content) => text(68, y + 4, content, { "text-anchor": "end", class: "label" });
  const { top, height } = FORECAST;
  return svg("svg", { class: "chart scale", width: 72, height: HEIGHT, "aria-hidden": true },
    label(top - 12, "Clear, %"), label(top + 0.25 * height, calibrated ? "Calibrated" : "No model"),
    [0, 50, 100].map((share) => text(68, top + 8 + (height - 8) * (1 - share / 100), `${share} %`, { "text-anchor": "end" })),
    label(RAW.top + RAW.height / 2, "Raw"), label(OBSERVED.top + OBSERVED.height / 2, "Observed"));
}

/** @param {Lead} lead */
const inWords = (lead) =>
  `${moment(lead.valid_time)}: ${percent(lead.p_clear)} clear, ${percent(lead.p_overcast)} overcast, likeliest okta ${lead.most_likely_okta}. ` +
  `The raw forecast says ${percent(clearIn(lead.raw_pmf))} clear.`;

/**
 * @param {Span} span
 * @param {{ leads: Lead[], observations: Observation[], nights: Span[], now: number }} data
 */
export function meteogram(span, { leads, observations, nights, now }) {
  const [hours, step] = [(span.end - span.start) / HOUR, stepOf(leads)];
  const perHour = Math.max(Math.min(WIDTH, innerWidth - MARGINS) / hours, NARROWEST_BAR / step);
  /** @param {number} time */
  const xOf = (time) => (perHour * (time - span.start)) / HOUR;
  const [bar, box] = [0.86 * step * perHour, Math.min(20, perHour * Math.max(1, stepOf(observations)))];
  const cursor = svg("rect", { class: "cursor", y: FORECAST.top - 22, height: RAW.top + RAW.height - FORECAST.top + 25, width: bar + 4 });
  const chart = svg("svg", { class: "chart", width: hours * perHour, height: HEIGHT, "aria-hidden": true },
    nights.map(({ start, end }) => svg("rect", { class: "night", x: xOf(start), width: xOf(end) - xOf(start), y: 20, height: HEIGHT })),
    timeAxis(span, xOf),
    leads.map((lead) => svg("g", {},
      text(xOf(timeOf(lead)), FORECAST.top - 8, Math.round(100 * lead.p_clear), { class: "label" }),
      stack(xOf(timeOf(lead)), bar, FORECAST, lead.pmf), stack(xOf(timeOf(lead)), bar, RAW, lead.raw_pmf))),
    observations.map((seen) => [
      svg("rect", { class: `okta${Math.min(seen.okta, 8)}`, x: xOf(timeOf(seen)) - box / 2, width: box, y: OBSERVED.top, height: OBSERVED.height, rx: 3 }),
      box >= 9 && text(xOf(timeOf(seen)), OBSERVED.top + 14, seen.okta > 8 ? "×" : seen.okta, { class: seen.okta > 4 ? "light" : "label" }),
    ]),
    now < span.end && [svg("path", { class: "now", d: `M${xOf(now)} ${FORECAST.top}V${HEIGHT}` }), text(xOf(now) + 5, OBSERVED.top + 14, "now", { "text-anchor": "start" })],
    cursor);

  const readout = h("p", { class: "readout", "aria-hidden": true });
  const frame = h("div", { class: "scroll", tabindex: 0, role: "slider", "aria-label": "Forecast time", "aria-valuemin": 0, "aria-valuemax": leads.length - 1 }, chart);
  let chosen = 0;
  /** @param {number} index */
  function choose(index) {
    chosen = Math.max(0, Math.min(leads.length - 1, index));
    cursor.setAttribute("x", xOf(timeOf(leads[chosen])) - bar / 2 - 2);
    [frame.ariaValueNow, frame.ariaValueText] = [chosen, inWords(leads[chosen])];
    show(readout, inWords(leads[chosen]));
  }
  frame.addEventListener("keydown", (/** @type {KeyboardEvent} */ event) => {
    const move = { ArrowLeft: -1, ArrowRight: 1, Home: -leads.length, End: leads.length }[event.key];
    if (!move) return;
    event.preventDefault();
    choose(chosen + move);
    cursor.scrollIntoView({ block: "nearest", inline: "center" });
  });
  for (const name of ["pointermove", "click"]) {
    chart.addEventListener(name, (/** @type {MouseEvent} */ event) => {
      const distances = leads.map((lead) => Math.abs(xOf(timeOf(lead)) + chart.getBoundingClientRect().left - event.clientX));
      choose(distances.indexOf(Math.min(...distances)));
    });
  }
  choose(leads.findIndex((lead) => timeOf(lead) >= now));

  /** @type {(style: string, name: string) => Node} */
  const swatch = (style, name) => h("span", { class: "swatch" }, svg("svg", { viewBox: "0 0 1 1" }, svg("rect", { class: style, width: 1, height: 1 })), name);
  return h("figure", { class: "meteogram" },
    h("div", { class: "panes" }, scale(leads.some((lead) => lead.calibrated)), frame), readout,
    h("p", { class: "legend" }, "Oktas:", OKTAS.map((okta) => swatch(`okta${okta}`, String(okta))), swatch("night", "night"),
      h("span", { class: "muted" }, "Below the black mark: clear, 0–2 oktas")));
}
