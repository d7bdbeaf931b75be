import { get, inSource, methodNames, post } from "../api.js";
import { count, day, h, percent } from "../dom.js";
import { badge, facts, field, form, link, methodChoice, notice, paged, section, select, table, yearInput } from "../widgets.js";

async function trainingForm(source) {
  const controls = [
    await methodChoice(source.methods, ["raw"]),
    h("div", { class: "row" }, field("For the year", yearInput("year", new Date().getUTCFullYear())), field("Or on all data before", h("input", { name: "until", type: "date" }))),
  ];
  return form(controls, h("button", {}, "Start training"), async (data) => {
    const period = data.get("until") ? { until: `${data.get("until")}T00:00:00Z` } : { year: Number(data.get("year")) };
    const job = await post("/v1/training-runs", inSource(), { methods: data.getAll("methods"), ...period });
    location.hash = `#/jobs/${job.id}`;
  });
}

const slot = (model) => model.lead_hours != null && `${model.run_hour} UTC + ${model.lead_hours} h ${model.season ?? ""}`;

export async function modelsPage({ source }) {
  const method = select("method", [["", "all"], ...(await methodNames())], "", { onchange: () => list.refresh(0) });
  const row = (model) => [
    link("models", model.id, `${model.method} #${model.id}`), model.station ?? "all", slot(model), day(model.window.end),
    count(model.pairs), model.validation?.crps.toFixed(4), badge(model.status),
  ];
  const headers = ["Model", "Station", "Run and lead", "Answers from", "Pairs", "Validation CRPS", "Status"];
  const list = await paged((query) => get("/v1/models", inSource({ method: method.value, ...query })),
    ({ models }) => (models.length ? table("Models", headers, models.map(row)) : h("p", {}, "There is no such model yet.")));
  return [h("h1", {}, "Models"), section("Train", await trainingForm(source)), section("Trained", field("Method", method), list.element)];
}

function bars(label, headers, entries, format) {
  const max = Math.max(...entries.map(([, value]) => value), 1e-9);
  const row = ([name, value]) => [name, [h("progress", { value: Math.max(value, 0), max, "aria-hidden": "true" }), ` ${format(value)}`]];
  return table(label, headers, entries.map(row));
}

function validationSection({ validation }) {
  return validation && section("Validation",
    h("p", {}, `Scored on the window's last ${count(validation.cases)} cases, by the same method fitted without them.`),
    facts([["CRPS", validation.crps.toFixed(4)], ["LogS", validation.logs.toFixed(3)], ["CRPS of climatology", validation.climatology_crps.toFixed(4)]]),
    validation.importance.length > 0 && [h("h3", {}, "Which predictors matter"),
      bars("Importance", ["Predictor", "Rise in CRPS when it is shuffled"], validation.importance.map((i) => [i.feature, i.crps_increase]), (v) => v.toFixed(4))]);
}

export async function modelPage({ id, render }) {
  const model = await get(`/v1/models/${encodeURIComponent(id)}`);
  const action = model.status === "active" ? "retire" : "restore";
  const tuning = Object.entries(model.tuning ?? {}).map(([name, value]) => `${name.replaceAll("_", " ")} ${value}`).join(", ");
  const coefficient = ({ term, okta, value }) => [term, okta?.toString(), value.toFixed(4)];
  return [
    h("h1", {}, `${model.method} #${model.id}`),
    section(null,
      model.error && notice(model.error),
      model.validation?.held_back && notice(`Held back: ${model.validation.held_back}.`),
      model.out_of_date && notice(`${model.withdrawn ? "Withdrawn" : "Out of date"}: ${model.out_of_date.replaceAll("_", " ")}.`),
      facts([
        ["Status", badge(model.status)], ["Station", model.station ? link("stations", model.station) : "all"], ["Run and lead", slot(model)],
        ["Training window", `${day(model.window.start)} to ${day(model.window.end)}`], ["Pairs", count(model.pairs)],
        ["Learnt from", model.learnt_from && `${day(model.learnt_from.first_valid_time)} to ${day(model.learnt_from.last_valid_time)}`],
        ["Tuning", tuning || null], ["Trained by", link("jobs", model.training_run, `job ${model.training_run}`)],
      ]),
      h("p", { class: "muted" }, `Features: ${model.features.join(", ") || "none"}`),
      form(null, h("button", { class: "quiet" }, action === "retire" ? "Retire" : "Restore"), () => post(`/v1/models/${model.id}/${action}`).then(render))),
    model.blend && section("auto's weights",
      bars("Weights", ["Method", "Weight"], model.blend.weights.map((part) => [part.method, part.weight]), percent),
      h("p", {}, model.blend.sharpening > 1 ? `The weighted mean was too wide, and is sharpened by a factor of ${model.blend.sharpening}.` : "The weighted mean needed no sharpening.")),
    validationSection(model),
    model.coefficients.length > 0 && section("Coefficients", table("Coefficients", ["Term", "Okta", "Value"], model.coefficients.map(coefficient))),
  ];
}
