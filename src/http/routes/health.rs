use axum::{Json, extract::State, http::header, response::IntoResponse};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Router;
use crate::http::{AppState, Problem, problem::ProblemDocument};

pub fn router() -> Router {
    Router::new().routes(routes!(health)).routes(routes!(readiness)).routes(routes!(metrics))
}

#[derive(Serialize, ToSchema)]
struct Health {
    status: &'static str,
    version: &'static str,
}

const HEALTHY: Health = Health { status: "ok", version: env!("CARGO_PKG_VERSION") };

/// Whether the process is alive
#[utoipa::path(get, path = "/healthz", tag = "operation", responses((status = OK, description = "It is", body = Health)))]
async fn health() -> Json<Health> {
    Json(HEALTHY)
}

/// Whether the database answers now
#[utoipa::path(get, path = "/readyz", tag = "operation",
    responses(
        (status = OK, description = "It does", body = Health),
        (status = SERVICE_UNAVAILABLE, description = "It does not; cached models still answer", body = ProblemDocument, content_type = "application/problem+json"),
    ))]
async fn readiness(State(app): AppState) -> Result<Json<Health>, Problem> {
    app.serving
        .sync()
        .await
        .then_some(Json(HEALTHY))
        .ok_or_else(|| Problem::unavailable("the database cannot be reached"))
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "operation",
    responses((status = OK, description = "The metrics", body = String, content_type = "application/openmetrics-text")))]
async fn metrics(State(app): AppState) -> Result<impl IntoResponse, Problem> {
    let text = app.metrics.render(&app.serving, &app.health).await?;
    Ok((
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        text,
    ))
}
