// @ts-check
// Following a place, and how each feed stands.

import { get, post, request, session } from "../api.js";
import { h, show } from "../dom.js";
import { sentences } from "../status.js";
import { failure, field, form, keepFresh, notice, section, select, table } from "../widgets.js";

/**
 * @typedef {{ provider: string, credit: string, terms: string }} Credit
 * @typedef {{ provider: string, id: string, name: string | null, okta_kind: string, distance_km: number | null,
 *   elevation: number | null, higher_m: number | null, record_since: string | null, flaw: string | null }} Observer
 * @typedef {{ progress: number }} Stream
 * @typedef {{ id: number, source: string, station: string, observer: Observer, runners_up: Observer[], warnings: string[],
 *   forecasts: Stream, observations: Stream, credits: Credit[], summary: string[] }} Feed
 */

const MODELS = [
  ["gefs", "GEFS, with the longest archive"],
  ["ifs-ens", "ECMWF's ensemble"],
  ["aifs-ens", "ECMWF's AIFS ensemble"],
  ["ifs", "ECMWF's single run"],
  ["gfs", "NOAA's single run"],
  ["icon-eu", "ICON-EU, for Europe"],
  ["hrrr", "HRRR, for the contiguous US"],
  ["all", "All that cover the place"],
];
const REFRESH_SECONDS = 3;

/** @param {Credit[]} credits */
export const creditLines = (credits) => credits.map(({ credit, terms }) => h("p", { class: "muted" }, `${credit} ${terms}`));

/** @param {(feed: Feed) => void} followed */
export function followForm(followed) {
  /** @type {(label: string, name: string, attributes: object) => Node} */
  const input = (label, name, attributes) => field(label, h("input", { name, ...attributes }));
  const controls = [
    h("div", { class: "row" },
      input("Place: LAT,LON or a station", "place", { required: true, placeholder: "44.84N 0.53W" }),
      input("Name", "name", { placeholder: "optional" }),
      field("Model", select("model", MODELS, "gefs"))),
    h("details", {}, h("summary", {}, "More options"), h("div", { class: "row" },
      input("Elevation (m)", "elevation", { type: "number", step: "any" }),
      input("Observing station", "observer", { placeholder: "the nearest, or own" }),
      input("History since", "since", { type: "date" }))),
  ];
  /** @param {FormData} data */
  async function submit(data) {
    const given = [...data].filter(([, value]) => value !== "");
    const typed = given.map(([name, value]) => [name, name === "elevation" ? Number(value) : value]);
    followed(await post("/v1/feeds", {}, Object.fromEntries(typed)));
  }
  return section("Follow a place",
    h("p", {}, "oktacast fetches past forecasts and the nearest station's observations from public archives, learns from them, and keeps the forecast current."),
    form(controls, h("button", {}, "Follow"), submit));
}

/** @type {(observer: Observer, at: number) => (string | Node)[]} */
function observerRow({ provider, id, name, okta_kind, distance_km, elevation, higher_m, record_since, flaw }, at) {
  const height = higher_m == null ? "" : ` (${Math.abs(higher_m)} m ${higher_m < 0 ? "lower" : "higher"})`;
  return [
    `${provider}:${id}`, name ?? "", distance_km == null ? "" : `${distance_km} km`, elevation == null ? "" : `${elevation} m${height}`,
    okta_kind === "metar" ? "METAR" : "total cover", record_since ?? "", [at === 0 && "chosen", flaw].filter(Boolean).join("; "),
  ];
}

/**
 * @param {Feed} feed
 * @param {() => void} stopped
 */
function feedSection(feed, stopped) {
  const [state, result] = [h("div"), h("div")];
  /** @type {(label: string, stream: Stream) => Node} */
  const bar = (label, { progress }) => field(label, h("progress", { value: progress }));
  /** @param {Feed} now */
  const update = (now) =>
    show(state, h("div", { class: "row" }, bar("Forecasts", now.forecasts), bar("Observations", now.observations)), sentences(now.summary));
  update(feed);
  const stop = () => request(`/v1/feeds/${feed.id}`, {}, { method: "DELETE" }).then(stopped, (error) => show(result, failure(error)));
  const open = { href: `#/stations/${encodeURIComponent(feed.station)}`, onclick: () => (session.source = feed.source) };
  const columns = ["Station", "Name", "Distance", "Elevation", "Kind", "Since", "Remarks"];
  const element = section(`${feed.station} with ${feed.source}`, feed.warnings.map(notice), state,
    feed.observer.provider !== "own" && table("Observing stations", columns, [feed.observer, ...feed.runners_up].map(observerRow)), creditLines(feed.credits),
    h("div", { class: "row" }, h("a", open, "See the forecast"), h("button", { class: "quiet", onclick: stop }, "Stop following")), result);
  return { id: feed.id, element, update };
}

/** @param {{ leaving: AbortSignal, render: () => void }} visit */
export async function feedsPage({ leaving, render }) {
  /** @type {() => Promise<Feed[]>} */
  const load = async () => (await get("/v1/feeds", { limit: 1000 })).feeds;
  const sections = (await load()).map((feed) => feedSection(feed, render));
  keepFresh(leaving, async () => {
    for (const feed of await load()) sections.find(({ id }) => id === feed.id)?.update(feed);
  }, REFRESH_SECONDS);
  const following = followForm((feed) => {
    session.source = feed.source;
    render();
  });
  return [h("h1", {}, "Feeds"), sections.map(({ element }) => element), following];
}
