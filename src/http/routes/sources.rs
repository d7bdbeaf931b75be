use axum::{Json, extract::State};
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Router;
use crate::{
    domain::SourceId,
    http::{
        AppState, Problem,
        extract::{Id, JsonBody, PageParams, Paging},
    },
    store::{Page, Source, SourceSettings},
};

pub fn router() -> Router {
    Router::new().routes(routes!(list_sources)).routes(routes!(get_source, put_source))
}

#[derive(Serialize, ToSchema)]
struct SourceList {
    sources: Vec<Source>,
    #[serde(flatten)]
    paging: Paging,
}

/// List sources
#[utoipa::path(get, path = "/v1/sources", tag = "data", params(PageParams),
    responses((status = OK, description = "Sources in id order", body = SourceList)))]
async fn list_sources(State(app): AppState, page: Page) -> Result<Json<SourceList>, Problem> {
    let all = app.store().sources().await?;
    let paging = Paging::new(page, all.len() as i64);
    Ok(Json(SourceList {
        sources: all.into_iter().skip(page.offset as usize).take(page.limit as usize).collect(),
        paging,
    }))
}

/// A source's settings
#[utoipa::path(get, path = "/v1/sources/{id}", tag = "data", params(("id" = SourceId, Path)),
    responses((status = OK, description = "The source", body = Source)))]
async fn get_source(State(app): AppState, Id(id): Id<SourceId>) -> Result<Json<Source>, Problem> {
    app.source(&id).await.map(Json)
}

/// Make a source, or replace its settings
///
/// A setting that is left out takes its default. If what is trained changes, the schedule trains
/// this year's models again.
#[utoipa::path(put, path = "/v1/sources/{id}", tag = "data", params(("id" = SourceId, Path)),
    request_body(content = SourceSettings, example = json!({"methods": ["auto", "gbm"], "default_method": "auto", "window_years": 5})),
    responses((status = OK, description = "The source", body = Source)))]
async fn put_source(
    State(app): AppState,
    Id(id): Id<SourceId>,
    JsonBody(given): JsonBody<Map<String, Value>>,
) -> Result<Json<Source>, Problem> {
    let source = app.store().put_source(&id, settings_from(given)?).await?;
    app.serving.sync().await;
    Ok(Json(source))
}

/// Field by field, since serde can neither refuse unknown fields nor name a bad one in a flattened struct.
fn settings_from(mut given: Map<String, Value>) -> Result<SourceSettings, Problem> {
    // So that what GET returns can be sent back.
    given.remove("id");
    let mut merged = serde_json::json!(SourceSettings::default());
    let mut settings = SourceSettings::default();
    for (name, value) in given {
        *merged
            .get_mut(&name)
            .ok_or_else(|| Problem::invalid_field((&name, "there is no such setting".into())))? =
            value;
        settings = serde_json::from_value(merged.clone())
            .map_err(|error| Problem::invalid_field((&name, error.to_string())))?;
    }
    settings.check().map_err(Problem::invalid_field)?;
    Ok(settings)
}
