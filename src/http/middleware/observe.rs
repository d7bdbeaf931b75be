//! Request ids, the access log and request metrics.

use std::time::Instant;

use axum::{
    extract::Request,
    http::{HeaderName, HeaderValue, Method, header},
    response::Response,
};
use tracing::Span;

use crate::http::Metrics;

pub const REQUEST_ID: HeaderName = HeaderName::from_static("x-request-id");

/// The log names the route and never the URL or a header, since those may hold a secret.
pub struct RequestLog<'a> {
    id: String,
    method: Method,
    route: &'a str,
    started: Instant,
}

impl<'a> RequestLog<'a> {
    pub fn begin(request: &Request, route: &'a str) -> Self {
        let given = request.headers().get(REQUEST_ID).and_then(|id| id.to_str().ok());
        let is_plain = |id: &&str| {
            (1..=64).contains(&id.len())
                && id.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_.".contains(&b))
        };
        let id = given
            .filter(is_plain)
            .map_or_else(|| format!("{:016x}", rand::random::<u64>()), String::from);
        Self { id, method: request.method().clone(), route, started: Instant::now() }
    }

    /// Reads and predictions come by the thousand, so they are logged only if they fail.
    fn is_routine(&self) -> bool {
        self.method == Method::GET || self.route == "/v1/predict"
    }

    pub fn span(&self) -> Span {
        if self.is_routine() { Span::none() } else { tracing::info_span!("request", id = self.id) }
    }

    pub fn end(self, metrics: &Metrics, mut response: Response) -> Response {
        let (status, took) = (response.status(), self.started.elapsed());
        metrics.count_request(self.route, status.as_str(), took);
        let (status, milliseconds) = (status.as_u16(), took.as_micros() as f64 / 1000.0);
        let Self { id, method, route, .. } = &self;
        if self.is_routine() && status < 400 {
            tracing::debug!(request_id = id, %method, route, status, milliseconds);
        } else {
            tracing::info!(request_id = id, %method, route, status, milliseconds);
        }
        response.headers_mut().extend(HeaderValue::try_from(self.id).map(|id| (REQUEST_ID, id)));
        response
            .headers_mut()
            .insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
        response
    }
}
