use std::sync::Arc;

use axum::{extract::State, response::Response};
use chrono::{DateTime, Utc};
use oktacast_engine::{api::schema, compute, serving::Batch};
use oktacast_formats::{Fault, ReadOptions, Reading};
use oktacast_science::{
    domain::{LeadTime, Okta, OktaKind, SourceId, StationId},
    forecasting::{Note, OktaRange, Prediction},
    methods::Method,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    Router,
    predictions::{self, PredictionParams, calibrate, latest_run},
};
use crate::http::{
    App, AppState, Problem, batch,
    body::{JSON, Rows, SpooledBody},
    extract::{Id, Query, SourceParam, in_range},
};

const MAX_COUNT: u32 = 10_000;
/// The chances come from this many draws, however few scenarios are asked for.
const DRAWS_FOR_CHANCES: usize = 4000;
const MAX_VALUES: usize = 20_000_000;
/// The oktas that are drawn before other requests get the thread, which takes some milliseconds.
const PIECE_VALUES: usize = 100_000;
const FEW_MEMBERS: u16 = 5;

pub fn router() -> Router {
    Router::new().routes(routes!(draw_scenarios)).routes(routes!(latest_scenarios))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct ScenarioParams {
    /// The number of scenarios; 100 if not given.
    #[param(maximum = 10_000)]
    count: Option<u32>,
    /// The same seed gives the same scenarios.
    #[param(maximum = 4_294_967_295u32)]
    seed: Option<u32>,
    /// The leads to cover, such as `18,21,24`; all if not given.
    #[param(pattern = "^[0-9]{1,4}(,[0-9]{1,4})*$")]
    leads: Option<String>,
}

#[derive(ToSchema)]
#[expect(dead_code, reason = "it describes an answer that is written piece by piece")]
struct Scenarios {
    /// By station, then by start.
    runs: Vec<RunScenarios>,
    warnings: Vec<String>,
}

#[derive(Serialize, ToSchema)]
struct RunScenarios {
    #[schema(value_type = schema::StationId)]
    station: StationId,
    /// The kind of observation that the oktas are of.
    #[schema(value_type = schema::OktaKind)]
    truth: OktaKind,
    init_time: DateTime<Utc>,
    #[schema(value_type = Vec<schema::LeadTime>)]
    lead_hours: Vec<LeadTime>,
    /// The method really used at each lead.
    #[schema(value_type = Vec<schema::Method>)]
    methods: Vec<Method>,
    /// Each an okta for every lead.
    #[schema(value_type = Vec<Vec<u8>>)]
    scenarios: Drawn,
    /// The chance that the sky is within `oktas` (0–2 if not given) at all of the leads.
    p_all: f64,
    /// The chance that it is at one or more of them.
    p_any: f64,
    #[schema(value_type = Vec<String>)]
    notes: Vec<Note>,
    /// A stable code for each of `notes`, in the same order, such as `unseen_hour`.
    #[schema(value_type = Vec<String>)]
    note_codes: Vec<&'static str>,
    /// Whether every lead is calibrated.
    calibrated: bool,
}

/// All scenarios' oktas, and the number of leads. A list for each would take 50 times the memory.
struct Drawn(Vec<Okta>, usize);

impl Serialize for Drawn {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.0.chunks(self.1))
    }
}

/// Draw scenarios over the leads of each run
///
/// Each lead follows its calibrated probabilities. The leads depend on each other as `pooled` or `auto` has learnt,
/// and with other methods as the raw members do. Stores nothing.
#[utoipa::path(post, path = "/v1/scenarios", tag = "forecasts", params(SourceParam, PredictionParams, ScenarioParams, ReadOptions),
    responses((status = OK, description = "Scenarios for each station and run", body = Scenarios)))]
async fn draw_scenarios(
    State(app): AppState,
    params: predictions::Params,
    Query(scenario_params): Query<ScenarioParams>,
    Rows(input): Rows,
) -> Result<Response, Problem> {
    let (Query(SourceParam { source }), Query(asked), Query(options)) = params;
    predictions::refuse_blend(&app, &source)?;
    let (batch, reading, _permit) = batch::read(&app, input, options).await?;
    draw(&app, &source, &asked, scenario_params, batch, reading, None).await
}

/// Draw scenarios for a station's latest run
#[utoipa::path(get, path = "/v1/stations/{id}/scenarios", tag = "forecasts",
    params(("id" = schema::StationId, Path), SourceParam, PredictionParams, ScenarioParams),
    responses((status = OK, description = "Scenarios for the run", body = Scenarios)))]
async fn latest_scenarios(
    State(app): AppState,
    Id(id): Id<StationId>,
    Query(SourceParam { source }): Query<SourceParam>,
    Query(asked): Query<PredictionParams>,
    Query(scenario_params): Query<ScenarioParams>,
) -> Result<Response, Problem> {
    let batch = latest_run(&app, &source, &id, asked.now()).await?;

    draw(&app, &source, &asked, scenario_params, batch, Reading::default(), Some(&id)).await
}

