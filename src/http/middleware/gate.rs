//! Lets a request in or not: its key, its rate, its parameters and its time.

use std::{collections::HashMap, num::NonZeroU32, time::Duration};

use axum::{extract::Request, http::Method, middleware::Next, response::Response};
use governor::{DefaultKeyedRateLimiter, Quota, RateLimiter};
use oktacast_formats::{Fault, excerpt};
use utoipa::openapi::{OpenApi, RefOr, path::ParameterIn};

use super::access::{authorize, refuse_other_sites, scope_needed};
use crate::http::{ApiSettings, App, Problem, etags, openapi::operations};

const DEFAULT_RATE: u32 = 1000;
const BULK_ROUTES: [&str; 3] = ["/v1/pairs", "/v1/observations", "/v1/forecasts"];
const BULK_TIMEOUT_FACTOR: u32 = 60;

pub struct Gate {
    on_loopback: bool,
    /// By key id; requests without a key share `None`.
    rate: Option<DefaultKeyedRateLimiter<Option<i32>>>,
    /// By route and method, the query parameters that the OpenAPI document lists.
    parameters: HashMap<String, HashMap<Method, Vec<String>>>,
}

impl Gate {
    pub fn new(document: &OpenApi, settings: &ApiSettings, on_loopback: bool) -> Self {
        let parameters = document.paths.paths.clone().into_iter().map(|(route, mut item)| {
            let by_method = operations(&mut item).map(|(method, operation)| {
                let in_query =
                    operation.parameters.iter().flatten().filter_map(|parameter| match parameter {
                        RefOr::T(parameter) if parameter.parameter_in == ParameterIn::Query => {
                            Some(parameter.name.clone())
                        }
                        _ => None,
                    });
                (method, in_query.collect())
            });
            (route, by_method.collect())
        });
        let rate = NonZeroU32::new(settings.rate_limit.unwrap_or(DEFAULT_RATE));
        Self {
            on_loopback,
            rate: rate.map(|rate| RateLimiter::keyed(Quota::per_second(rate))),
            parameters: parameters.collect(),
        }
    }

    /// A misspelt `cloud_unit` must not pass as if none had been given.
    fn check_parameters(&self, request: &Request, route: &str) -> Result<(), Problem> {
        let known = self.parameters.get(route).and_then(|methods| methods.get(request.method()));
        let Some((query, known)) = request.uri().query().zip(known) else { return Ok(()) };
        for (name, value) in form_urlencoded::parse(query.as_bytes()) {
            if !known.iter().any(|known| *known == name) {
                let takes = if known.is_empty() { "none".into() } else { known.join(", ") };
                let unknown = Fault::new(
                    format!("`{}` is no parameter of this route", excerpt(&name)),
                    format!("it takes {takes}"),
                );
                return Err(Problem::bad_request(unknown.in_field(&name)));
            }
            if value.contains('\0') {
                let fault = Fault::new("it holds a NUL character", "leave that out");
                return Err(fault.in_field(&name).into());
            }
        }
        Ok(())
    }
}

pub async fn admit(
    app: &App,
    route: &str,
    request: Request,
    next: Next,
) -> Result<Response, Problem> {
    // Once a key has been made, revoking it does not open the server again.
    let is_open = app.gate.on_loopback && app.serving.snapshot().keys.is_empty();
    if is_open {
        refuse_other_sites(request.headers(), &app.settings)?;
    }
    if let Some(needed) = scope_needed(request.method(), route) {
        let key = if is_open {
            None
        } else {
            Some(authorize(request.headers(), &app.serving.snapshot(), needed)?)
        };
        check_rate(app, key)?;
        app.gate.check_parameters(&request, route)?;
    }
    let factor = if BULK_ROUTES.contains(&route) || request.method() == Method::DELETE {
        BULK_TIMEOUT_FACTOR
    } else {
        1
    };
    let limit = Duration::from_secs(app.settings.timeout_seconds.into()) * factor;
    let response = tokio::time::timeout(limit, etags::answer(app, route, request, next)).await;
    response.map_err(|_| {
        Problem::unavailable(format!("the request took more than {} s", limit.as_secs()))
    })?
}

fn check_rate(app: &App, key: Option<i32>) -> Result<(), Problem> {
    let limiter =
        app.gate.rate.as_ref().filter(|_| key.is_some() || app.settings.rate_limit.is_some());
    limiter.map_or(Ok(()), |limiter| limiter.check_key(&key)).map_err(|_| {
        let cause = format!(
            "more than {} requests came in a second",
            app.settings.rate_limit.unwrap_or(DEFAULT_RATE)
        );
        Problem::too_many(cause, "slow down, or send forecasts in batches")
    })
}
