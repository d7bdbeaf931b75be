use axum::{Json, extract::State};
use oktacast_engine::{
    api::schema,
    deletion::{self, Deleted, Selection},
    store::{Deletion, SourceKey, StationKey},
};
use oktacast_science::domain::{OktaKind, SourceId, StationId};
use serde::Deserialize;
use utoipa::IntoParams;
use utoipa_axum::routes;

use super::{Router, stations};
use crate::http::{
    App, AppState, Problem,
    extract::{Id, Query, SourceParam},
};

pub fn router() -> Router {
    Router::new()
        .routes(routes!(delete_forecasts))
        .routes(routes!(delete_observations))
        .routes(routes!(delete_station))
        .routes(routes!(delete_source))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct DryRun {
    /// Count what would be deleted, and delete nothing.
    #[serde(default)]
    dry_run: bool,
}

/// Delete forecasts
///
/// They are chosen by `init_time`. What was issued for them goes too, and the observations stay.
/// Models that learnt from them are trained again or withdrawn.
#[utoipa::path(delete, path = "/v1/forecasts", tag = "data", params(SourceParam, Selection, DryRun),
    responses((status = OK, description = "What was deleted", body = Deleted)))]
async fn delete_forecasts(
    State(app): AppState,
    Query(SourceParam { source }): Query<SourceParam>,
    Query(selection): Query<Selection>,
    Query(DryRun { dry_run }): Query<DryRun>,
) -> Result<Json<Deleted>, Problem> {
    let (runs, source) = (selection.window(dry_run)?, app.source(&source).await?.key);
    let station = station_key(&app, selection.station.as_ref()).await?;
    delete(&app, Deletion::Forecasts { source, station, runs }, dry_run).await
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct WhichObservations {
    /// Only at the stations where this source has forecasts.
    #[param(value_type = Option<schema::SourceId>)]
    source: Option<SourceId>,
    /// Only those of this kind.
    #[param(value_type = Option<schema::OktaKind>)]
    okta_kind: Option<OktaKind>,
}

/// Delete observations
///
/// Observations serve every source, so all sources lose their pairs.
#[utoipa::path(delete, path = "/v1/observations", tag = "data", params(WhichObservations, Selection, DryRun),
    responses((status = OK, description = "What was deleted", body = Deleted)))]
async fn delete_observations(
    State(app): AppState,
    Query(WhichObservations { source, okta_kind: kind }): Query<WhichObservations>,
    Query(selection): Query<Selection>,
    Query(DryRun { dry_run }): Query<DryRun>,
) -> Result<Json<Deleted>, Problem> {
    let times = selection.window(dry_run)?;
    let source = match source {
        Some(id) => Some(app.source(&id).await?.key),
        None => None,
    };
    let station = station_key(&app, selection.station.as_ref()).await?;
    delete(&app, Deletion::Observations { source, station, times, kind }, dry_run).await
}

/// Delete a station
///
/// With its observations, and its forecasts and models in every source.
#[utoipa::path(delete, path = "/v1/stations/{id}", tag = "data", params(("id" = schema::StationId, Path), DryRun),
    responses((status = OK, description = "What was deleted", body = Deleted)))]
async fn delete_station(
    State(app): AppState,
    Id(id): Id<StationId>,
    Query(DryRun { dry_run }): Query<DryRun>,
) -> Result<Json<Deleted>, Problem> {
    delete(&app, Deletion::Station(stations::find(&app, SourceKey::NONE, &id).await?.key), dry_run)
        .await
}

/// Delete a source
///
/// With its forecasts, models, jobs and reports. Stations and observations stay. The source
/// `default` is emptied.
#[utoipa::path(delete, path = "/v1/sources/{id}", tag = "data", params(("id" = schema::SourceId, Path), DryRun),
    responses((status = OK, description = "What was deleted", body = Deleted)))]
async fn delete_source(
    State(app): AppState,
    Id(id): Id<SourceId>,
    Query(DryRun { dry_run }): Query<DryRun>,
) -> Result<Json<Deleted>, Problem> {
    delete(&app, Deletion::Source(app.source(&id).await?.key), dry_run).await
}

async fn station_key(app: &App, id: Option<&StationId>) -> Result<Option<StationKey>, Problem> {
    let Some(id) = id else { return Ok(None) };
    Ok(Some(stations::find(app, SourceKey::NONE, id).await?.key))
}

async fn delete(app: &App, deletion: Deletion, dry_run: bool) -> Result<Json<Deleted>, Problem> {
    let _permit = app.budget.write().await;
    let deleted = deletion::delete(&app.store().deletions, deletion, dry_run).await?;
    app.serving.sync().await;
    Ok(Json(deleted))
}