/// `latest_of` names the station if the batch is its latest stored run, which may be stale.
async fn draw(
    app: &App,
    source: &SourceId,
    asked: &PredictionParams,
    scenario_params: ScenarioParams,
    batch: Arc<Batch>,
    mut reading: Reading,
    latest_of: Option<&StationId>,
) -> Result<Response, Problem> {
    let count = scenario_params.count.unwrap_or(100);
    in_range("count", count, 0..=MAX_COUNT)?;
    let runs = chosen_runs(&batch, scenario_params.leads.as_deref())?;
    if runs.iter().map(Vec::len).sum::<usize>() * count as usize > MAX_VALUES {
        return Err(Problem::too_large(
            format!("the scenarios would hold more than {MAX_VALUES} oktas"),
            "lower `count`",
        ));
    }
    let (_, mut predictions) = calibrate(app, source, asked, &batch, &mut reading).await?;
    if let Some(note) = latest_of.and_then(|id| batch.note_on_age(id, &predictions, asked.now())) {
        predictions.iter_mut().for_each(|prediction| prediction.notes.push(note.clone()));
    }
    let (oktas, seed) =
        (asked.oktas.unwrap_or(OktaRange::CLEAR), scenario_params.seed.unwrap_or(0).into());
    let (shared, mut json, mut done) =
        (Arc::new((batch, predictions, runs)), SpooledBody::new(), 0);
    json.text(r#"{"runs":["#)?;
    while done < shared.2.len() {
        let shared = shared.clone();
        let piece = move || {
            let ((batch, predictions, runs), mut values) = (&*shared, 0);
            while let Some(run) = runs.get(done).filter(|_| values < PIECE_VALUES) {
                json.text(if done > 0 { "," } else { "" })?;
                json.value(&draw_run(batch, predictions, run, (count as usize, seed), oktas))?;
                (done, values) =
                    (done + 1, values + run.len() * (count as usize + DRAWS_FOR_CHANCES));
            }
            Ok::<_, std::io::Error>((json, done))
        };
        (json, done) = compute::on_request_pool(piece).await??;
    }
    json.text(r#"],"warnings":"#)?;
    json.value(&reading.warnings)?;
    json.text("}")?;
    Ok(json.finish(JSON)?)
}

/// Each run's cases at the wanted leads. The other leads still inform the predictions.
fn chosen_runs(batch: &Batch, leads: Option<&str>) -> Result<Vec<Vec<usize>>, Problem> {
    let runs = batch.stations.iter().flat_map(|(_, runs)| runs);
    let Some(leads) = leads else { return Ok(runs.cloned().collect()) };
    let malformed = |_| {
        Fault::new("it is no list of hours", "write it like `leads=18,21,24`").in_field("leads")
    };
    let leads = leads
        .split(',')
        .map(str::parse)
        .collect::<Result<std::collections::BTreeSet<u16>, _>>()
        .map_err(malformed)?;
    let chosen = runs.map(|run| {
        let case_at = |&lead: &u16| {
            let found =
                run.iter().copied().find(|&index| batch.cases[index].summary.lead.hours() == lead);
            let station = &batch.cases[run[0]].station;
            found.ok_or_else(|| {
                Problem::not_found(
                    format!("a run at station `{station}` has no lead of {lead} h"),
                    "name only its own leads in `leads`",
                )
            })
        };
        leads.iter().map(case_at).collect()
    });
    chosen.collect()
}

fn draw_run(
    batch: &Batch,
    predictions: &[Prediction],
    run: &[usize],
    (count, seed): (usize, u64),
    oktas: OktaRange,
) -> RunScenarios {
    let sampler = Prediction::sampler(
        run.iter().map(|&index| (&predictions[index], &batch.cases[index].forecast.ensemble)),
    );
    let [p_all, p_any] = sampler.chances(&|okta| oktas.contains(okta), DRAWS_FOR_CHANCES, seed);

    let mut notes = Note::distinct(run.iter().flat_map(|&index| &predictions[index].notes));
    let first = &batch.cases[run[0]];
    let is_learnt = run.iter().any(|&index| predictions[index].dependence.is_some());
    if first.summary.ensemble_size() < FEW_MEMBERS && run.len() > 1 && !is_learnt {
        notes.push(Note::FewMembers);
    }
    RunScenarios {
        station: first.station.clone(),
        truth: predictions[run[0]].truth,
        init_time: first.summary.init_time,
        lead_hours: run.iter().map(|&index| predictions[index].lead_hours).collect(),
        methods: run.iter().map(|&index| predictions[index].method).collect(),
        scenarios: Drawn(sampler.scenarios(count, seed), run.len()),
        p_all,
        p_any,
        calibrated: run.iter().all(|&index| predictions[index].calibrated),
        note_codes: Note::codes(&notes),
        notes,
    }
}
