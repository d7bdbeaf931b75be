use std::sync::Arc;

use axum::{extract::State, http::header, response::IntoResponse};
use chrono::{DateTime, Utc};
use oktacast_engine::{
    api::{Station, schema},
    compute,
    serving::Batch,
    store::Page,
};
use oktacast_formats::Reading;
use oktacast_science::{
    domain::LeadTime,
    forecasting::{Note, Prediction},
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    Router,
    predictions::{PredictionParams, calibrate},
};
use crate::http::{
    AppState, Problem,
    etags::NotModified,
    extract::{Paging, Query, SourceParam, in_range},
};

const MAX_STATIONS: u32 = 5000;
/// Only so many stations' members are in memory at once.
const STATIONS_AT_ONCE: usize = 200;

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
}

impl LatestForecast {
    fn new(station: Station, run: &[Prediction], with_pmfs: bool, age: Option<Note>) -> Self {
        let doubts =
            run.iter().flat_map(|lead| &lead.notes).filter(|note| note.voids_calibration());
        let notes = Note::distinct(doubts.chain(&age));
        let short = |value: f64| ((1e4 * value).round() / 1e4) as f32;
        let each =
            |of: fn(&Prediction) -> Option<f64>| run.iter().filter_map(of).map(short).collect();
        Self {
            station,
            init_time: run[0].init_time,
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
/// In brief, for maps. A station's own route has all notes and the models.
#[utoipa::path(get, path = "/v1/forecasts/latest", tag = "forecasts", params(SourceParam, PredictionParams, LatestParams),
    responses((status = OK, description = "The stations", body = LatestForecasts), NotModified))]
async fn latest_forecasts(
    State(app): AppState,
    Query(SourceParam { source }): Query<SourceParam>,
    Query(asked): Query<PredictionParams>,
    Query(extent): Query<LatestParams>,
) -> Result<impl IntoResponse, Problem> {
    let (limit, offset) = (extent.limit.unwrap_or(MAX_STATIONS), extent.offset.unwrap_or(0));
    in_range("limit", limit, 1..=MAX_STATIONS)?;
    in_range("offset", offset, 0..=i32::MAX as u32)?;
    let _permit = app.budget.network_forecast().await;
    let stored = app.source(&source).await?;
    let mut entries = app.store().stations.entries(stored.key, None).await?;
    entries.retain(|entry| entry.last_run.is_some());
    let paging =
        Paging::new(Page { limit: limit.into(), offset: offset.into() }, entries.len() as i64);
    let entries = Vec::from_iter(entries.into_iter().skip(offset as usize).take(limit as usize));

    let mut stations = Vec::with_capacity(entries.len());
    for entries in entries.chunks(STATIONS_AT_ONCE) {
        let keys = Vec::from_iter(entries.iter().map(|entry| (entry.key, &entry.station.id)));
        let batch =
            Arc::new(Batch::latest(&app.store().forecasts, &stored, &keys, asked.now()).await?);
        let (_, predictions) =
            calibrate(&app, &source, &asked, &batch, &mut Reading::default()).await?;
        for run in predictions.chunk_by(|a, b| a.station == b.station) {
            let id = &run[0].station;
            let station = &entries[entries.partition_point(|entry| entry.station.id < *id)].station;
            let age = batch.note_on_age(id, run, asked.now());
            stations.push(LatestForecast::new(station.clone().into(), run, extent.pmfs, age));
        }
    }
    let json =
        compute::on_request_pool(move || serde_json::to_vec(&LatestForecasts { stations, paging }))
            .await?;
    Ok(([(header::CONTENT_TYPE, "application/json")], json.map_err(anyhow::Error::from)?))
}
