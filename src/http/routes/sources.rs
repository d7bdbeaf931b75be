use axum::{Json, extract::State};
use chrono::Utc;
use oktacast_engine::{
    api::{Source, SourceSettings, schema},
    blends, sources,
    store::{self, SourceFacts},
};
use oktacast_science::domain::SourceId;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value, json};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Router;
use crate::http::{
    App, AppState, Problem,
    extract::{Id, JsonBody, PageParams, Paged, Paging},
};

pub fn router() -> Router {
    Router::new().routes(routes!(list_sources)).routes(routes!(
        get_source,
        put_source,
        patch_source
    ))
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
async fn list_sources(
    State(app): AppState,
    Paged(page): Paged,
) -> Result<Json<SourceList>, Problem> {
    let all = app.store().sources.all().await?;
    let paging = Paging::new(page, all.len() as i64);
    Ok(Json(SourceList {
        sources: all
            .into_iter()
            .skip(page.offset as usize)
            .take(page.limit as usize)
            .map(Source::from)
            .collect(),
        paging,
    }))
}

/// A source's settings
#[utoipa::path(get, path = "/v1/sources/{id}", tag = "data", params(("id" = schema::SourceId, Path)),
    responses((status = OK, description = "The source", body = Source)))]
async fn get_source(State(app): AppState, Id(id): Id<SourceId>) -> Result<Json<Source>, Problem> {
    Ok(Json(app.source(&id).await?.into()))
}

#[derive(Serialize, ToSchema)]
struct ChangedSource {
    #[serde(flatten)]
    source: Source,
    /// Settings that were reset, and what is likely not meant. Absent if there is nothing to say.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

/// Make a source, or replace its settings
///
/// A setting that is left out takes its default, and a warning names each that this changes. The
/// schedule trains again the models that the change concerns.
#[utoipa::path(put, path = "/v1/sources/{id}", tag = "data", params(("id" = schema::SourceId, Path)),
    request_body(content = SourceSettings, example = json!({"methods": ["auto", "gbm"], "default_method": "auto", "window_years": 5})),
    responses((status = OK, description = "The source", body = ChangedSource)))]
async fn put_source(
    State(app): AppState,
    Id(id): Id<SourceId>,
    JsonBody(mut given): JsonBody<Map<String, Value>>,
) -> Result<Json<ChangedSource>, Problem> {
    let mut resets = Vec::new();
    let replace = |present, facts: &SourceFacts| {
        let (present, defaults) =
            (json!(SourceSettings::from(present)), json!(SourceSettings::default()));
        if facts.has_feed {
            // It describes the weather model. Without it, a blend would learn from runs that were not known yet.
            let name = "available_after_hours";
            given.entry(name).or_insert(present[name].clone());
        }
        for (name, was) in present.as_object().into_iter().flatten() {
            if !given.contains_key(name) && *was != defaults[name] {
                let default = &defaults[name];
                resets.push(format!("`{name}` was left out, and is reset from {was} to {default}; PATCH would keep it"));
            }
        }
        amended(SourceSettings::default(), given, &id, facts)
    };
    let (source, added_beside) = app.store().sources.change(&id, replace).await?;
    let is_new = added_beside.map(|others| sources::new_source_warning(&id, &others));
    changed(&app, source, is_new.into_iter().chain(resets)).await
}

/// Change some of a source's settings
///
/// The others stay as they are. Null puts a setting back to its default.
#[utoipa::path(patch, path = "/v1/sources/{id}", tag = "data", params(("id" = schema::SourceId, Path)),
    request_body(content = SettingsPatch, example = json!({"train_from": "2026-05-12T00:00:00Z"})),
    responses((status = OK, description = "The source", body = ChangedSource)))]
async fn patch_source(
    State(app): AppState,
    Id(id): Id<SourceId>,
    JsonBody(SettingsPatch(mut given)): JsonBody<SettingsPatch>,
) -> Result<Json<ChangedSource>, Problem> {
    app.source(&id).await?;
    let defaults = json!(SourceSettings::default());
    given
        .iter_mut()
        .filter(|(_, value)| value.is_null())
        .for_each(|(name, value)| *value = defaults[name].clone());
    let (source, _) = app
        .store()
        .sources
        .change(&id, |present, facts| amended(SourceSettings::from(present), given, &id, facts))
        .await?;
    changed(&app, source, []).await
}

/// Some of the fields of `SourceSettings`. They have no defaults here, which a client would send.
#[derive(Deserialize, ToSchema)]
#[schema(value_type = HashMap<String, Value>)]
struct SettingsPatch(Map<String, Value>);

async fn changed(
    app: &App,
    source: store::Source,
    warnings: impl IntoIterator<Item = String>,
) -> Result<Json<ChangedSource>, Problem> {
    let warnings = warnings.into_iter().chain(source.settings.warnings(Utc::now())).collect();
    app.serving.sync().await;
    Ok(Json(ChangedSource { source: source.into(), warnings }))
}

/// Field by field, since serde can neither refuse unknown fields nor name a bad one in a flattened struct.
fn amended(
    mut settings: SourceSettings,
    given: Map<String, Value>,
    id: &SourceId,
    facts: &SourceFacts,
) -> Result<sources::SourceSettings, Problem> {
    let mut merged = json!(settings);
    // So that an answer can be sent back.
    for (name, value) in given.into_iter().filter(|(name, _)| name != "id" && name != "warnings") {
        let invalid = |cause: String| Problem::invalid_field((&name, cause));
        *merged.get_mut(&name).ok_or_else(|| invalid("there is no such setting".into()))? = value;
        settings = serde_json::from_value(merged.clone()).map_err(|error| match &name[..] {
            "train_from" => invalid("it is no time like 2026-05-12T00:00:00Z".into()),
            _ => invalid(error.to_string().chars().take(400).collect()),
        })?;
    }
    let settings = sources::SourceSettings::from(settings);
    settings.check().map_err(Problem::invalid_field)?;
    blends::check_inputs(id, &settings.blend, facts)
        .map_err(|error| Problem::invalid_field(("blend", error.to_string())))?;
    Ok(settings)
}
