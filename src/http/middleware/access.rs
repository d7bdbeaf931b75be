//! Who may do what.

use std::net::IpAddr;

use axum::http::{HeaderMap, Method, header, uri::Authority};
use oktacast_engine::{
    serving::Snapshot,
    store::{ApiKey, Scope},
};
use tower_http::cors::CorsLayer;

use super::observe::REQUEST_ID;
use crate::http::{ApiSettings, Problem, files::WARNING};

/// The scope that a route needs. The pages, the API's description and the health checks need none.
pub fn scope_needed(method: &Method, route: &str) -> Option<Scope> {
    match (method, route) {
        _ if !route.starts_with("/v1/") && route != "/metrics" => None,
        (_, "/v1/alerts" | "/v1/alerts/{id}") => Some(Scope::Admin),
        (&Method::GET | &Method::HEAD, _) | (_, "/v1/predict" | "/v1/scenarios") => {
            Some(Scope::Read)
        }
        (&Method::PUT | &Method::PATCH | &Method::DELETE, _) => Some(Scope::Admin),
        _ if route == "/v1/feeds" || route.ends_with("/retire") || route.ends_with("/restore") => {
            Some(Scope::Admin)
        }
        _ => Some(Scope::Write),
    }
}

/// The id of the request's key, if it has the scope.
pub fn authorize(headers: &HeaderMap, snapshot: &Snapshot, needed: Scope) -> Result<i32, Problem> {
    let given =
        headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok()?.split_once(' '));
    let (_, secret) = given
        .filter(|(scheme, _)| scheme.eq_ignore_ascii_case("bearer"))
        .ok_or_else(|| Problem::unauthorized("this server needs an API key"))?;
    let key = snapshot.keys.get(&ApiKey::digest(secret.trim())[..]).filter(|key| !key.revoked);
    let key = key.ok_or_else(|| Problem::unauthorized("the API key is unknown or revoked"))?;
    if key.scope < needed {
        let cause = format!("this needs the {needed} scope, and the key has {}", key.scope);
        return Err(Problem::forbidden(cause, format!("use a key made with `--scope {needed}`")));
    }
    Ok(key.id)
}

/// Without keys, a browser must not be usable as a way in: neither by a name that was pointed at
/// this machine, nor from another site's page.
pub fn refuse_other_sites(headers: &HeaderMap, settings: &ApiSettings) -> Result<(), Problem> {
    let host =
        headers.get(header::HOST).and_then(|value| value.to_str().ok()).unwrap_or("localhost");
    let is_loopback = host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name.eq_ignore_ascii_case("localhost")
            || name.parse::<IpAddr>().is_ok_and(|address| address.is_loopback())
    });
    if !is_loopback {
        let hint = "use localhost, or make a key with `oktacast keys create`";
        return Err(Problem::forbidden(
            "without API keys, only requests addressed to this machine are answered",
            hint,
        ));
    }
    match headers.get(header::ORIGIN) {
        Some(origin)
            if origin.as_bytes().strip_prefix(b"http://") != Some(host.as_bytes())
                && !settings.cors_origins.contains(origin) =>
        {
            Err(Problem::forbidden(
                "the request comes from another site's page",
                "name that site in --cors-origins",
            ))
        }
        _ => Ok(()),
    }
}

pub fn cors(settings: &ApiSettings) -> Option<CorsLayer> {
    let origins: Vec<_> =
        settings.cors_origins.iter().filter(|origin| !origin.is_empty()).cloned().collect();
    (!origins.is_empty()).then(|| {
        CorsLayer::new()
            .allow_origin(origins)
            .allow_methods([Method::GET, Method::POST, Method::PUT, Method::PATCH, Method::DELETE])
            .allow_headers([
                header::AUTHORIZATION,
                header::CONTENT_TYPE,
                header::CONTENT_ENCODING,
                header::IF_NONE_MATCH,
                REQUEST_ID,
            ])
            .expose_headers([
                header::ETAG,
                header::LOCATION,
                header::RETRY_AFTER,
                header::CONTENT_DISPOSITION,
                REQUEST_ID,
                WARNING,
            ])
    })
}
