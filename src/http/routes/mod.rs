//! One module for each resource, with its request and response types beside its handlers.

mod alerts;
mod deletions;
mod export;
mod feeds;
mod health;
mod jobs;
mod models;
mod network;
mod outlook;
mod predictions;
mod reports;
mod scenarios;
mod sources;
mod stations;
mod status;
mod training_runs;
mod uploads;

use std::sync::Arc;

type Router = utoipa_axum::router::OpenApiRouter<Arc<super::App>>;

pub fn router() -> Router {
    [
        predictions::router,
        outlook::router,
        network::router,
        scenarios::router,
        feeds::router,
        alerts::router,
        uploads::router,
        export::router,
        stations::router,
        sources::router,
        deletions::router,
        training_runs::router,
        models::router,
        reports::router,
        jobs::router,
        status::router,
        health::router,
    ]
    .into_iter()
    .fold(Router::new(), |all, resource| all.merge(resource()))
}
