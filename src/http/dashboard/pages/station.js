// @ts-check
// One station: the answer, the meteogram, and what they rest on.

import { get, inSource, methodNames } from "../api.js";
import { observedOktas } from "../charts.js";
import { HOUR, moment, useZone, zone, zones } from "../clock.js";
import { amount, count, day, h, percent } from "../dom.js";
import { downloadForm } from "../downloads.js";
import { meteogram } from "../meteogram.js";
import { cards, summaryOf } from "../outlook.js";
import { choice, preferenceControls, preferences } from "../preferences.js";
import { stationStatus } from "../status.js";
import { LEVELS, sunlightChart } from "../sunlight.js";
import { facts, failure, keepFresh, link, notice, redraw, section, table } from "../widgets.js";
import { alertForm } from "./alerts.js";
import { creditLines } from "./feeds.js";
import { recordSection } from "./record.js";
import { KIND_NAMES, truthSection } from "./truth.js";

/**
 * @typedef {import("../outlook.js").Outlook} Outlook
 * @typedef {import("../meteogram.js").Lead & import("../sunlight.js").Lead & { notes: string[], method: string, model_id: number | null,
 *   quantiles: { q10: number, q90: number } }} Prediction
 * @typedef {{ id: string, default_method: string }} Source
 * @typedef {{ forecasts: number, pairs: number, observations: number, obscured: number, models: number, warnings: string[],
 *   first_valid_time: string | null, last_valid_time: string | null, okta_counts: number[] }} Data
 */

const PAST_HOURS = 9;
const LONGEST_HOURS = 744;
const REFRESH_SECONDS = 20;

/** @param {Prediction[]} predictions */
function leadTable(predictions) {
  const rows = predictions.map((p) => [
    moment(p.valid_time), `${p.lead_hours} h`, percent(p.p_clear), percent(p.p_overcast), String(p.most_likely_okta),
    `${p.quantiles.q10}–${p.quantiles.q90}`, p.model_id ? link("models", p.model_id, `${p.method} #${p.model_id}`) : p.method,
  ]);
  return h("details", {}, h("summary", {}, "As a table"),
    table("Forecast by lead", ["Time", "Lead", "Clear", "Overcast", "Likeliest okta", "80 % range", "Model"], rows));
}

/** @param {Prediction[]} predictions */
function sunlightTable(predictions) {
  const rows = predictions.filter((p) => p.sunlight.clear_sky > 0)
    .map(({ valid_time, sunlight }) => [moment(valid_time), ...[...sunlight.quantiles, sunlight.mean, sunlight.clear_sky].map(amount)]);
  return h("details", {}, h("summary", {}, "As a table"),
    table("Forecast by lead", ["The hour until", "10 %", "25 %", "50 %", "75 %", "90 %", "Mean", "Clear sky"], rows));
}

/** @param {Outlook} outlook Only a blend's has `runs`, and its `init_time` is the hour of issue. */
function origin({ init_time, run_age_hours, runs, last_observation }) {
  const age = `${count(run_age_hours)} h old`;
  const observed = last_observation ? `, and observations up to ${moment(last_observation)}` : "";
  if (!runs) return h("p", { class: "muted" }, `From the run of ${moment(init_time)}, which is ${age}${observed}.`);
  /** @param {string} input */
  const starts = (input) => runs.filter((run) => run.source === input).map((run) => moment(run.init_time)).join("; ");
  return [
    h("p", { class: "muted" }, `Issued on ${moment(init_time)} from these runs, of which the newest is ${age}${observed}:`),
    h("ul", { class: "muted" }, [...new Set(runs.map((run) => run.source))].map((input) => h("li", {}, `${input}: ${starts(input)}`))),
  ];
}

/** @type {(path: string, method: string) => Promise<any>} All that the forecast's view shows. */
async function loadForecast(path, method) {
  /** @type {(asOf: string) => Promise<Outlook>} */
  const outlookAt = (asOf) => get(`${path}/outlook`, inSource({ method, ...preferences(), as_of: asOf }));
  const [outlook, forecast] = await Promise.all([outlookAt("now"), get(`${path}/forecast`, inSource({ method, as_of: "now", levels: LEVELS }))]);
  /** @type {number[]} */
  const times = forecast.predictions.map((/** @type {Prediction} */ p) => Date.parse(p.valid_time));
  // In steps, so that an unchanged forecast is not drawn again at every refresh.
  const now = Math.floor(Date.now() / (HOUR / 6)) * (HOUR / 6);

  // A run that is over, or far ahead, is shown whole.
  const isCurrent = times[0] - 24 * HOUR < now && now < times[times.length - 1];
  const span = { start: isCurrent ? (Math.floor(now / HOUR) - PAST_HOURS) * HOUR : times[0] - 4 * HOUR, end: times[times.length - 1] + 4 * HOUR };
  const until = Math.min(span.end, now);
  const hours = Math.max(1, Math.min(LONGEST_HOURS, Math.floor((until - span.start) / HOUR)));
  const [earlier, { observations }] = await Promise.all([
    // It only shades the past nights, and a blend has none from before its first run was known.
    outlookAt(new Date(isCurrent ? span.start : outlook.init_time).toISOString())
      .catch((error) => (error.problem?.status === 404 ? { periods: [] } : Promise.reject(error))),
    get(`${path}/observations`, { hours, as_of: new Date(until).toISOString() }),
  ]);
  const nights = [...earlier.periods, ...outlook.periods].flatMap(({ kind, start, end }) =>
    (kind === "night" && start && end ? [{ start: Date.parse(start), end: Date.parse(end) }] : []));
  return { outlook, predictions: forecast.predictions, credits: forecast.credits ?? [], span, observations, nights, now };
}

