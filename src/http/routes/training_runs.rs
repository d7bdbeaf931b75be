use axum::{Json, extract::State};
use chrono::{DateTime, Datelike, SubsecRound, Utc};
use oktacast_engine::{
    api::{Job, schema},
    jobs::{Plan, training_job},
    store::JobKind,
};
use oktacast_science::{
    domain::{StationId, Time, check_year, new_year},
    methods::Method,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::{
    Router,
    jobs::{self, Accepted},
    stations,
};
use crate::http::{
    App, AppState, Problem,
    extract::{Id, JsonBody, Query, SourceParam},
};

pub fn router() -> Router {
    Router::new()
        .routes(routes!(start_training_run))
        .routes(routes!(retire_training_run))
        .routes(routes!(restore_training_run))
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"methods": ["polr", "auto"], "year": 2016})))]
struct TrainingRun {
    /// The source's methods if not given.
    #[schema(value_type = Option<Vec<schema::Method>>, min_items = 1)]
    methods: Option<Vec<Method>>,
    /// Train the models for this year, on the years before it. The current year if not given.
    #[schema(minimum = 1900, maximum = 2199)]
    year: Option<i32>,
    /// In place of `year`: train on the valid times before this one.
    until: Option<DateTime<Utc>>,
    /// The stations to train local models for; all if not given. `pooled` always learns from all.
    #[schema(value_type = Option<Vec<schema::StationId>>, min_items = 1)]
    stations: Option<Vec<StationId>>,
}

impl TrainingRun {
    fn window_end(&mut self) -> Result<Time, (&'static str, String)> {
        match (self.year, self.until) {
            (Some(_), Some(_)) => Err(("until", "give `year` or `until`, not both".into())),
            (None, Some(until)) => check_year(until.year())
                .map(|()| until.trunc_subsecs(0))
                .map_err(|cause| ("until", cause)),
            (_, None) => {
                let year = *self.year.get_or_insert(Utc::now().year());
                check_year(year).map(|()| new_year(year)).map_err(|cause| ("year", cause))
            }
        }
    }
}

/// Start a training run
///
/// The schedule does this by itself for the current year. Start one for another year, or for other
/// methods.
#[utoipa::path(post, path = "/v1/training-runs", tag = "models", params(SourceParam), request_body = TrainingRun,
    responses((status = ACCEPTED, description = "The job; follow it at /v1/jobs/{id}", body = Job)))]
async fn start_training_run(
    State(app): AppState,
    Query(SourceParam { source }): Query<SourceParam>,
    JsonBody(mut run): JsonBody<TrainingRun>,
) -> Result<Accepted, Problem> {
    let source = app.source(&source).await?;
    let until = run.window_end().map_err(Problem::invalid_field)?;
    let methods = Method::distinct(
        run.methods.get_or_insert_with(|| source.settings.methods.clone()).clone(),
    );
    for (field, is_empty) in [
        ("methods", methods.is_empty()),
        ("stations", run.stations.as_ref().is_some_and(Vec::is_empty)),
    ] {
        if is_empty {
            return Err(Problem::invalid_field((field, "the list is empty".into())));
        }
    }
    stations::check_all_have_forecasts(&app, &source, run.stations.as_deref().unwrap_or_default())
        .await?;
    let entries = app.store().stations.entries(source.key, run.stations.as_deref()).await?;
    let stations: Vec<StationId> = entries
        .into_iter()
        .filter(|entry| entry.span.is_some())
        .map(|entry| entry.station.id)
        .collect();
    let plan = Plan { methods, until: Some(until), orders: Vec::new() };
    jobs::accept(&app, training_job(&source, &plan, &stations, serde_json::json!(run))).await
}

#[derive(Serialize, ToSchema)]
struct ModelsChanged {
    /// The number of models whose status changed.
    models: usize,
}

/// Retire all models of a training run
///
/// The models before them answer again, in every API process.
#[utoipa::path(post, path = "/v1/training-runs/{id}/retire", tag = "models", params(("id" = i64, Path)),
    responses((status = OK, description = "What changed", body = ModelsChanged)))]
async fn retire_training_run(
    State(app): AppState,
    Id(id): Id<i64>,
) -> Result<Json<ModelsChanged>, Problem> {
    set_in_use(&app, id, false).await
}

/// Restore the retired models of a training run
///
/// Models that were held back stay so; restore those one by one.
#[utoipa::path(post, path = "/v1/training-runs/{id}/restore", tag = "models", params(("id" = i64, Path)),
    responses((status = OK, description = "What changed", body = ModelsChanged)))]
async fn restore_training_run(
    State(app): AppState,
    Id(id): Id<i64>,
) -> Result<Json<ModelsChanged>, Problem> {
    set_in_use(&app, id, true).await
}

async fn set_in_use(app: &App, id: i64, in_use: bool) -> Result<Json<ModelsChanged>, Problem> {
    if jobs::find(app, id).await?.kind != JobKind::Training {
        return Err(Problem::not_found(
            format!("job {id} is no training run"),
            "see /v1/jobs?kind=training",
        ));
    }
    let models = app.store().models.set_in_use(None, Some(id), in_use).await?;
    app.serving.sync().await;
    Ok(Json(ModelsChanged { models }))
}
