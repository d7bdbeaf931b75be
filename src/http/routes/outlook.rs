use axum::{Json, extract::State};
use chrono::{DateTime, TimeDelta, Utc};
use futures_util::{StreamExt, stream};
use oktacast_engine::{
    api::{Record, schema},
    serving::{AsOf, Outlook, OutlookError, OutlookRequest, RecordRequest},
    store::SourceKey,
};
use oktacast_science::domain::{OktaKind, StationId, Window};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::{
    Router,
    stations::{self, SearchParam},
};
use crate::http::{
    AppState, Problem,
    etags::NotModified,
    extract::{Id, PageParams, Paged, Paging, Query, in_range},
};

const MAX_HOURS: u32 = 31 * 24;
const OUTLOOKS_AT_ONCE: usize = 2;

pub fn router() -> Router {
    Router::new()
        .routes(routes!(get_outlook))
        .routes(routes!(list_outlooks))
        .routes(routes!(get_record))
        .routes(routes!(recent_observations))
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
    check_hours(request.clear_for_hours)?;
    Outlook::of(&app.serving, &id, &request).await.map(Json).map_err(|error| match error {
        OutlookError::Missing(cause, hint) => Problem::not_found(cause, hint),
        OutlookError::Failed(error) => error.into(),
    })
}

fn check_hours(clear_for_hours: Option<u8>) -> Result<(), Problem> {
    in_range("clear_for_hours", clear_for_hours.unwrap_or(1).into(), 1..=24)
}

#[derive(Serialize, ToSchema)]
struct Outlooks {
    /// In id order.
    outlooks: Vec<Outlook>,
    #[serde(flatten)]
    paging: Paging,
}

/// Where will it be clear?
///
/// The outlook of each station that has a forecast. Without `source`, each has the source that is best there.
#[utoipa::path(get, path = "/v1/outlooks", tag = "forecasts", params(OutlookRequest, SearchParam, PageParams),
    responses((status = OK, description = "The outlooks", body = Outlooks), NotModified))]
async fn list_outlooks(
    State(app): AppState,
    Query(request): Query<OutlookRequest>,
    Query(SearchParam { search }): Query<SearchParam>,
    Paged(page): Paged,
) -> Result<Json<Outlooks>, Problem> {
    check_hours(request.clear_for_hours)?;
    let _permit = app.budget.network_forecast().await;
    let source = match &request.source {
        Some(id) => Some(app.source(id).await?.key),
        None => None,
    };
    let (ids, total) = app
        .store()
        .stations
        .with_forecasts(source, search.unwrap_or_default().trim(), page)
        .await?;
    let (serving, request) = (&app.serving, &request);
    let each = stream::iter(ids).map(|id| async move { Outlook::of(serving, &id, request).await });
    let (mut answers, mut outlooks) = (each.buffered(OUTLOOKS_AT_ONCE), Vec::new());
    while let Some(answer) = answers.next().await {
        match answer {
            Ok(outlook) => outlooks.push(outlook),
            // As at a blend none of whose runs is available yet.
            Err(OutlookError::Missing(..)) => {}
            Err(OutlookError::Failed(error)) => return Err(error.into()),
        }
    }
    Ok(Json(Outlooks { outlooks, paging: Paging::new(page, total) }))
}

/// Was it right?
///
/// Each past day and night at the station: what was issued last before it began, and what was observed.
#[utoipa::path(get, path = "/v1/stations/{id}/record", tag = "reports", params(("id" = schema::StationId, Path), RecordRequest),
    responses((status = OK, description = "The record", body = Record), NotModified))]
async fn get_record(
    State(app): AppState,
    Id(id): Id<StationId>,
    Query(request): Query<RecordRequest>,
) -> Result<Json<Record>, Problem> {
    check_hours(request.clear_for_hours)?;
    let window = request.window()?;
    if let Some(source) = &request.source {
        app.source(source).await?;
    }
    let entry = stations::find(&app, SourceKey::NONE, &id).await?;
    let _permit = app.budget.network_forecast().await;
    Ok(Json(Record::of(&app.serving, &entry, &request, window).await?))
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
    let entry = stations::find(&app, SourceKey::NONE, &id).await?;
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
