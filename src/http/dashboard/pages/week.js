// @ts-check
// A week at a glance: places by nights, or by days.

import { get, inSource, session } from "../api.js";
import { chance, chanceLegend, marks, shadeOf } from "../chance.js";
import { dateAs } from "../clock.js";
import { amount, h } from "../dom.js";
import { downloadForm } from "../downloads.js";
import { asSentence, chanceOf, doubtsOf } from "../outlook.js";
import { choice, clearEvent, preferenceControls, preferences } from "../preferences.js";
import { field, keepFresh, link, paged, section } from "../widgets.js";
import { firstSteps } from "./stations.js";

/**
 * @typedef {import("../outlook.js").Outlook} Outlook
 * @typedef {import("../outlook.js").Period} Period
 */

const COLUMNS = 8;
const REFRESH_SECONDS = 20;
const TYPING_PAUSE_MS = 150;

/** @type {(outlook: Outlook, period: Period | undefined, isBest: boolean) => Node} */
function cell(outlook, period, isBest) {
  const share = period && chanceOf(period);
  if (!period || share == null) {
    const why = asSentence(period?.note ?? "the forecast does not reach it");
    return h("td", { class: "unknown", title: why }, h("span", { "aria-hidden": true }, "–"), h("span", { class: "unseen" }, why));
  }
  return h("td", { class: shadeOf(share) },
    h("strong", {}, chance(share)),
    isBest && [" ", h("span", { class: "aside" }, "★ best")],
    period.sunlight && [" ", h("span", { class: "aside" }, `total ${amount(period.sunlight.quantiles[1])}`)],
    marks(doubtsOf(outlook, period)));
}

/** @type {(outlooks: Outlook[], kind: string, isWhole: boolean) => Node} The best of only one page would mislead. */
function grid(outlooks, kind, isWhole) {
  const rows = outlooks.map((outlook) => new Map(outlook.periods.filter((period) => period.kind === kind).map((period) => [period.date, period])));
  const dates = [...new Set(rows.flatMap((row) => [...row.values()]).filter((period) => chanceOf(period) != null).map(({ date }) => date))].sort().slice(0, COLUMNS);
  /** @type {(period: Period | undefined) => number} */
  const shareOf = (period) => (period && chanceOf(period)) ?? -1;
  /** @type {(date: string, own: number) => boolean} */
  const isBest = (date, own) => isWhole && rows.filter((row) => shareOf(row.get(date)) >= own).length === 1 && rows.filter((row) => shareOf(row.get(date)) >= 0).length > 1;
  const body = outlooks.map((outlook, at) =>
    h("tr", {},
      h("th", { scope: "row" }, link("stations", outlook.station, outlook.name ?? outlook.station), h("small", {}, outlook.source), h("small", {}, outlook.time_zone.replaceAll("/", "/\u200b"))),
      outlook.periods.length === 0 || dates.length === 0
        ? h("td", { colspan: Math.max(1, dates.length), class: "wraps-cell" }, outlook.summary)
        : dates.map((date) => cell(outlook, rows[at].get(date), isBest(date, shareOf(rows[at].get(date)))))));
  /** @param {string} date */
  const header = (date) => h("th", { scope: "col" }, dateAs(date, { weekday: "short" }), " ", h("small", {}, dateAs(date, { day: "numeric", month: "short" })));
  return h("div", { class: "scroll", tabindex: 0, role: "region", "aria-label": "Places by date" },
    h("table", { class: "week" },
      h("thead", {}, h("tr", {}, h("th", { scope: "col" }, "Place"), dates.length > 0 ? dates.map(header) : h("th", { scope: "col" }, "Outlook"))),
      h("tbody", {}, body)));
}

/** @param {{ leaving: AbortSignal, render: () => void }} visit */
export async function weekPage({ leaving, render }) {
  if ((await get("/v1/stations", inSource({ limit: 1 }))).total === 0) return firstSteps();
  let typing = 0;
  const search = h("input", { type: "search", placeholder: "Id or name", oninput: () => {
    clearTimeout(typing);
    typing = setTimeout(() => list.refresh(0), TYPING_PAUSE_MS);
  } });
  const source = sessionStorage.sourceIsPicked ? session.source : null;
  /** @param {object} query */
  async function load(query) {
    const page = await get("/v1/outlooks", { source, search: search.value, ...preferences(), ...query });
    const onlyMeters = page.outlooks.length > 0 && page.outlooks.every((/** @type {Outlook} */ { truth }) => truth === "sunlight");
    return { ...page, kind: localStorage.periodKind ?? (onlyMeters ? "day" : "night"), event: clearEvent() };
  }
  let kind = "night";
  const list = await paged(load, (/** @type {{ outlooks: Outlook[], total: number, kind: string, event: string }} */ page) => {
    kind = page.kind;
    if (page.outlooks.length === 0) return h("p", {}, search.value ? "No place matches." : ["No place has a forecast yet. ", h("a", { href: "#/status" }, "The status"), " says why."]);
    return [
      h("p", {}, `The chance that a ${kind} is ${page.event}. `, kind === "night" && "A night has the date of its evening, at each place."),
      grid(page.outlooks, kind, page.total === page.outlooks.length),
      chanceLegend(),
    ];
  });
  keepFresh(leaving, () => list.refresh(), REFRESH_SECONDS);

  const kinds = choice("Show", [["night", "nights"], ["day", "days"]], kind, (value) => {
    localStorage.periodKind = value;
    list.refresh();
  });
  const unpick = source && h("button", { class: "quiet", onclick: () => {
    sessionStorage.removeItem("sourceIsPicked");
    render();
  } }, "Use each place's best source");
  return [
    h("h1", {}, "The week"),
    section(null,
      h("div", { class: "row" }, kinds, preferenceControls(() => list.refresh()), field("Search", search), unpick),
      list.element,
      downloadForm(`Save the latest run of ${session.source}, for all places:`, "/v1/forecasts/latest")),
  ];
}
