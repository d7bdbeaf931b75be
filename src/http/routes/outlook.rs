use axum::{Json, extract::State};
use chrono::{DateTime, TimeDelta, Utc};
use futures_util::StreamExt;
use oktacast_engine::{
    api::schema,
    serving::{AsOf, Outlook, OutlookError, OutlookRequest},
    store::SourceKey,
};
use oktacast_science::domain::{OktaKind, StationId, Window};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    Router,
    stations::{self},
};
use crate::http::{
    AppState, Problem,
    etags::NotModified,
    extract::{Id, Query, in_range},
};

const MAX_HOURS: u32 = 31 * 24;

pub fn router() -> Router {
    Router::new().routes(routes!(get_outlook)).routes(routes!(recent_observations))
}

/// Will it be clear?
///
/// Each coming day and night at the station, by the sun's position there, with the observations up to now.
#[utoipa::path(get, path = "/v1/stations/{id}/outlook", tag = "forecasts", params(("id" = schema::StationId, Path), OutlookRequest),
    responses((status = OK, description = "The outlook", body = Outlook), NotModified))]
async fn get_outlook(
    State(app): AppState,
    Id(id): Id<StationId>,
    Query(request): Query<OutlookRequest>,
) -> Result<Json<Outlook>, Problem> {
    in_range("clear_for_hours", request.clear_for_hours.unwrap_or(1).into(), 1..=24)?;
    Outlook::of(&app.serving, &id, &request).await.map(Json).map_err(|error| match error {
        OutlookError::Missing(cause, hint) => Problem::not_found(cause, hint),
        OutlookError::Failed(error) => error.into(),
    })
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct RecentParams {
    /// How far back to go; 24 if not given.
    #[param(minimum = 1, maximum = 744)]
    hours: Option<u32>,
    /// From when; `now` if not given.
    as_of: Option<AsOf>,
}

#[derive(Serialize, ToSchema)]
struct RecentObservations {
    /// In time order.
    observations: Vec<RecentObservation>,
}

#[derive(Serialize, ToSchema)]
struct RecentObservation {
    valid_time: DateTime<Utc>,
    /// 0 to 8, or 9 for an obscured sky.
    okta: u8,
    #[schema(value_type = schema::OktaKind)]
    okta_kind: OktaKind,
    /// The mean of a sensor's readings around that hour, less their reference.
    #[serde(skip_serializing_if = "Option::is_none")]
    reading: Option<f64>,
    /// The mean over the hour before, in the meter's unit.
    #[serde(skip_serializing_if = "Option::is_none")]
    sunlight: Option<f64>,
}

/// A station's recent observations
///
/// Those that it is calibrated on. Sunlight has none at night and in outages.
#[utoipa::path(get, path = "/v1/stations/{id}/observations", tag = "stations", params(("id" = schema::StationId, Path), RecentParams),
    responses((status = OK, description = "The observations", body = RecentObservations)))]
async fn recent_observations(
    State(app): AppState,
    Id(id): Id<StationId>,
    Query(RecentParams { hours, as_of }): Query<RecentParams>,
) -> Result<Json<RecentObservations>, Problem> {
    let (hours, now) = (hours.unwrap_or(24), as_of.map_or_else(Utc::now, |AsOf(time)| time));
    in_range("hours", hours, 1..=MAX_HOURS)?;
    let entry = super::stations::find(&app, SourceKey::NONE, &id).await?;
    let window = Window {
        start: now - TimeDelta::hours(hours.into()),
        end: now + TimeDelta::microseconds(1),
    };
    let (store, truth) = (&app.store().observations, entry.truth);
    let (_, found) = store.of_truth(entry.key, truth, entry.station.position(), window).await?;
    let mut hours = Vec::new();
    if truth.kind().is_instrument() {
        hours = store.measurements(entry.key, truth.kind(), window).await?;
    }
    let listed = found.into_iter().map(|seen| {
        let hour = hours.binary_search_by_key(&seen.valid_time, |hour| hour.time).ok();
        let value_of = |kind| hour.filter(|_| seen.kind == kind).map(|at| hours[at].value);
        RecentObservation {
            valid_time: seen.valid_time,
            okta: seen.report.code(),
            okta_kind: seen.kind,
            reading: value_of(OktaKind::Sensor),
            sunlight: value_of(OktaKind::Sunlight),
        }
    });
    Ok(Json(RecentObservations { observations: listed.collect() }))
}
