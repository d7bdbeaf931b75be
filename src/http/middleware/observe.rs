//! Request ids, the access log and request metrics.

use std::time::Instant;

use axum::{
    extract::{MatchedPath, Request, State},
    http::{HeaderName, HeaderValue, Method, header},
    middleware::Next,
    response::Response,
};
use tracing::Instrument;

use crate::http::AppState;

const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// The log names the route and never the URL or a header, since those may hold a secret.
pub async fn observe(State(app): AppState, request: Request, next: Next) -> Response {
    let (started, method) = (Instant::now(), request.method().clone());
    let route = request.extensions().get::<MatchedPath>().cloned();
    let route = route.as_ref().map_or("other", MatchedPath::as_str);
    let given = request.headers().get(REQUEST_ID).and_then(|id| id.to_str().ok());
    let is_plain = |id: &&str| {
        (1..=64).contains(&id.len())
            && id.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b))
    };
    let id =
        given.filter(is_plain).map_or_else(|| hex::encode(rand::random::<[u8; 8]>()), String::from);

    // Only errors are logged from within, and a span for each prediction would slow them all.
    let is_routine = method == Method::GET || route == "/v1/predict";
    let span = if is_routine { tracing::Span::none() } else { tracing::info_span!("request", id) };
    let mut response = next.run(request).instrument(span).await;

    let (status, took) = (response.status(), started.elapsed());
    app.metrics.count_request(route, status.as_str(), took);
    let (status, milliseconds) = (status.as_u16(), took.as_micros() as f64 / 1000.0);
    if is_routine && status < 400 {
        tracing::debug!(request_id = id, %method, route, status, milliseconds);
    } else {
        tracing::info!(request_id = id, %method, route, status, milliseconds);
    }
    response.headers_mut().extend(HeaderValue::try_from(id).map(|id| (REQUEST_ID, id)));
    response
        .headers_mut()
        .insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}
