import { get, inSource, methodNames } from "../api.js";
import { clearSkyLines, observedOktas, oktaStacks } from "../charts.js";
import { count, day, h, minute, percent, show } from "../dom.js";
import { stationStatus } from "../status.js";
import { creditLines } from "./feeds.js";
import { facts, failure, field, link, notice, section, select, table } from "../widgets.js";

function forecastView({ predictions, credits = [] }) {
  const notes = new Set(predictions.flatMap((prediction) => prediction.notes));
  notes.delete("this source holds simulated data");
  const row = (p) => [
    minute(p.valid_time), `${p.lead_hours} h`, percent(p.p_clear), percent(p.p_overcast), String(p.most_likely_okta),
    `${p.quantiles.q10}–${p.quantiles.q90}`, p.model_id ? link("models", p.model_id, `${p.method} #${p.model_id}`) : p.method,
  ];
  const title = predictions.some((prediction) => prediction.calibrated) ? "Calibrated" : "Not calibrated: no model answered";
  return [
    notes.size > 0 && h("div", { class: "notice" }, h("ul", {}, [...notes].map((note) => h("li", {}, note)))),
    h("div", { class: "figures three" },
      oktaStacks(title, predictions, (p) => p.pmf), oktaStacks("Raw ensemble", predictions, (p) => p.raw_pmf), clearSkyLines(predictions)),
    table("Forecast by lead", ["Valid (UTC)", "Lead", "Clear", "Overcast", "Likeliest okta", "80 % range", "Model"], predictions.map(row)),
    creditLines(credits),
  ];
}

async function forecastSection(path, station, source) {
  if (!station.last_run) return section("Forecast", h("p", {}, `Source ${source.id} has no forecast for this station.`));
  const view = h("div");
  const load = async (method) => show(view, await get(`${path}/forecast`, inSource({ method })).then(forecastView, failure));
  const choice = select("method", await methodNames(), source.default_method, { onchange: (event) => load(event.target.value) });
  await load(source.default_method);
  return section(`Run of ${minute(station.last_run)} UTC`, field("Method", choice), view);
}

function dataSection({ data }) {
  const totals = facts([
    ["Forecasts", count(data.forecasts)], ["Pairs", count(data.pairs)], ["Observations", count(data.observations)],
    ["Sky obscured", count(data.obscured)], ["Local models", count(data.models)],
    ["Forecasts for", data.first_valid_time && `${day(data.first_valid_time)} to ${day(data.last_valid_time)}`],
  ]);
  return section("Data", data.warnings.map(notice),
    h("div", { class: "figures" }, totals, data.observations > data.obscured && observedOktas(data.okta_counts)));
}

export async function stationPage({ id, source, leaving }) {
  const path = `/v1/stations/${encodeURIComponent(id)}`;
  const station = await get(path, inSource());
  const degrees = (value, [positive, negative]) => value != null && `${Math.abs(value).toFixed(2)}° ${value < 0 ? negative : positive}`;
  const place = [station.name && station.id, degrees(station.latitude, "NS"), degrees(station.longitude, "EW"), station.elevation != null && `${station.elevation} m`];
  return [
    h("h1", {}, station.name ?? station.id), h("p", { class: "muted" }, place.filter(Boolean).join(" · ")),
    await forecastSection(path, station, source), await stationStatus(id, leaving), dataSection(station),
  ];
}
