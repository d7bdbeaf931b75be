//! The HTTP API and the dashboard.

mod batch;
mod body;
mod budget;
pub mod connections;
mod dashboard;
mod etags;
mod extract;
mod files;
mod metrics;
mod middleware;
mod openapi;
mod problem;
mod routes;
mod rows;
mod settings;

use std::sync::Arc;

use axum::{Router, middleware::from_fn_with_state};
use oktacast_engine::{database::DatabaseHealth, sources};

pub use self::settings::ApiSettings;
use oktacast_engine::{
    providers::ProviderClient,
    serving::ServingCache,
    store::{Source, Store},
};
use oktacast_science::domain::SourceId;

use self::{budget::Budget, metrics::Metrics, middleware::Gate, problem::Problem};

/// The database connections of an API process. Some are left for requests that need no permit.
pub const CONNECTIONS: u32 = budget::CONNECTIONS + 8;

struct App {
    serving: Arc<ServingCache>,
    health: Arc<DatabaseHealth>,
    settings: ApiSettings,
    client: Arc<ProviderClient>,
    metrics: Metrics,
    gate: Gate,
    budget: Budget,
    responses: etags::ResponseCache,
}

type AppState = axum::extract::State<Arc<App>>;

impl App {
    fn store(&self) -> &Store {
        &self.serving.store
    }

    /// A stored source, as the database has it now.
    async fn source(&self, id: &SourceId) -> Result<Source, Problem> {
        sources::find(&self.store().sources, id).await?.map_err(|cause| {
            Problem::not_found(
                cause.to_string(),
                "see /v1/sources; a source is made by its first upload",
            )
        })
    }
}

/// `on_loopback` lets requests in without a key for as long as none has been made.
pub fn router(
    serving: Arc<ServingCache>,
    health: Arc<DatabaseHealth>,
    settings: ApiSettings,
    client: Arc<ProviderClient>,
    on_loopback: bool,
) -> Router {
    let (api, document) = openapi::split(routes::router());
    let gate = Gate::new(&document, &settings, on_loopback);
    let cors = middleware::cors(&settings);
    let app = Arc::new(App {
        serving,
        health,
        settings,
        client,
        metrics: Metrics::new(),
        gate,
        budget: Budget::new(),
        responses: etags::ResponseCache::new(),
    });
    let router = api
        .method_not_allowed_fallback(async || Problem::method_not_allowed())
        .merge(openapi::router(document))
        .merge(dashboard::router())
        .fallback(async || Problem::not_found("there is no such route", "see /docs"))
        // As a pair, since each call of `layer` boxes every route once more.
        .layer((middleware::compression(), from_fn_with_state(app.clone(), middleware::handle)))
        .with_state(app);
    match cors {
        Some(cors) => router.layer(cors),
        None => router,
    }
}
