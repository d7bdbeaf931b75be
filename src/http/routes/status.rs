use axum::{Json, extract::State};
use chrono::Utc;
use oktacast_engine::{
    api::schema,
    status::{REVIEW_TIMEOUT, Status},
};
use oktacast_science::domain::{SourceId, StationId};
use utoipa_axum::routes;

use super::{Router, stations};
use crate::http::{
    AppState, Problem,
    extract::{Id, Query, SourceParam},
};

pub fn router() -> Router {
    Router::new().routes(routes!(source_status)).routes(routes!(station_status))
}

/// A source's status
///
/// What answers now and why, what is lacking or out of date, what never pairs, and what happens next.
#[utoipa::path(get, path = "/v1/sources/{id}/status", tag = "operation", params(("id" = schema::SourceId, Path)),
    responses((status = OK, description = "The status", body = Status)))]
async fn source_status(
    State(app): AppState,
    Id(id): Id<SourceId>,
) -> Result<Json<Status>, Problem> {
    let source = app.source(&id).await?;
    Ok(Json(
        Status::of(&app.serving, &app.health, &source, None, REVIEW_TIMEOUT, Utc::now()).await?,
    ))
}

/// A station's status
///
/// Like a source's status, with this station's local models and the source's shared ones.
#[utoipa::path(get, path = "/v1/stations/{id}/status", tag = "operation", params(("id" = schema::StationId, Path), SourceParam),
    responses((status = OK, description = "The status", body = Status)))]
async fn station_status(
    State(app): AppState,
    Id(id): Id<StationId>,
    Query(SourceParam { source }): Query<SourceParam>,
) -> Result<Json<Status>, Problem> {
    let source = app.source(&source).await?;
    let entry = stations::find(&app, source.key, &id).await?;
    Ok(Json(
        Status::of(&app.serving, &app.health, &source, Some(&entry), REVIEW_TIMEOUT, Utc::now())
            .await?,
    ))
}