/**
 * @param {{ outlook: Outlook, predictions: Prediction[], credits: any[], span: import("../timeline.js").Span, observations: any[],
 *   nights: import("../timeline.js").Span[], now: number }} loaded
 */
function forecastView({ outlook, predictions, credits, span, ...rest }) {
  const leads = predictions.filter((p) => Date.parse(p.valid_time) > span.start + HOUR);
  const notes = new Set(leads.flatMap((prediction) => prediction.notes));
  notes.delete("this source holds simulated data");
  const isSunlight = predictions.every((p) => p.sunlight);
  return [
    summaryOf(outlook),
    h("p", { class: "muted" }, `Times are in ${zone()}.`),
    cards(outlook, outlook.truth === "sunlight" ? "day" : "night"),
    h("h2", {}, "Hour by hour"),
    (isSunlight ? sunlightChart : meteogram)(span, { leads, ...rest }),
    outlook.truth !== "sunlight" && cards(outlook, "day"),
    origin(outlook),
    notes.size > 0 && h("div", { class: "notice" }, h("ul", {}, [...notes].map((note) => h("li", {}, note)))),
    (isSunlight ? sunlightTable : leadTable)(predictions),
    creditLines(credits),
  ];
}

/**
 * @param {{ id: string, time_zone: string | null }} station
 * @param {Source} source
 * @param {AbortSignal} leaving
 */
async function forecastSections({ id, time_zone }, source, leaving) {
  const [path, view] = [`/v1/stations/${encodeURIComponent(id)}`, h("div")];
  const choices = { method: source.default_method, zone: time_zone ?? "UTC" };
  let [latest, shown] = [0, ""];
  async function refresh() {
    const [ticket, loaded] = [++latest, await loadForecast(path, choices.method)];
    const state = JSON.stringify([loaded, choices, preferences()]);
    if (ticket !== latest || state === shown || leaving.aborted) return;
    useZone(choices.zone);
    redraw(view, forecastView(loaded));
    shown = state;
  }
  const load = () => refresh().catch((error) => {
    redraw(view, failure(error));
    shown = "";
  });
  const [record] = await Promise.all([recordSection(id, source), load()]);
  keepFresh(leaving, () => Promise.all([refresh(), record.refresh()]), REFRESH_SECONDS);

  /** @param {"method" | "zone"} name */
  const keep = (name) => (/** @type {string} */ value) => {
    choices[name] = value;
    load();
  };
  const controls = h("div", { class: "row" },
    preferenceControls(() => Promise.all([load(), record.refresh()])),
    choice("Time zone", [...new Set([choices.zone, ...zones()])], choices.zone, keep("zone")),
    choice("Method", await methodNames(), choices.method, keep("method")));
  const downloads = downloadForm("Save this forecast:", `${path}/forecast`, () => ({ method: choices.method }));
  return [section(null, view, controls, downloads), record.element];
}

/**
 * @param {Data} data
 * @param {string} truth
 */
function dataSection(data, truth) {
  const totals = facts([
    ["Forecasts", count(data.forecasts)], ["Pairs", count(data.pairs)], ["Observations", count(data.observations)],
    ["Sky obscured", count(data.obscured)], ["Local models", count(data.models)],
    ["Forecasts for", data.first_valid_time && `${day(data.first_valid_time)} to ${day(data.last_valid_time)}`],
  ]);
  return section("Data", data.warnings.map(notice),
    h("div", { class: "figures" }, totals, data.observations > data.obscured && observedOktas(data.okta_counts, truth === "sunlight")));
}

/** @param {{ id: string, source: Source, leaving: AbortSignal, render: () => void }} visit */
export async function stationPage({ id, source, leaving, render }) {
  const path = `/v1/stations/${encodeURIComponent(id)}`;
  const station = await get(path, inSource());
  /** @type {(value: number | null, sides: string) => string | false} */
  const degrees = (value, sides) => value != null && `${Math.abs(value).toFixed(2)}° ${sides[Number(value < 0)]}`;
  const place = [station.name && station.id, degrees(station.latitude, "NS"), degrees(station.longitude, "EW"), station.elevation != null && `${station.elevation} m`,
    station.data.okta_kinds.length > 0 && `calibrated on ${KIND_NAMES[station.truth]}`];
  const forecast = station.last_run
    ? [forecastSections(station, source, leaving), station.latitude != null && alertForm(station)]
    : [section("Forecast", h("p", {}, `Source ${source.id} has no forecast for this station.`))];
  return [
    h("h1", {}, station.name ?? station.id), h("p", { class: "muted" }, place.filter(Boolean).join(" · ")),
    await Promise.all([...forecast, stationStatus(id, leaving)]), dataSection(station.data, station.truth),
    truthSection(station, render),
  ];
}
