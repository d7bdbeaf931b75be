use axum::{Json, extract::State};
use chrono::{DateTime, TimeDelta, Utc};
use oktacast_engine::{
    api::schema,
    serving::{AsOf, Outlook, OutlookError, OutlookRequest},
    store::SourceKey,
};
use oktacast_science::domain::{OktaKind, StationId, Window};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Router;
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
}

/// A station's recent observations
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
    let found = app.store().observations.within(&[(entry.key, window)]).await?.concat();
    let listed = found.into_iter().map(|seen| RecentObservation {
        valid_time: seen.valid_time,
        okta: seen.report.code(),
        okta_kind: seen.kind,
    });
    Ok(Json(RecentObservations { observations: listed.collect() }))
}
