use axum::{Json, extract::State};
use oktacast_engine::{
    api::{ListedStation, StationData, StationPatch, convert_all, schema},
    stations,
    store::{Source, SourceKey, StationEntry},
};
use oktacast_science::domain::StationId;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Router;
use crate::http::{
    App, AppState, Problem,
    extract::{Id, JsonBody, PageParams, Paged, Paging, Query, SourceParam},
};

pub fn router() -> Router {
    Router::new().routes(routes!(list_stations)).routes(routes!(get_station, patch_station))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct SearchParam {
    /// Text that the id or the name holds.
    pub search: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct StationList {
    stations: Vec<ListedStation>,
    #[serde(flatten)]
    paging: Paging,
}

#[derive(Serialize, ToSchema)]
struct StationDetail {
    #[serde(flatten)]
    station: ListedStation,
    data: StationData,
}

/// List stations
#[utoipa::path(get, path = "/v1/stations", tag = "data", params(SourceParam, SearchParam, PageParams),
    responses((status = OK, description = "Stations in id order", body = StationList)))]
async fn list_stations(
    State(app): AppState,
    Query(SourceParam { source }): Query<SourceParam>,
    Query(SearchParam { search }): Query<SearchParam>,
    Paged(page): Paged,
) -> Result<Json<StationList>, Problem> {
    let source = app.source(&source).await?;
    let (stations, total) =
        app.store().stations.list(source.key, search.unwrap_or_default().trim(), page).await?;
    Ok(Json(StationList { stations: convert_all(stations), paging: Paging::new(page, total) }))
}

/// A station, and how much data it has
#[utoipa::path(get, path = "/v1/stations/{id}", tag = "data", params(("id" = schema::StationId, Path), SourceParam),
    responses((status = OK, description = "The station", body = StationDetail)))]
async fn get_station(
    State(app): AppState,
    Id(id): Id<StationId>,
    Query(SourceParam { source }): Query<SourceParam>,
) -> Result<Json<StationDetail>, Problem> {
    detail(&app, &app.source(&source).await?, &id).await
}

/// Change a station's settings
///
/// They hold for all sources. The schedule trains again the models that the change concerns. No
/// observation is lost, so every change can be undone.
#[utoipa::path(patch, path = "/v1/stations/{id}", tag = "data", params(("id" = schema::StationId, Path), SourceParam),
    request_body(content = StationPatch, example = json!({"truth": "sensor", "clear_at": -25, "overcast_at": -5})),
    responses((status = OK, description = "The station", body = StationDetail)))]
async fn patch_station(
    State(app): AppState,
    Id(id): Id<StationId>,
    Query(SourceParam { source }): Query<SourceParam>,
    JsonBody(patch): JsonBody<StationPatch>,
) -> Result<Json<StationDetail>, Problem> {
    let source = app.source(&source).await?;
    let key = find(&app, source.key, &id).await?.key;
    app.store().stations.change_settings(key, |settings| patch.apply(settings)).await??;
    app.serving.sync().await;
    detail(&app, &source, &id).await
}

async fn detail(
    app: &App,
    source: &Source,
    id: &StationId,
) -> Result<Json<StationDetail>, Problem> {
    let entry = find(app, source.key, id).await?;
    let data = stations::describe(app.store(), source, &entry).await?;
    let station =
        app.store().stations.with_latest_run(source.key, vec![entry]).await?.remove(0).into();
    Ok(Json(StationDetail { station, data }))
}

/// The station as the source of that key knows it. Any key will do to learn its own.
pub async fn find(app: &App, source: SourceKey, id: &StationId) -> Result<StationEntry, Problem> {
    let found = app.store().stations.entries(source, Some(std::slice::from_ref(id))).await?.pop();
    let Some(entry) = found else {
        let hint = match app.store().stations.similar_ids(&[id]).await?.pop() {
            Some((_, similar)) => format!("did you mean `{similar}`?"),
            None => "see /v1/stations; ids are text, so leading zeros count".into(),
        };
        return Err(Problem::not_found(format!("there is no station `{id}`"), hint));
    };
    Ok(entry)
}

/// Refuses a list of stations that names one at which the source has no forecasts.
pub async fn check_all_have_forecasts(
    app: &App,
    source: &Source,
    ids: &[StationId],
) -> Result<(), Problem> {
    let entries = app.store().stations.entries(source.key, Some(ids)).await?;
    let has_forecasts = |id: &StationId| {
        entries
            .binary_search_by(|entry| entry.station.id.cmp(id))
            .is_ok_and(|at| entries[at].span.is_some())
    };
    match ids.iter().find(|id| !has_forecasts(id)) {
        Some(id) => Err(Problem::not_found(
            format!("source `{}` has no forecasts for station `{id}`", source.id),
            "correct `stations`",
        )),
        None => Ok(()),
    }
}
