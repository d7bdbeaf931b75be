// @ts-check
// A station's track record: what was said of each past night and day, and what happened.

import { get, inSource, post, session } from "../api.js";
import { chance, doubts, marks, shadeOf } from "../chance.js";
import { dateAs } from "../clock.js";
import { amount, h } from "../dom.js";
import { preferences } from "../preferences.js";
import { failure, form, link, redraw, section } from "../widgets.js";

/**
 * @typedef {{ kind: string, date: string, forecast: { chance: number, calibrated: boolean, sunlight?: { quantiles: number[] } } | null,
 *   observed: { clear: boolean, hours: number, clear_hours: number, sunlight?: number } | null }} PastPeriod
 * @typedef {{ source: string, truth: string, summary: string, periods: PastPeriod[] }} TrackRecord
 */

/** @param {PastPeriod} period */
function tile({ date, forecast, observed }) {
  const total = forecast?.sunlight?.quantiles;
  const said = total
    ? h("strong", {}, `${amount(total[0])}–${amount(total[2])}`)
    : h("strong", { class: shadeOf(forecast?.chance) }, forecast ? chance(forecast.chance) : "not issued");
  const happened = total
    ? observed?.sunlight != null && `was ${amount(observed.sunlight)}`
    : observed && [observed.clear ? "✓ clear" : "✗ not clear", h("small", {}, `${observed.clear_hours} of ${observed.hours} h`)];
  return h("li", {}, h("small", {}, dateAs(date, { weekday: "short", day: "numeric", month: "short" })), said,
    forecast && marks(doubts(forecast)), happened || h("small", {}, "not observed"));
}

/** @param {TrackRecord} record */
function recordView({ source, truth, summary, periods }) {
  /** @param {string} kind */
  function tiles(kind) {
    const own = periods.filter((period) => period.kind === kind);
    return h("ol", { class: "record", "aria-label": `Past ${kind}s` }, own.slice(Math.max(0, own.findIndex((period) => period.forecast))).map(tile));
  }
  return [
    h("p", { class: "answer" }, summary.split(/(?<=\.) /).map((sentence) => h("span", {}, sentence.replaceAll(" %", "\u00a0%"), " "))),
    periods.some((period) => period.forecast) && [
      h("p", { class: "muted" }, `The last 31 days, as ${source} issued each before it began.`),
      truth === "sunlight" ? tiles("day") : [tiles("night"), h("details", {}, h("summary", {}, "The days"), tiles("day"))],
    ],
  ];
}

/**
 * @param {string} id
 * @param {{ default_method: string }} source
 */
export async function recordSection(id, source) {
  const view = h("div");
  let shown = "";
  async function refresh() {
    const query = { source: sessionStorage.sourceIsPicked ? session.source : null, ...preferences() };
    const record = await get(`/v1/stations/${encodeURIComponent(id)}/record`, query);
    if (JSON.stringify(record) !== shown) redraw(view, recordView(record));
    shown = JSON.stringify(record);
  }
  const [{ jobs: [latest] }] = await Promise.all([
    get("/v1/jobs", inSource({ kind: "report", status: "succeeded", limit: 1 })),
    refresh().catch((error) => redraw(view, failure(error))),
  ]);
  const buttons = [["backtest", "Verify it on its history"], ["live", "Verify what was issued"]]
    .map(([value, label]) => h("button", { class: "quiet", name: "kind", value }, label));
  /** @param {FormData} data */
  async function verify(data) {
    const job = await post("/v1/reports", inSource(), { kind: data.get("kind"), methods: ["raw", source.default_method], stations: [id] });
    location.hash = `#/jobs/${job.id}`;
  }
  const element = section("Was it right?", view,
    h("p", {}, "A report scores every hour, and a longer time. ", latest && [link("reports", latest.id, "The latest report"), " has its scores by station."]),
    form(null, buttons, verify));
  return { element, refresh };
}
