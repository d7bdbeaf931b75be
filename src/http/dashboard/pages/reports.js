import { download, inSource, post, request } from "../api.js";
import { h } from "../dom.js";
import { field, form, methodChoice, section, select, yearInput } from "../widgets.js";
import { jobList } from "./jobs.js";

async function reportForm(source) {
  const text = (name, placeholder) => h("input", { name, placeholder });
  const controls = [
    await methodChoice(["raw", source.default_method]),
    h("div", { class: "row" },
      field("Kind", select("kind", [["backtest", "Backtest"], ["live", "Live record"]])),
      field("From year", yearInput("from_year")), field("To year", yearInput("to_year")),
      field("Other sources", text("others", "such as raw@official")),
      field("Reference", text("reference", "raw")), field("Stations", text("stations", "all, or A, B")), field("Leads (h)", text("leads", "all, or 24, 48"))),
  ];
  return form(controls, h("button", {}, "Start report"), async (data) => {
    const given = (name, convert) => (data.get(name).trim() ? convert(data.get(name)) : undefined);
    const list = (convert) => (items) => items.split(",").map((item) => convert(item.trim()));
    const job = await post("/v1/reports", inSource(), {
      kind: data.get("kind"), methods: [...data.getAll("methods"), ...(given("others", list(String)) ?? [])], reference: given("reference", String),
      from_year: given("from_year", Number), to_year: given("to_year", Number),
      stations: given("stations", list(String)), leads: given("leads", list(Number)),
    });
    location.hash = `#/jobs/${job.id}`;
  });
}

export async function reportsPage({ source, leaving }) {
  return [h("h1", {}, "Reports"), section(null, await jobList("report", leaving, "There is no report yet.")), section("New report", await reportForm(source))];
}

// The server draws and escapes a report once, for this page and for the file alike.
export async function reportPage({ id }) {
  const path = `/v1/reports/${encodeURIComponent(id)}`;
  const page = await (await request(`${path}/html`)).text();
  const body = page.slice(page.indexOf("<body>"));
  const article = new DOMParser().parseFromString(body, "text/html").querySelector("article");
  article.querySelector(":scope > .notice")?.toggleAttribute("hidden", !document.querySelector("#simulated").hidden);
  const buttons = ["html", "csv", "json"].map((format) => h("button", { class: "quiet", name: "format", value: format }, `Save ${format.toUpperCase()}`));
  article.querySelector("section").before(form(null, buttons, (data) => {
    const format = data.get("format");
    return download(format === "json" ? path : `${path}/${format}`, {}, `report-${id}.${format}`);
  }));
  return article;
}
