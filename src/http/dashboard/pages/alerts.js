// @ts-check
// Alerts: the form that makes one, and how their deliveries go.

import { get, post, request } from "../api.js";
import { h, minute, show } from "../dom.js";
import { preferences, spellOptions } from "../preferences.js";
import { sentences } from "../status.js";
import { failure, field, form, keepFresh, paged, section, select } from "../widgets.js";

/** @typedef {{ id: number, summary: string, problems: string[], pending: number, last_delivered_at: string | null }} Alert */

const REFRESH_SECONDS = 5;

/** @type {(station: { id: string, truth: string } | null, made?: () => void) => Node} */
export function alertForm(station, made = () => {}) {
  /** @type {(label: string, name: string, attributes: object) => Node} */
  const input = (label, name, attributes) => field(label, h("input", { name, required: true, ...attributes }));
  const controls = h("div", { class: "row" },
    !station && input("Station", "station", {}),
    field("When a", select("period", ["night", "day"], station?.truth === "sunlight" ? "day" : "night")),
    field("Is", select("clear_for_hours", spellOptions(), preferences().clear_for_hours)),
    input("With a chance above (%)", "above", { type: "number", min: 0, max: 100, value: 70 }),
    input("Beginning within (h)", "within_hours", { type: "number", min: 0, max: 384, value: 24 }),
    input("Webhook URL", "url", { type: "url", placeholder: "https://…", autocomplete: "off" }));
  /** @param {FormData} data */
  async function submit(data) {
    const alert = await post("/v1/alerts", {}, {
      station: station?.id ?? data.get("station"),
      period: data.get("period"),
      clear_for_hours: Number(data.get("clear_for_hours")) || null,
      above: Number(data.get("above")) / 100,
      within_hours: Number(data.get("within_hours")),
      twilight: preferences().twilight,
      url: data.get("url"),
    });
    made();
    return [sentences([alert.summary]), station && h("a", { href: "#/alerts" }, "See all alerts")];
  }
  return section("Tell me when it clears",
    h("p", {}, "oktacast posts one message to your webhook, such as one of Slack or Home Assistant, and one more if it is withdrawn."),
    form(controls, h("button", {}, "Make the alert"), submit));
}

/** @param {{ leaving: AbortSignal }} visit */
export async function alertsPage({ leaving }) {
  const result = h("div");
  /** @param {Alert} alert */
  function entry({ id, summary, problems, last_delivered_at }) {
    const remove = () => request(`/v1/alerts/${id}`, {}, { method: "DELETE" }).then(() => list.refresh(0), (error) => show(result, failure(error)));
    return h("li", {},
      h("div", {}, sentences([summary]),
        problems.length > 0 && h("div", { class: "notice" }, sentences(problems)),
        h("small", {}, last_delivered_at ? `Last delivered on ${minute(last_delivered_at)} UTC` : "Nothing has been delivered yet")),
      h("button", { class: "quiet", "aria-label": `Delete alert ${id}`, onclick: remove }, "Delete"));
  }
  const list = await paged(
    (/** @type {object} */ query) => get("/v1/alerts", query),
    (/** @type {{ alerts: Alert[] }} */ { alerts }) => (alerts.length > 0 ? h("ul", { class: "alerts" }, alerts.map(entry)) : h("p", {}, "There is no alert yet.")),
  );
  keepFresh(leaving, () => list.refresh(), REFRESH_SECONDS);
  return [h("h1", {}, "Alerts"), section(null, list.element, result), alertForm(null, () => list.refresh())];
}
