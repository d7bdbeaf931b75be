import { get, inSource, session } from "../api.js";
import { marks } from "../chance.js";
import { h, minute, percent, show } from "../dom.js";
import { stationMap } from "../map.js";
import { timeChoice } from "../time_choice.js";
import { followForm } from "./feeds.js";
import { failure, field, link, paged, section, table } from "../widgets.js";

const MAX_ON_MAP = 20_000;

export function firstSteps() {
  const step = (href, action, rest) => h("li", {}, h("a", { href }, action), rest);
  const following = followForm((feed) => {
    session.source = feed.source;
    location.hash = "#/feeds";
  });
  return [h("h1", {}, "Welcome to oktacast"), h("p", { class: "muted" }, "There is no data yet."), following, section("Or bring your own data",
    h("ol", {},
      step("#/upload", "Upload pairs", " of past forecasts and observed oktas, as a table with the columns station, init_time, lead_hours, okta, and hres, ctrl or ens_1, ens_2 … A year of daily runs is enough to start."),
      step("#/status", "Watch the status", ". Models for recent data are trained by themselves."),
      step("#/reports", "Start a report", " to see which method is best, and whether it is calibrated.")),
    h("p", {}, "To look around first, run ", h("code", {}, "oktacast demo"), "."))];
}

async function mapOfAll() {
  const stations = [];
  for (let offset = 0; offset != null && offset < MAX_ON_MAP; ) {
    const page = await get("/v1/stations", inSource({ limit: 1000, offset }));
    stations.push(...page.stations.filter((station) => station.latitude != null));
    offset = page.next_offset;
  }
  const hint = h("p", { class: "muted" }, "No station has a position. ", h("a", { href: "#/upload" }, "Upload"), " latitudes and longitudes to see a map.");
  return stations.length ? stationMap(stations) : { element: hint, paint() {} };
}

export async function stationsPage({ leaving }) {
  if ((await get("/v1/stations", inSource({ limit: 1 }))).total === 0) return firstSteps();
  const search = h("input", { type: "search", placeholder: "Id or name", oninput: () => list.refresh(0) });
  let chances = new Map();
  function withChance(cell) {
    const own = chances.get(cell.dataset.id);
    return show(cell, own ? [percent(own.share), marks(own.doubts)] : "–");
  }
  const row = (station) => [link("stations", station.id), station.name, withChance(h("span", { "data-id": station.id })), station.last_run ? minute(station.last_run) : "none"];
  const list = await paged(
    (query) => get("/v1/stations", inSource({ search: search.value, ...query })),
    ({ stations }) => (stations.length ? table("Stations", ["Station", "Name", "Clear", "Latest run (UTC)"], stations.map(row)) : h("p", {}, "No station matches.")),
  );
  const [map, slider] = [await mapOfAll(), h("div")];
  // A large network's forecasts take a while, and the list need not wait for them.
  timeChoice((chosen) => {
    map.paint((chances = chosen));
    list.element.querySelectorAll("[data-id]").forEach(withChance);
  }, leaving).catch(failure).then((content) => show(slider, content));
  return [h("h1", {}, "Stations"), section(null, h("div", { class: "figures" }, h("div", {}, field("Search", search), list.element), h("div", {}, slider, map.element)))];
}
