// @ts-check
// What a station is calibrated on, and the settings of its instrument.

import { inSource, request } from "../api.js";
import { h } from "../dom.js";
import { field, form, section, select } from "../widgets.js";

/**
 * @typedef {{ id: string, truth: string, clear_at: number | null, overcast_at: number | null, train_from: string | null,
 *   data: { okta_kinds: string[], suggested?: { clear_at: number, overcast_at: number } } }} Station
 */

/** @type {Record<string, string>} */
export const KIND_NAMES = { total: "total cloud cover", metar: "METAR", sensor: "its own sensor", sunlight: "its own sunlight meter" };

/** @param {FormData} data */
function settingsIn(data) {
  /** @param {string} name */
  const reading = (name) => (data.get(name) ? Number(data.get(name)) : null);
  const from = data.get("train_from");
  return { truth: data.get("truth"), clear_at: reading("clear_at"), overcast_at: reading("overcast_at"), train_from: from ? `${from}:00Z` : null };
}

/**
 * @param {Station} station
 * @param {() => void} saved
 */
export function truthSection(station, saved) {
  const { okta_kinds: kinds, suggested } = station.data;
  /** @type {(label: string, name: "clear_at" | "overcast_at") => Node} */
  const reading = (label, name) => field(label, h("input", { name, type: "number", step: "any", value: station[name] }));
  const controls = [
    h("div", { class: "row" },
      field("Calibrate on", select("truth", [...new Set([station.truth, ...kinds])].map((kind) => [kind, KIND_NAMES[kind]]), station.truth)),
      kinds.includes("sensor") && [reading("Reading when clear", "clear_at"), reading("Reading when overcast", "overcast_at")],
      field("No observation before (UTC)", h("input", { name: "train_from", type: "datetime-local", value: station.train_from?.slice(0, 16) }))),
    suggested && h("p", { class: "muted" }, `The sensor's log suggests ${suggested.clear_at} when clear, and ${suggested.overcast_at} when overcast.`),
  ];
  /** @param {FormData} data */
  async function save(data) {
    const changes = Object.entries(settingsIn(data)).filter(([name, value]) => value !== stored[name]);
    await request(`/v1/stations/${encodeURIComponent(station.id)}`, inSource(), { method: "PATCH", body: JSON.stringify(Object.fromEntries(changes)) });
    saved();
  }
  const settings = form(controls, h("button", { class: "quiet" }, "Save"), save);
  /** @type {Record<string, unknown>} */
  const stored = settingsIn(new FormData(settings));
  return section("What it is calibrated on", h("p", {}, "A change trains the models again. No observation is lost, so it can be undone."), settings);
}
