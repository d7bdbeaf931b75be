//! What every request passes through.

mod access;
mod gate;
mod observe;

use std::panic::AssertUnwindSafe;

use axum::{
    extract::{MatchedPath, Request, State},
    middleware::Next,
    response::{IntoResponse, Response},
};
use futures_util::FutureExt;

pub use self::{
    access::{cors, scope_needed},
    gate::Gate,
};
use super::{AppState, Problem};

/// One layer for all of it, since each costs a request about a microsecond.
pub async fn handle(State(app): AppState, request: Request, next: Next) -> Response {
    let route = request.extensions().get::<MatchedPath>().cloned();
    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    let visit = observe::Visit::begin(&request, route);
    let answer = AssertUnwindSafe(gate::admit(&app, route, request, next)).catch_unwind();
    let answer = tracing::Instrument::instrument(answer, visit.span()).await;
    let answer = answer.unwrap_or_else(|_| Err(Problem::internal("a handler panicked")));
    visit.end(&app.metrics, answer.into_response())
}
