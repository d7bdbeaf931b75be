// @ts-check
// The chance of a clear sky at every station, at a time that the user chooses.

import { get, inSource } from "./api.js";
import { HOUR, moment } from "./clock.js";
import { h, show } from "./dom.js";
import { field } from "./widgets.js";

/** @typedef {{ id: string, init_time: string, lead_hours: number[], p_clear: number[] }} Run */

/** A lead speaks for no time that is further away. */
const REACH = 3 * HOUR;
/** From no chance to a sure one, in the okta colours, whose lightness alone tells the order. */
const SHADES = ["okta8", "okta6", "okta4", "okta2", "okta0"];

/** @param {number | undefined} chance */
export const shadeOf = (chance) => (chance == null ? "unknown" : SHADES[Math.min(SHADES.length - 1, Math.floor(chance * SHADES.length))]);

/** @param {Run} run */
const timesOf = (run) => run.lead_hours.map((hours) => Date.parse(run.init_time) + hours * HOUR);

/**
 * A slider that calls `chosen` with each station's chance, at once and whenever it moves.
 * @param {(chances: Map<string, number>) => void} chosen
 */
export async function timeChoice(chosen) {
  /** @type {Run[]} */
  const runs = [];
  for (let offset = 0; offset != null; ) {
    const page = await get("/v1/forecasts/latest", inSource({ as_of: "now", offset }));
    runs.push(...page.stations);
    offset = page.next_offset;
  }
  const all = [...new Set(runs.flatMap(timesOf))].sort((a, b) => a - b);
  const coming = all.filter((time) => time > Date.now() - HOUR);
  const times = coming.length > 0 ? coming : all;
  if (times.length === 0) return null;

  const [slider, label] = [h("input", { type: "range", max: times.length - 1, value: 0, oninput: choose }), h("span")];
  function choose() {
    const time = times[slider.value];
    slider.ariaValueText = moment(time);
    show(label, "Chance of a clear sky on ", h("strong", {}, moment(time)));
    chosen(new Map(runs.flatMap((run) => {
      const distances = timesOf(run).map((own) => Math.abs(own - time));
      const nearest = Math.min(...distances);
      return nearest <= REACH ? [[run.id, run.p_clear[distances.indexOf(nearest)]]] : [];
    })));
  }
  choose();
  const swatch = (/** @type {string} */ shade, /** @type {number} */ at) => h("span", {}, h("span", { class: `dot ${shade}` }), `${20 * at}–${20 * at + 20} %`);
  return h("div", { class: "time-choice" }, field(label, slider), h("p", { class: "legend" }, SHADES.map(swatch)));
}
