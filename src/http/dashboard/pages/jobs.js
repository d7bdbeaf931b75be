import { get, inSource, post } from "../api.js";
import { count, h, minute, show } from "../dom.js";
import { badge, facts, form, keepFresh, link, notice, paged, section, table, wrapping } from "../widgets.js";

const isUnfinished = (job) => job.finished_at == null;

function progress({ id, progress: { done, total } }) {
  return [h("progress", { value: done, max: Math.max(total, 1), "aria-label": `Progress of job ${id}` }), ` ${count(done)} of ${count(total)}`];
}

function describe({ kind, scheduled, request }) {
  const what = kind === "report" ? (request.kind === "live" ? "Live record" : "Backtest") : scheduled ? "Scheduled training" : "Training";
  const when = request.year ? ` for ${request.year}` : request.from_year ? ` from ${request.from_year}` : request.until ? ` until ${minute(request.until)}` : "";
  return `${what} of ${request.methods.join(", ")}${when}`;
}

export async function jobList(kind, leaving, nothing) {
  const row = (job) => [
    wrapping(link(job.kind === "report" && job.status === "succeeded" ? "reports" : "jobs", job.id, describe(job))),
    badge(job.status), progress(job), minute(job.created_at),
  ];
  const list = await paged(
    (query) => get("/v1/jobs", inSource({ kind, ...query })),
    ({ jobs }) => (jobs.length ? table("Jobs", ["Job", "Status", "Steps", "Created (UTC)"], jobs.map(row)) : h("p", {}, nothing)),
  );
  keepFresh(leaving, () => list.refresh());
  return list.element;
}

export async function jobsPage({ leaving }) {
  const start = h("p", {}, "Start an ", h("a", { href: "#/upload" }, "upload"), ", a ", h("a", { href: "#/models" }, "training run"), " or a ", h("a", { href: "#/reports" }, "report"), ".");
  return [h("h1", {}, "Jobs"), section(null, start, await jobList(null, leaving, "No job has run yet."))];
}

function actions(job) {
  const button = (text, action) => h("button", { class: "quiet", name: "action", value: action }, text);
  if (isUnfinished(job)) return form(null, button("Cancel"), async () => void (await post(`/v1/jobs/${job.id}/cancel`)));
  if (job.kind === "report") return job.status === "succeeded" && h("p", {}, link("reports", job.id, "Open the report"));
  return job.models > 0 && form(null, [button("Retire its models", "retire"), button("Restore them", "restore")], async (data) => {
    const { models } = await post(`/v1/training-runs/${job.id}/${data.get("action")}`);
    return h("p", {}, `${count(models)} models were ${data.get("action")}d.`);
  });
}

async function skipList(job) {
  const row = (skip) => [skip.station ?? "all", skip.method, skip.lead_hours != null && `${skip.lead_hours} h ${skip.season ?? ""}`, wrapping(skip.reason)];
  const list = await paged((query) => get(`/v1/jobs/${job.id}/skipped`, query),
    ({ skipped }) => table("Skipped", ["Station", "Method", "Lead", "Reason"], skipped.map(row)));
  return section("Skipped or held back", list.element);
}

export async function jobPage({ id, leaving }) {
  const [summary, controls, skips] = [h("div"), h("div"), h("div")];
  let job;
  async function refresh() {
    const before = job;
    if (before && !isUnfinished(before)) return;
    job = await get(`/v1/jobs/${encodeURIComponent(id)}`);
    show(summary, job.warnings.map(notice), facts([
      ["Status", badge(job.status)], ["Steps", progress(job)], ["Source", job.source], ["Because of", job.request.reasons?.join(", ").replaceAll("_", " ")],
      ["Models stored", job.kind === "training" && count(job.models)], ["Failed steps", job.failed_steps > 0 && count(job.failed_steps)],
      ["Created (UTC)", minute(job.created_at)], ["Finished (UTC)", job.finished_at && minute(job.finished_at)],
    ]));
    if (!before || !isUnfinished(job)) {
      show(controls, actions(job));
      show(skips, job.skipped_count > 0 && (await skipList(job)));
    }
  }
  await refresh();
  keepFresh(leaving, refresh);
  return [h("h1", {}, describe(job)), section(null, summary, controls), skips];
}
