// Routing, the source switch, the theme and the key.

import { get, session } from "./api.js";
import { useZone } from "./clock.js";
import { h, show } from "./dom.js";
import { alertsPage } from "./pages/alerts.js";
import { feedsPage } from "./pages/feeds.js";
import { jobPage, jobsPage } from "./pages/jobs.js";
import { modelPage, modelsPage } from "./pages/models.js";
import { reportPage, reportsPage } from "./pages/reports.js";
import { settingsPage } from "./pages/settings.js";
import { stationPage } from "./pages/station.js";
import { stationsPage } from "./pages/stations.js";
import { uploadPage } from "./pages/upload.js";
import { weekPage } from "./pages/week.js";
import { statusPage } from "./status.js";
import { failure, field, form, section } from "./widgets.js";

const PAGES = new Map([
  ["week", [weekPage]],
  ["stations", [stationsPage, stationPage]],
  ["alerts", [alertsPage]],
  ["status", [statusPage]],
  ["feeds", [feedsPage]],
  ["reports", [reportsPage, reportPage]],
  ["models", [modelsPage, modelPage]],
  ["jobs", [jobsPage, jobPage]],
  ["upload", [uploadPage]],
  ["settings", [settingsPage]],
]);
const main = document.querySelector("main");
const sourceSwitch = document.querySelector("#source");
const signOut = document.querySelector("#sign-out");
let visit;

// Until the user picks a source, a station's outlook says which one is best there.
async function bestSource(station) {
  const outlook = await get(`/v1/stations/${station}/outlook`).catch(() => null);
  return outlook?.source;
}

// Someone who only follows places has nothing in the default source.
async function firstSource() {
  const { feeds: [feed] } = await get("/v1/feeds", { limit: 1 });
  const hasOwn = feed && (await get("/v1/sources/default/status").then((status) => status.last_run, () => null));
  if (!feed || hasOwn) return "default";
  return (await bestSource(encodeURIComponent(feed.station))) ?? feed.source;
}

async function currentSource(station) {
  const { sources } = await get("/v1/sources", { limit: 1000 });
  const isOpen = sources.length > 1 && !sessionStorage.sourceIsPicked && station;
  const wanted = (isOpen && (await bestSource(station))) || session.source || (await firstSource());
  const source = sources.find(({ id }) => id === wanted) ?? sources[0];
  session.source = sessionStorage.source = source.id;
  show(sourceSwitch, sources.map(({ id }) => h("option", { selected: id === source.id }, id)));
  document.querySelector("#simulated").hidden = !source.simulated;
  return source;
}

function keyPage(error) {
  const input = h("input", { name: "key", type: "password", required: true, autocomplete: "off", pattern: "\\s*\\w+\\s*" });
  return [h("h1", {}, "API key"), section(null,
    sessionStorage.apiKey && failure(error),
    h("p", {}, "This server needs a key. It is kept in this browser tab only."),
    form(field("Key", input), h("button", {}, "Continue"), async (data) => {
      sessionStorage.apiKey = data.get("key").trim();
      await render();
    }))];
}

async function render() {
  const isFirst = !visit;
  visit?.abort();
  const { signal } = (visit = new AbortController());
  const [, given, id] = location.hash.split("/");
  const name = PAGES.has(given) ? given : "week";
  const page = PAGES.get(name)[id ? 1 : 0] ?? weekPage;
  useZone(null);
  document.querySelector("#offline").hidden = true;
  const content = await currentSource(name === "stations" && id)
    .then((source) => page({ source, id: id && decodeURIComponent(id), leaving: signal, render }))
    .catch((error) => (error.problem?.status === 401 ? keyPage(error) : [h("h1", {}, "That did not work"), failure(error)]));
  if (signal.aborted) return;

  show(main, content);
  document.title = `${main.querySelector("h1")?.textContent} · oktacast`;
  signOut.hidden = !sessionStorage.apiKey;
  for (const tab of document.querySelectorAll("nav a")) tab.ariaCurrent = tab.hash === `#/${name}` ? "page" : null;
  if (!isFirst) main.focus({ preventScroll: true });
  scrollTo(0, 0);
}

sourceSwitch.addEventListener("change", () => {
  session.source = sessionStorage.source = sourceSwitch.value;
  sessionStorage.sourceIsPicked = "yes";
  render();
});
signOut.addEventListener("click", () => {
  sessionStorage.removeItem("apiKey");
  render();
});
const themeSwitch = document.querySelector("#theme");
const { dataset } = document.documentElement;
themeSwitch.ariaPressed = dataset.theme === "dark";
themeSwitch.addEventListener("click", () => {
  localStorage.theme = dataset.theme = dataset.theme === "dark" ? "light" : "dark";
  themeSwitch.ariaPressed = dataset.theme === "dark";
});
addEventListener("hashchange", render);
render();
