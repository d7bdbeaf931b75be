use axum::{
    extract::State,
    http::header,
    response::{IntoResponse, Response},
};
use chrono::{DateTime, Utc};
use oktacast_engine::{
    api::{Levels, Station, Sunlight, schema},
    compute, products,
    serving::Batch,
    store::{Page, Source, StationEntry},
};
use oktacast_formats::{Reading, export::PredictionWriter};
use oktacast_science::{
    domain::{LeadTime, OktaKind},
    forecasting::{Note, Prediction},
};
use serde::{Deserialize, Serialize};
use tokio::runtime::Handle;
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    Router,
    predictions::{LevelsParam, PredictionParams, calibrate},
};
use crate::http::{
    App, AppState, Problem,
    etags::NotModified,
    extract::{Paging, Query, SourceParam, in_range},
    files::{self, FormatParam},
};

const MAX_STATIONS: u32 = 5000;

pub fn router() -> Router {
    Router::new().routes(routes!(latest_forecasts))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct LatestParams {
    /// Also give the nine probabilities of each lead.
    #[serde(default)]
    pmfs: bool,
    /// The most stations to return; 5,000 if not given.
    #[param(minimum = 1, maximum = 5000)]
    limit: Option<u32>,
    /// The number of stations to pass over.
    #[param(maximum = 2_147_483_647)]
    offset: Option<u32>,
}

#[derive(Serialize, ToSchema)]
struct LatestForecasts {
    /// Those with a forecast, in id order.
    stations: Vec<LatestForecast>,
    #[serde(flatten)]
    paging: Paging,
}

/// The lists have a value for each lead, to four decimals.
#[derive(Serialize, ToSchema)]
struct LatestForecast {
    #[serde(flatten)]
    station: Station,
    /// The kind of observation that it is calibrated on.
    #[schema(value_type = schema::OktaKind)]
    truth: OktaKind,
    init_time: DateTime<Utc>,
    /// Whether every lead is calibrated.
    calibrated: bool,
    /// Only those that say why a model's answer is not calibrated, and that the run is not current.
    #[schema(value_type = Vec<String>)]
    notes: Vec<Note>,
    /// A stable code for each of `notes`, in the same order, such as `unseen_hour`.
    #[schema(value_type = Vec<String>)]
    note_codes: Vec<&'static str>,
    #[schema(value_type = Vec<schema::LeadTime>)]
    lead_hours: Vec<LeadTime>,
    p_clear: Vec<f32>,
    p_overcast: Vec<f32>,
    mean_cover: Vec<f32>,
    /// With `oktas`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    p_range: Vec<f32>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<Vec<f32>>, required = false)]
    pmfs: Vec<[f32; 9]>,
    /// At a station that is calibrated on sunlight.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    sunlight: Vec<Sunlight>,
}

impl LatestForecast {
    fn new(station: Station, run: &[Prediction], (with_pmfs, levels): (bool, &Levels)) -> Self {
        let is_told = |note: &&Note| {
            note.voids_calibration() || matches!(note, Note::StaleRun { .. } | Note::FutureRun)
        };
        let notes = Note::distinct(run.iter().flat_map(|lead| &lead.notes).filter(is_told));
        let short = |value: f64| ((1e4 * value).round() / 1e4) as f32;
        let each =
            |of: fn(&Prediction) -> Option<f64>| run.iter().filter_map(of).map(short).collect();
        Self {
            station,
            truth: run[0].truth,
            init_time: run[0].init_time,
            sunlight: run.iter().filter_map(|lead| Sunlight::of(lead, levels)).collect(),
            calibrated: run.iter().all(|lead| lead.calibrated),
            note_codes: Note::codes(&notes),
            notes,
            lead_hours: run.iter().map(|lead| lead.lead_hours).collect(),
            p_clear: each(|lead| Some(lead.p_clear)),
            p_overcast: each(|lead| Some(lead.p_overcast)),
            mean_cover: each(|lead| Some(lead.mean_cover)),
            p_range: each(|lead| lead.p_range),
            pmfs: run
                .iter()
                .filter(|_| with_pmfs)
                .map(|lead| lead.pmf.probabilities().map(short))
                .collect(),
        }
    }
}

/// Every station's latest run, calibrated
///
/// The JSON is in brief, for maps, and a station's own route has all notes and the models. A file has all
/// fields, at full precision.
#[utoipa::path(get, path = "/v1/forecasts/latest", tag = "forecasts", params(SourceParam, PredictionParams, LevelsParam, FormatParam, LatestParams),
    responses((status = OK, description = "The stations", body = LatestForecasts), NotModified))]
async fn latest_forecasts(
    State(app): AppState,
    Query(SourceParam { source }): Query<SourceParam>,
    Query(asked): Query<PredictionParams>,
    Query(LevelsParam { levels }): Query<LevelsParam>,
    Query(format): Query<FormatParam>,
    Query(extent): Query<LatestParams>,
) -> Result<Response, Problem> {
    let (limit, offset) = (extent.limit.unwrap_or(MAX_STATIONS), extent.offset.unwrap_or(0));
    in_range("limit", limit, 1..=MAX_STATIONS)?;
    in_range("offset", offset, 0..=i32::MAX as u32)?;
    let permit = app.budget.network_forecast().await;
    let stored = app.source(&source).await?;
    let mut entries = app.store().stations.entries(stored.key, None).await?;
    entries.retain(|entry| entry.last_run.is_some());
    let paging =
        Paging::new(Page { limit: limit.into(), offset: offset.into() }, entries.len() as i64);
    let entries = Vec::from_iter(entries.into_iter().skip(offset as usize).take(limit as usize));

    if let Some(format) = format.file() {
        let product =
            products::describe(app.store(), &stored, &entries, (asked.oktas, &levels)).await?;
        let fill = move |writer: &mut dyn PredictionWriter| {
            let _permit = permit;
            entries.chunks(Batch::STATIONS_AT_ONCE).try_for_each(|entries| {
                let predictions =
                    Handle::current().block_on(latest(&app, &stored, entries, &asked))?;
                predictions.iter().try_for_each(|own| writer.write(own)).map_err(files::failure)
            })
        };
        return files::respond(format, product, fill).await;
    }

    let mut stations = Vec::with_capacity(entries.len());
    for entries in entries.chunks(Batch::STATIONS_AT_ONCE) {
        let predictions = latest(&app, &stored, entries, &asked).await?;
        for run in predictions.chunk_by(|a, b| a.station == b.station) {
            let id = &run[0].station;
            let station = &entries[entries.partition_point(|entry| entry.station.id < *id)].station;
            stations.push(LatestForecast::new(station.clone().into(), run, (extent.pmfs, &levels)));
        }
    }
    let json =
        compute::on_request_pool(move || serde_json::to_vec(&LatestForecasts { stations, paging }))
            .await?;
    Ok(([(header::CONTENT_TYPE, "application/json")], json.map_err(anyhow::Error::from)?)
        .into_response())
}

async fn latest(
    app: &App,
    source: &Source,
    entries: &[StationEntry],
    asked: &PredictionParams,
) -> Result<Vec<Prediction>, Problem> {
    let batch = Batch::latest_of(&app.store().forecasts, source, entries, asked.now()).await?;
    let (_, mut predictions) =
        calibrate(app, &source.id, asked, &batch, &mut Reading::default()).await?;
    batch.add_notes_on_age(&mut predictions, asked.now());
    Ok(predictions)
}
