//! ETags for what clients poll, and a memory of the forecasts that they poll most.

use std::{hash::BuildHasher, sync::Arc};

use axum::{
    body::{Body, to_bytes},
    extract::Request,
    http::{HeaderMap, HeaderValue, Method, StatusCode, Uri, header},
    middleware::Next,
    response::{IntoResponse, Response},
};
use bytes::Bytes;
use oktacast_engine::{
    compute,
    serving::{ByBytes, WithSize, cache_of},
};
use quick_cache::sync::Cache;

use super::{App, Problem};

const CACHE_BYTES: u64 = 64 << 20;
const HASHED_INLINE: usize = 256 << 10;

#[derive(utoipa::IntoResponses)]
#[response(status = NOT_MODIFIED, description = "The answer is still the one whose ETag is in If-None-Match")]
pub struct NotModified;

/// Forecasts depend on what is stored and on the time, and runs begin on the minute.
#[derive(Clone, Copy, PartialEq)]
struct Stamp {
    revision: i64,
    minute: i64,
}

struct TaggedResponse {
    stamp: Stamp,
    headers: HeaderMap,
    body: Bytes,
}

pub struct ResponseCache(Cache<Uri, WithSize<TaggedResponse>, ByBytes>);

impl ResponseCache {
    pub fn new() -> Self {
        Self(cache_of(CACHE_BYTES))
    }
}

/// Runs the handler of a request that has been let in, unless its answer is known.
pub async fn answer(
    app: &App,
    route: &str,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let is_forecast = matches!(
        route,
        "/v1/stations/{id}/forecast"
            | "/v1/stations/{id}/outlook"
            | "/v1/forecasts/latest"
            | "/v1/outlooks"
            | "/v1/stations/{id}/record"
    );
    if request.method() != Method::GET || !(is_forecast || route.starts_with("/v1/reports/{id}")) {
        return Ok(next.run(request).await);
    }
    if is_forecast {
        app.serving.refresh().await;
    }
    let (uri, known) =
        (request.uri().clone(), request.headers().get(header::IF_NONE_MATCH).cloned());
    let stamp = Stamp {
        revision: app.serving.snapshot().revision,
        minute: chrono::Utc::now().timestamp() / 60,
    };
    // A fixed time is seldom asked for twice, and its answers would only push out the polled ones.
    let mut parameters = uri.query().into_iter().flat_map(|query| query.split('&'));
    let is_polled = is_forecast
        && parameters.all(|own| {
            own.strip_prefix("as_of=").is_none_or(|time| time.eq_ignore_ascii_case("now"))
        });
    let may_cache = || is_polled && app.serving.is_reachable();
    if let Some((tagged, _)) =
        app.responses.0.get(&uri).filter(|(tagged, _)| tagged.stamp == stamp && may_cache())
    {
        return Ok(tagged.for_client(known));
    }

    let response = next.run(request).await;
    if response.status() != StatusCode::OK {
        return Ok(response);
    }
    let (mut head, body) = response.into_parts();
    let body = to_bytes(body, usize::MAX).await.map_err(anyhow::Error::from)?;
    let hashed = body.clone();
    let tag = if body.len() <= HASHED_INLINE {
        tag_of(&body)
    } else {
        compute::on_request_pool(move || tag_of(&hashed)).await?
    };
    head.headers.insert(header::ETAG, HeaderValue::try_from(tag).map_err(anyhow::Error::from)?);
    head.headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("private, no-cache"));
    let bytes = (512 + uri.query().map_or(0, str::len) + body.len()) as u64;
    let tagged = Arc::new(TaggedResponse { stamp, headers: head.headers, body });
    if may_cache() {
        // The request's own URI shares, and would keep, its connection's buffer.
        let key = uri.to_string().parse().map_err(anyhow::Error::from)?;
        app.responses.0.insert(key, (tagged.clone(), bytes));
    }
    Ok(tagged.for_client(known))
}

/// Weak, since the body may be compressed on its way.
fn tag_of(body: &[u8]) -> String {
    format!("W/\"{:016x}\"", foldhash::quality::FixedState::default().hash_one(body))
}

impl TaggedResponse {
    fn for_client(&self, known: Option<HeaderValue>) -> Response {
        let own = self.headers[header::ETAG].to_str().unwrap_or_default().trim_start_matches("W/");
        let tags = known
            .as_ref()
            .and_then(|known| known.to_str().ok())
            .into_iter()
            .flat_map(|tags| tags.split(','));
        if tags.map(|tag| tag.trim().trim_start_matches("W/")).any(|tag| tag == own || tag == "*") {
            let kept = [header::ETAG, header::CACHE_CONTROL]
                .map(|name| (name.clone(), self.headers[name].clone()));
            return (StatusCode::NOT_MODIFIED, kept).into_response();
        }
        (self.headers.clone(), Body::from(self.body.clone())).into_response()
    }
}
