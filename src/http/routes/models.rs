use axum::{Json, extract::State};
use oktacast_engine::{
    api::{Coefficient, ModelInfo, convert_all, schema},
    compute,
    store::{ModelFilter, ModelStatus},
};
use oktacast_science::{
    domain::{LeadTime, StationId},
    methods::{AutoWeights, Method},
    training::Model,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Router;
use crate::http::{
    App, AppState, Problem,
    extract::{Id, PageParams, Paged, Paging, Query, SourceParam},
};

pub fn router() -> Router {
    Router::new()
        .routes(routes!(list_models))
        .routes(routes!(get_model))
        .routes(routes!(retire_model))
        .routes(routes!(restore_model))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
struct FilterParams {
    #[param(value_type = Option<schema::StationId>)]
    station: Option<StationId>,
    #[param(value_type = Option<schema::Method>)]
    method: Option<Method>,
    #[param(value_type = Option<schema::LeadTime>)]
    lead_hours: Option<LeadTime>,
    #[param(value_type = Option<schema::ModelStatus>)]
    status: Option<ModelStatus>,
    /// The id of the job that trained them.
    training_run: Option<i64>,
}

#[derive(Serialize, ToSchema)]
struct ModelList {
    models: Vec<ModelInfo>,
    #[serde(flatten)]
    paging: Paging,
}

#[derive(Serialize, ToSchema)]
struct ModelDetail {
    #[serde(flatten)]
    info: ModelInfo,
    /// For `polr`, `mlr` and `climatology`.
    coefficients: Vec<Coefficient>,
    /// For `auto`.
    blend: Option<BlendDetail>,
    /// Why the stored bytes cannot be used, if they cannot.
    error: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct BlendDetail {
    weights: Vec<Weight>,
    /// The factor on the log-odds of the cumulative probabilities; above 1 narrows the mixture.
    sharpening: f64,
}

#[derive(Serialize, ToSchema)]
struct Weight {
    #[schema(value_type = schema::Method)]
    method: Method,
    weight: f64,
}

impl From<&AutoWeights> for BlendDetail {
    fn from(blend: &AutoWeights) -> Self {
        let all = [(Method::Pooled, blend.pooled_weight())]
            .into_iter()
            .chain(blend.local_weights.iter().copied());
        Self {
            weights: all.map(|(method, weight)| Weight { method, weight }).collect(),
            sharpening: blend.sharpening,
        }
    }
}

/// List models
#[utoipa::path(get, path = "/v1/models", tag = "models", params(SourceParam, FilterParams, PageParams),
    responses((status = OK, description = "Models, newest first", body = ModelList)))]
async fn list_models(
    State(app): AppState,
    Query(SourceParam { source }): Query<SourceParam>,
    Query(filter): Query<FilterParams>,
    Paged(page): Paged,
) -> Result<Json<ModelList>, Problem> {
    let FilterParams { station, method, lead_hours, status, training_run } = filter;
    let filter = ModelFilter { station, method, lead_hours, status, training_run };
    let (models, total) =
        app.store().models.list(app.source(&source).await?.key, &filter, page).await?;
    Ok(Json(ModelList { models: convert_all(models), paging: Paging::new(page, total) }))
}

/// A model's coefficients or tuning, validation scores and feature importance
#[utoipa::path(get, path = "/v1/models/{id}", tag = "models", params(("id" = i64, Path)),
    responses((status = OK, description = "The model", body = ModelDetail)))]
async fn get_model(State(app): AppState, Id(id): Id<i64>) -> Result<Json<ModelDetail>, Problem> {
    let missing = || Problem::not_found(format!("there is no model {id}"), "see /v1/models");
    let info = app.store().models.find(id).await?.ok_or_else(missing)?;
    let (_, encoded) = app.store().models.encoded(&[id]).await?.pop().ok_or_else(missing)?;
    let model = compute::on_request_pool(move || encoded.decode()).await?;
    Ok(Json(ModelDetail {
        info: info.into(),
        coefficients: convert_all(model.as_ref().map(Model::coefficients).unwrap_or_default()),
        blend: if let Ok(Model::Auto(_, blend)) = &model { Some(blend.into()) } else { None },
        error: model.err().map(|error| format!("model {id} {error}")),
    }))
}

/// Retire a model
///
/// The model before it answers again, in every API process.
#[utoipa::path(post, path = "/v1/models/{id}/retire", tag = "models", params(("id" = i64, Path)),
    responses((status = OK, description = "The model", body = ModelDetail)))]
async fn retire_model(app: AppState, id: Id<i64>) -> Result<Json<ModelDetail>, Problem> {
    set_in_use(&app, id.0, false).await?;
    get_model(app, id).await
}

/// Restore a model that was retired or held back
#[utoipa::path(post, path = "/v1/models/{id}/restore", tag = "models", params(("id" = i64, Path)),
    responses((status = OK, description = "The model", body = ModelDetail)))]
async fn restore_model(app: AppState, id: Id<i64>) -> Result<Json<ModelDetail>, Problem> {
    set_in_use(&app, id.0, true).await?;
    get_model(app, id).await
}

async fn set_in_use(app: &App, id: i64, in_use: bool) -> Result<(), Problem> {
    app.store().models.set_in_use(Some(id), None, in_use).await?;
    app.serving.sync().await;
    Ok(())
}
