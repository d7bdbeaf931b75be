// @ts-check
// What the charts of a run share: a true time axis, the nights, and a cursor that reads out one lead.

import { clock, HOUR, weekday } from "./clock.js";
import { h, show, svg } from "./dom.js";

/**
 * @typedef {{ start: number, end: number }} Span
 * @typedef {{ valid_time: string }} Timed
 * @typedef {{ top: number, height: number }} Panel
 */

const [WIDTH, MARGINS] = [930, 150];
const WIDEST_STEP_HOURS = 6;

/** @param {Timed} item */
export const timeOf = (item) => Date.parse(item.valid_time);
/** @type {(x: number, y: number, content: string | number, more?: object) => Node} */
export const text = (x, y, content, more = {}) => svg("text", { x, y, "text-anchor": "middle", ...more }, String(content));
/** @type {(items: Timed[]) => number} The shortest step between them, in hours. */
export const stepOf = (items) => Math.min(WIDEST_STEP_HOURS, ...items.slice(1).map((item, at) => (timeOf(item) - timeOf(items[at])) / HOUR));
/** @type {(style: string, name: string) => Node} */
export const swatch = (style, name) =>
  h("span", { class: "swatch" }, svg("svg", { viewBox: "0 0 1 1" }, svg("rect", { class: style, width: 1, height: 1 })), name);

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

/**
 * A chart that would give a lead fewer than `narrowest` pixels scrolls instead.
 * @template {Timed} Lead
 * @param {Span} span
 * @param {{ leads: Lead[], nights: Span[], now: number }} data
 * @param {{ height: number, narrowest: number, cursor: Panel, labels: Node[], inWords: (lead: Lead) => string,
 *   marks: (xOf: (time: number) => number, perHour: number) => unknown[], legend: unknown[] }} chart
 */
export function timeline(span, { leads, nights, now }, { height, narrowest, cursor: panel, labels, inWords, marks, legend }) {
  const [hours, step] = [(span.end - span.start) / HOUR, stepOf(leads)];
  const perHour = Math.max(Math.min(WIDTH, innerWidth - MARGINS) / hours, narrowest / step);
  /** @param {number} time */
  const xOf = (time) => (perHour * (time - span.start)) / HOUR;
  const width = 0.86 * step * perHour + 4;
  const cursor = svg("rect", { class: "cursor", y: panel.top, height: panel.height, width });
  const chart = svg("svg", { class: "chart", width: hours * perHour, height, "aria-hidden": true },
    nights.map(({ start, end }) => svg("rect", { class: "night", x: xOf(start), width: xOf(end) - xOf(start), y: 20, height })),
    timeAxis(span, xOf),
    marks(xOf, perHour),
    now < span.end && [svg("path", { class: "now", d: `M${xOf(now)} 62V${height}` }), text(xOf(now) + 5, height - 14, "now", { "text-anchor": "start" })],
    cursor);

  const readout = h("p", { class: "readout", "aria-hidden": true });
  const frame = h("div", { class: "scroll", tabindex: 0, role: "slider", "aria-label": "Forecast time", "aria-valuemin": 0, "aria-valuemax": leads.length - 1 }, chart);
  let chosen = 0;
  /** @param {number} index */
  function choose(index) {
    chosen = Math.max(0, Math.min(leads.length - 1, index));
    cursor.setAttribute("x", xOf(timeOf(leads[chosen])) - width / 2);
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

  const scale = svg("svg", { class: "chart scale", width: 72, height, "aria-hidden": true }, labels);
  return h("figure", { class: "meteogram" }, h("div", { class: "panes" }, scale, frame), readout, h("p", { class: "legend" }, legend));
}
