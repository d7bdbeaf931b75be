use axum::{
    Json,
    extract::State,
    http::{StatusCode, header},
    response::IntoResponse,
};
use oktacast_engine::{
    alerts::{self, Alert, AlertError, AlertRequest},
    store::AlertFilter,
};
use serde::Serialize;
use utoipa::ToSchema;
use utoipa_axum::routes;

use super::Router;
use crate::http::{
    App, AppState, Problem,
    extract::{Id, JsonBody, PageParams, Paged, Paging},
};

pub fn router() -> Router {
    Router::new()
        .routes(routes!(create_alert, list_alerts))
        .routes(routes!(get_alert, delete_alert))
}

#[derive(Serialize, ToSchema)]
struct AlertList {
    alerts: Vec<Alert>,
    #[serde(flatten)]
    paging: Paging,
}

/// Make an alert
///
/// Workers post one message to its webhook when a day or night meets the rule, and one if that is clearly
/// withdrawn. Making it sends no test message. Making the same again gives the one that exists.
#[utoipa::path(post, path = "/v1/alerts", tag = "alerts",
    request_body(content = AlertRequest, example = json!({"station": "floirac", "period": "night", "clear_for_hours": 3, "above": 0.7, "within_hours": 12, "url": "https://example.invalid/hook"})),
    responses((status = CREATED, description = "The alert", body = Alert, headers(("location" = String)))))]
async fn create_alert(
    State(app): AppState,
    JsonBody(request): JsonBody<AlertRequest>,
) -> Result<impl IntoResponse, Problem> {
    let alert = alerts::create(app.store(), request).await.map_err(|error| match error {
        AlertError::Refused(fault) => fault.into(),
        AlertError::NoStation(_) => Problem::not_found(error.to_string(), "see /v1/stations"),
        AlertError::Database(error) => error.into(),
    })?;
    Ok((StatusCode::CREATED, [(header::LOCATION, format!("/v1/alerts/{}", alert.id))], Json(alert)))
}

/// List alerts
#[utoipa::path(get, path = "/v1/alerts", tag = "alerts", params(PageParams),
    responses((status = OK, description = "Alerts in id order", body = AlertList)))]
async fn list_alerts(State(app): AppState, Paged(page): Paged) -> Result<Json<AlertList>, Problem> {
    let all = Alert::all(app.store(), AlertFilter::default()).await?;
    let paging = Paging::new(page, all.len() as i64);
    Ok(Json(AlertList {
        alerts: all.into_iter().skip(page.offset as usize).take(page.limit as usize).collect(),
        paging,
    }))
}

/// An alert, and how its deliveries go
#[utoipa::path(get, path = "/v1/alerts/{id}", tag = "alerts", params(("id" = i64, Path)),
    responses((status = OK, description = "The alert", body = Alert)))]
async fn get_alert(State(app): AppState, Id(id): Id<i64>) -> Result<Json<Alert>, Problem> {
    find(&app, id).await.map(Json)
}

/// Delete an alert
///
/// Its undelivered messages go with it.
#[utoipa::path(delete, path = "/v1/alerts/{id}", tag = "alerts", params(("id" = i64, Path)),
    responses((status = OK, description = "The alert as it was", body = Alert)))]
async fn delete_alert(State(app): AppState, Id(id): Id<i64>) -> Result<Json<Alert>, Problem> {
    let alert = find(&app, id).await?;
    app.store().alerts.delete(id).await?;
    Ok(Json(alert))
}

async fn find(app: &App, id: i64) -> Result<Alert, Problem> {
    let found = Alert::all(app.store(), AlertFilter { id: Some(id), station: None }).await?.pop();
    found.ok_or_else(|| Problem::not_found(format!("there is no alert {id}"), "see /v1/alerts"))
}
