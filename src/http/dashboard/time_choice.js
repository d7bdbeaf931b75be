// @ts-check
// The chance of a clear sky at every station, at a time that the user chooses.

import { get, inSource } from "./api.js";
import { chanceLegend, doubts } from "./chance.js";
import { HOUR, moment, zone } from "./clock.js";
import { h, show } from "./dom.js";
import { field, keepFresh } from "./widgets.js";

/**
 * @typedef {{ id: string, init_time: string, lead_hours: number[], p_clear: number[], calibrated: boolean, note_codes: string[] }} Run
 * @typedef {{ share: number, doubts: string[] }} Chance
 */

/** A lead speaks for no time that is further away. */
const REACH = 3 * HOUR;
const REFRESH_SECONDS = 120;

/** @param {Run} run */
const timesOf = (run) => run.lead_hours.map((hours) => Date.parse(run.init_time) + hours * HOUR);

async function latestRuns() {
  /** @type {Run[]} */
  const runs = [];
  for (let offset = 0; offset != null; ) {
    const page = await get("/v1/forecasts/latest", inSource({ as_of: "now", offset }));
    runs.push(...page.stations);
    offset = page.next_offset;
  }
  return runs;
}

/**
 * A slider that calls `chosen` with each station's chance, at once and whenever it moves or the runs change.
 * @param {(chances: Map<string, Chance>) => void} chosen
 * @param {AbortSignal} leaving
 */
export async function timeChoice(chosen, leaving) {
  const [slider, label] = [h("input", { type: "range", value: 0, oninput: choose }), h("span")];
  const element = h("div", { class: "time-choice" }, field(label, slider), chanceLegend());
  /** @type {[Run[], number[]]} */
  let [runs, times] = [[], []];
  function choose() {
    const time = times[slider.value];
    slider.ariaValueText = moment(time);
    show(label, "Chance of a clear sky on ", h("strong", {}, moment(time)), ` (${zone()})`);
    chosen(new Map(runs.flatMap((run) => {
      const distances = timesOf(run).map((own) => Math.abs(own - time));
      const nearest = Math.min(...distances);
      return nearest <= REACH ? [[run.id, { share: run.p_clear[distances.indexOf(nearest)], doubts: doubts(run) }]] : [];
    })));
  }
  async function refresh() {
    runs = await latestRuns();
    const [before, all] = [times[slider.value] ?? 0, [...new Set(runs.flatMap(timesOf))].sort((a, b) => a - b)];
    const coming = all.filter((time) => time > Date.now() - HOUR);
    times = coming.length > 0 ? coming : all;
    [slider.max, element.hidden] = [times.length - 1, times.length === 0];
    slider.value = times.findIndex((time) => time >= before);
    if (times.length > 0) choose();
  }
  await refresh();
  keepFresh(leaving, refresh, REFRESH_SECONDS);
  return element;
}
