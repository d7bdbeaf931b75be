import { post, session } from "../api.js";
import { count, h } from "../dom.js";
import { faultList, field, form, notice, section, select, table } from "../widgets.js";

const OPTIONS = ["source", "cloud_unit", "precip_unit", "okta_unit", "okta_kind", "date_order", "time_zone", "stamp", "clear_at", "overcast_at", "columns", "station", "init_time", "month", "skip_bad_rows", "merge", "dry_run"];

function outcome(summary) {
  const row = (kind) => [kind, ...["new", "changed", "unchanged"].map((state) => count(summary[kind][state]))];
  return [
    h("h3", {}, summary.dry_run ? "Dry run: nothing was stored" : "Stored"),
    table("Counts", ["Rows", "New", "Changed", "Unchanged"], ["forecasts", "observations", "stations"].map(row)),
    summary.warnings.map(notice),
    summary.skipped > 0 && [h("h3", {}, `${count(summary.skipped)} rows were skipped`), faultList(summary.skipped_rows)],
    summary.columns && table("Columns", ["Column", "Read as"], summary.columns.map(({ column, read_as }) => [column, read_as])),
    summary.preview && [h("h3", {}, "The first rows"), h("pre", { tabindex: 0 }, summary.preview.map((record) => JSON.stringify(record)).join("\n"))],
    !summary.dry_run && h("p", {}, "Next: ", h("a", { href: "#/status" }, "see what is trained and when"), ", or ", h("a", { href: "#/stations" }, "see the stations"), "."),
  ];
}

export async function uploadPage() {
  const choice = (label, name, usual, others) => field(label, select(name, [["", usual], ...others]));
  const text = (label, name, placeholder) => field(label, h("input", { name, placeholder }));
  const controls = [
    h("div", { class: "row" },
      field("File", h("input", { name: "file", type: "file", required: true })),
      field("It holds", select("subject", [["pairs", "Forecasts or pairs"], ["observations", "Observations"], ["stations", "Stations"]])),
      field("Into source", h("input", { name: "source", value: session.source, required: true }))),
    h("div", { class: "row" },
      choice("Forecast cloud in", "cloud_unit", "fraction", ["percent", "okta"]),
      choice("Precipitation in", "precip_unit", "mm", ["m", "inch"]),
      choice("Observed cloud in", "okta_unit", "okta", ["percent", "fraction"])),
    h("details", {}, h("summary", {}, "More options"), h("div", { class: "row" },
      choice("Observations are", "okta_kind", "as the file says", [["total", "total cloud cover"], ["metar", "METAR"]]),
      choice("Dates", "date_order", "as the rows settle", [["dmy", "day first"], ["mdy", "month first"]]),
      text("Time zone", "time_zone", "UTC"),
      text("Sensor's reading when clear", "clear_at", "as stored"),
      text("When overcast", "overcast_at", "as stored"),
      choice("Sunlight is stamped at", "stamp", "its interval's end", [["start", "its interval's start"]]),
      text("Column mapping", "columns", "site:station,tcc:hres"), text("Station", "station", "if the file names none"),
      text("Run time (Open-Meteo)", "init_time", "2026-03-01T00:00Z"), text("Month (SYNOP, METAR)", "month", "2026-03"),
      h("label", { class: "choice" }, h("input", { type: "checkbox", name: "skip_bad_rows", value: "true" }), "Skip bad rows"),
      h("label", { class: "choice" }, h("input", { type: "checkbox", name: "merge", value: "true" }), "Add to stored forecasts"))),
  ];
  const buttons = [h("button", {}, "Upload"), h("button", { class: "quiet", name: "dry_run", value: "true" }, "Dry run")];
  async function submit(data) {
    const query = Object.fromEntries(OPTIONS.map((name) => [name, data.get(name)]));
    const summary = await post(`/v1/${data.get("subject")}`, query, data.get("file"));
    if (!summary.dry_run) session.source = query.source;
    return outcome(summary);
  }
  return [h("h1", {}, "Upload"), section(null,
    h("p", {}, "CSV, xlsx, JSON, Parquet, GRIB, NetCDF, Open-Meteo, SYNOP, METAR, or the archives of Météo-France, DWD and NOAA, plain or packed. A file is stored whole or not at all."),
    form(controls, buttons, submit))];
}
