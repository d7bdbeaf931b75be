// @ts-check
// A source's settings. Only those that the user changes are sent.

import { get, methodNames, request } from "../api.js";
import { h } from "../dom.js";
import { field, form, methodChoice, notice, section, select } from "../widgets.js";

/** @typedef {{ id: string, methods: string[], blend: string[], ignored_inputs: string[], [setting: string]: any }} Source */

/** @type {[name: string, label: string, least: number, most: number][]} */
const NUMBERS = [
  ["window_years", "Years to learn from", 1, 30],
  ["min_pairs", "Pairs for a model", 10, 100000],
  ["min_seasonal_pairs", "Pairs for a season's", 10, 100000],
  ["retrain_after_days", "Days to wait for observations", 0, 180],
];
/** @type {[name: string, label: string][]} */
const SWITCHES = [["obscured_as_overcast", "Count an obscured sky as overcast"], ["simulated", "The data are simulated"]];

/**
 * @param {string} name
 * @param {string} label
 * @param {boolean} checked
 */
const checkbox = (name, label, checked, value = "on") =>
  h("label", { class: "choice" }, h("input", { type: "checkbox", name, value, checked }), label);

/** @param {FormData} data */
function settingsIn(data) {
  const [from, keep] = [data.get("train_from"), data.get("keep_years")];
  return {
    methods: data.getAll("methods"),
    default_method: data.get("default_method"),
    train_from: from ? `${from}:00Z` : null,
    keep_years: keep ? Number(keep) : null,
    ignored_inputs: data.getAll("ignored_inputs"),
    blend: String(data.get("blend")).split(",").map((name) => name.trim()).filter(Boolean),
    available_after_hours: Number(data.get("available_after_hours")),
    ...Object.fromEntries(NUMBERS.map(([name]) => [name, Number(data.get(name))])),
    ...Object.fromEntries(SWITCHES.map(([name]) => [name, data.has(name)])),
  };
}

/** @param {Source} source */
async function controls(source) {
  /** @type {string[]} */
  const inputs = (await get("/openapi.json", {})).components.schemas.Ingredient.enum;
  /** @param {...unknown} children */
  const row = (...children) => h("div", { class: "row" }, children);
  return [
    h("h2", {}, "What the schedule trains"),
    await methodChoice(source.methods, /** @type {any} */ (["raw"])),
    row(field("Default method", select("default_method", await methodNames(), source.default_method))),
    h("h2", {}, "What it learns from"),
    row(NUMBERS.map(([name, label, min, max]) => field(label, h("input", { name, type: "number", min, max, required: true, value: source[name] }))),
      field("No pair before (UTC)", h("input", { name: "train_from", type: "datetime-local", value: source.train_from?.slice(0, 16) }))),
    row(SWITCHES.map(([name, label]) => checkbox(name, label, source[name]))),
    h("details", { open: source.ignored_inputs.length > 0 }, h("summary", {}, "Feature groups that pooled and auto do not use"),
      row(inputs.map((input) => checkbox("ignored_inputs", input, source.ignored_inputs.includes(input), input)))),
    h("h2", {}, "Blends"),
    row(field("Blend of", h("input", { name: "blend", placeholder: "none, or gefs, ifs", value: source.blend.join(", ") })),
      h("small", {}, "A blend is made from the sources named here, and takes no forecasts of its own.")),
    row(field("Hours until a run is known", h("input", { name: "available_after_hours", type: "number", min: 0, max: 2400, step: "any", value: source.available_after_hours })),
      h("small", {}, "A blend that has this source as an input waits so long after a run's start before it uses the run.")),
    h("h2", {}, "What is kept"),
    row(field("Years before this one", h("input", { name: "keep_years", type: "number", min: 1, max: 100, placeholder: "all", value: source.keep_years })),
      h("small", {}, "Anything older is deleted for good.")),
  ];
}

/** @param {{ source: Source }} visit */
export async function settingsPage({ source }) {
  /** @param {FormData} data */
  async function save(data) {
    const chosen = settingsIn(data);
    const changes = Object.entries(chosen).filter(([name, value]) => JSON.stringify(value) !== JSON.stringify(saved[name]));
    const reply = await request(`/v1/sources/${source.id}`, {}, { method: "PATCH", body: JSON.stringify(Object.fromEntries(changes)) });
    const { warnings = [] } = await reply.json();
    saved = chosen;
    return [h("p", {}, changes.length ? `Saved: ${changes.map(([name]) => name).join(", ")}.` : "Nothing was changed."), warnings.map(notice)];
  }
  const settings = form(await controls(source), h("button", {}, "Save"), save);
  /** @type {Record<string, unknown>} */
  let saved = settingsIn(new FormData(settings));
  return [h("h1", {}, "Settings"), h("div", { class: "settings" }, section(null, settings))];
}
