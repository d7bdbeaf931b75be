//! What every request passes through.

mod access;
mod gate;
mod observe;

use std::panic::AssertUnwindSafe;

use axum::{
    extract::{MatchedPath, Request, State},
    http::{Extensions, HeaderMap, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use futures_util::FutureExt;
use tower_http::compression::{
    CompressionLayer, CompressionLevel, Predicate, predicate::SizeAbove,
};

pub use self::{
    access::{cors, scope_needed},
    gate::Gate,
};
use oktacast_engine::{database::Writer, store::Scope};

use super::{AppState, Problem, problem::DatabaseError};

/// One layer for all of it, since each costs a request about a microsecond.
pub async fn handle(State(app): AppState, request: Request, next: Next) -> Response {
    let route = request.extensions().get::<MatchedPath>().cloned();
    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    let log = observe::RequestLog::begin(&request, route);
    let writes = scope_needed(request.method(), route) > Some(Scope::Read)
        && !request.method().is_safe()
        && !request.uri().query().is_some_and(|query| query.contains("dry_run=true"));
    let answer = AssertUnwindSafe(gate::admit(&app, route, request, next)).catch_unwind();
    let answer = tracing::Instrument::instrument(answer, log.span()).await;
    let answer = answer.unwrap_or_else(|_| Err(Problem::internal("a handler panicked")));
    let (response, health) = (answer.into_response(), &app.health);
    if let Some(DatabaseError(failure, message)) = response.extensions().get() {
        health.note(*failure, message, writes.then_some(Writer::Requests));
    } else if writes && response.status().is_success() {
        health.note_success(Writer::Requests);
    }
    log.end(&app.metrics, response)
}

/// For text of over 8 kB. The quickest level gains most of what the others would.
pub fn compression() -> CompressionLayer<impl Predicate> {
    let is_text = |_, _, headers: &HeaderMap, _: &Extensions| {
        let media_type = headers.get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
        media_type.is_some_and(|own| {
            ["text/", "application/json", "image/svg"].iter().any(|start| own.starts_with(start))
        })
    };
    CompressionLayer::new()
        .quality(CompressionLevel::Fastest)
        .compress_when(SizeAbove::new(8 << 10).and(is_text))
}
