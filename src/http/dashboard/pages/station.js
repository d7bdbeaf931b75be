// @ts-check
// One station: the answer, the meteogram, and what they rest on.

import { get, inSource, methodNames, post } from "../api.js";
import { observedOktas } from "../charts.js";
import { HOUR, moment, zone, zones } from "../clock.js";
import { count, day, h, percent, show } from "../dom.js";
import { meteogram } from "../meteogram.js";
import { outlookView } from "../outlook.js";
import { stationStatus } from "../status.js";
import { facts, failure, field, form, link, notice, section, select, table } from "../widgets.js";
import { creditLines } from "./feeds.js";

/**
 * @typedef {import("../outlook.js").Outlook} Outlook
 * @typedef {import("../meteogram.js").Lead & { notes: string[], method: string, model_id: number | null,
 *   quantiles: { q10: number, q90: number } }} Prediction
 * @typedef {{ id: string, default_method: string }} Source
 * @typedef {{ forecasts: number, pairs: number, observations: number, obscured: number, models: number, warnings: string[],
 *   first_valid_time: string | null, last_valid_time: string | null, okta_counts: number[] }} Data
 */

const PAST_HOURS = 9;
const LONGEST_HOURS = 744;
const TWILIGHTS = [["sunset", "sunset"], ["civil", "civil dusk, 6°"], ["nautical", "nautical dusk, 12°"], ["astronomical", "full darkness, 18°"]];

/** @param {Prediction[]} predictions */
function leadTable(predictions) {
  const rows = predictions.map((p) => [
    moment(p.valid_time), `${p.lead_hours} h`, percent(p.p_clear), percent(p.p_overcast), String(p.most_likely_okta),
    `${p.quantiles.q10}–${p.quantiles.q90}`, p.model_id ? link("models", p.model_id, `${p.method} #${p.model_id}`) : p.method,
  ]);
  return h("details", {}, h("summary", {}, "As a table"),
    table("Forecast by lead", ["Time", "Lead", "Clear", "Overcast", "Likeliest okta", "80 % range", "Model"], rows));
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

/**
 * @param {string} path
 * @param {{ method: string, twilight: string }} choices
 */
async function forecastView(path, { method, twilight }) {
  /** @type {(asOf: string) => Promise<Outlook>} */
  const outlookAt = (asOf) => get(`${path}/outlook`, inSource({ method, twilight, as_of: asOf }));
  const [outlook, forecast] = await Promise.all([outlookAt("now"), get(`${path}/forecast`, inSource({ method, as_of: "now" }))]);
  /** @type {Prediction[]} */
  const predictions = forecast.predictions;
  const [now, times] = [Date.now(), predictions.map((p) => Date.parse(p.valid_time))];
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
  const leads = predictions.filter((_, at) => times[at] > span.start + HOUR);
  const notes = new Set(leads.flatMap((prediction) => prediction.notes));
  notes.delete("this source holds simulated data");
  return [
    outlookView(outlook), meteogram(span, { leads, observations, nights, now }), origin(outlook),
    notes.size > 0 && h("div", { class: "notice" }, h("ul", {}, [...notes].map((note) => h("li", {}, note)))),
    leadTable(predictions), creditLines(forecast.credits ?? []),
  ];
}

/**
 * @param {string} path
 * @param {Source} source
 */
async function forecastSection(path, source) {
  const [view, choices] = [h("div"), { method: source.default_method, twilight: localStorage.twilight ?? "nautical" }];
  let latest = 0;
  async function load() {
    const ticket = ++latest;
    const content = await forecastView(path, choices).catch(failure);
    if (ticket === latest) show(view, content);
  }
  /** @type {(label: string, options: unknown[], chosen: string, keep: (value: string) => void) => Node} */
  const choice = (label, options, chosen, keep) => field(label, select(label, options, chosen, {
    onchange: (/** @type {{ target: HTMLSelectElement }} */ { target }) => {
      keep(target.value);
      load();
    },
  }));
  const controls = h("div", { class: "row" },
    choice("Night begins at", TWILIGHTS, choices.twilight, (value) => (choices.twilight = localStorage.twilight = value)),
    choice("Time zone", [...new Set([...zones(), zone()])], zone(), (value) => (localStorage.timeZone = value)),
    choice("Method", await methodNames(), choices.method, (value) => (choices.method = value)));
  await load();
  return section(null, view, controls);
}

/**
 * @param {string} id
 * @param {Source} source
 */
async function recordSection(id, source) {
  const { jobs: [latest] } = await get("/v1/jobs", inSource({ kind: "report", status: "succeeded", limit: 1 }));
  const buttons = [["backtest", "Verify it on its history"], ["live", "Verify what was issued"]]
    .map(([value, label]) => h("button", { class: "quiet", name: "kind", value }, label));
  /** @param {FormData} data */
  async function verify(data) {
    const job = await post("/v1/reports", inSource(), { kind: data.get("kind"), methods: ["raw", source.default_method], stations: [id] });
    location.hash = `#/jobs/${job.id}`;
  }
  return section("Can these odds be trusted?",
    h("p", {}, "A report sets past forecasts for this station beside what was observed. ", latest && [link("reports", latest.id, "The latest report"), " lists its record by station."]),
    form(null, buttons, verify));
}

/** @param {Data} data */
function dataSection(data) {
  const totals = facts([
    ["Forecasts", count(data.forecasts)], ["Pairs", count(data.pairs)], ["Observations", count(data.observations)],
    ["Sky obscured", count(data.obscured)], ["Local models", count(data.models)],
    ["Forecasts for", data.first_valid_time && `${day(data.first_valid_time)} to ${day(data.last_valid_time)}`],
  ]);
  return section("Data", data.warnings.map(notice),
    h("div", { class: "figures" }, totals, data.observations > data.obscured && observedOktas(data.okta_counts)));
}

/** @param {{ id: string, source: Source, leaving: AbortSignal }} visit */
export async function stationPage({ id, source, leaving }) {
  const path = `/v1/stations/${encodeURIComponent(id)}`;
  const station = await get(path, inSource());
  /** @type {(value: number | null, sides: string) => string | false} */
  const degrees = (value, sides) => value != null && `${Math.abs(value).toFixed(2)}° ${sides[Number(value < 0)]}`;
  const place = [station.name && station.id, degrees(station.latitude, "NS"), degrees(station.longitude, "EW"), station.elevation != null && `${station.elevation} m`];
  const forecast = station.last_run
    ? [forecastSection(path, source), recordSection(id, source)]
    : [section("Forecast", h("p", {}, `Source ${source.id} has no forecast for this station.`))];
  return [
    h("h1", {}, station.name ?? station.id), h("p", { class: "muted" }, place.filter(Boolean).join(" · ")),
    await Promise.all([...forecast, stationStatus(id, leaving)]), dataSection(station.data),
  ];
}
