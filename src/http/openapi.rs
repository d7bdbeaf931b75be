//! The OpenAPI document, and /docs.

use std::sync::Arc;

use axum::{Router, http::Method};
use oktacast_engine::api::schema;
use utoipa::{
    OpenApi, PartialSchema,
    openapi::{
        self, Content, PathItem, Ref, RefOr, ResponseBuilder,
        path::Operation,
        security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme},
    },
};
use utoipa_axum::router::OpenApiRouter;
use utoipa_swagger_ui::{Config, SwaggerUi};

use super::{App, middleware::scope_needed, problem, rows};

#[derive(OpenApi)]
#[openapi(
    info(
        title = "oktacast",
        description = "Calibrated okta probabilities from ensemble cloud forecasts. Upload pairs of \
            forecasts and observations, start a training run, then ask for predictions. Errors are \
            problem documents that name the row, the field and how to fix it.",
    ),
    components(schemas(
        oktacast_engine::serving::AsOf,
        problem::ProblemDocument, rows::ForecastRow, rows::ObservationRow, rows::StationRow,
        schema::OktaRange, schema::JobKind, schema::JobStatus,
    )),
    tags(
        (name = "forecasts", description = "Okta probabilities"),
        (name = "feeds", description = "Places that are followed in public archives"),
        (name = "alerts", description = "Rules that post to a webhook when it will be clear"),
        (name = "data", description = "Pairs, observations, stations and sources"),
        (name = "models", description = "Training runs and their models"),
        (name = "reports", description = "Verification"),
        (name = "jobs", description = "Background work"),
        (name = "operation", description = "Health and metrics"),
    ),
)]
struct Base;

/// The routes, and their document with what they all share filled in.
pub fn split(routes: OpenApiRouter<Arc<App>>) -> (Router<Arc<App>>, openapi::OpenApi) {
    let (router, mut document) =
        OpenApiRouter::with_openapi(Base::openapi()).merge(routes).split_for_parts();
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("api_key", bearer);
    for (path, item) in &mut document.paths.paths {
        for (method, operation) in operations(item) {
            complete(path, &method, operation);
        }
    }
    (router, document)
}

pub fn operations(item: &mut PathItem) -> impl Iterator<Item = (Method, &mut Operation)> {
    let all = [
        (Method::GET, &mut item.get),
        (Method::POST, &mut item.post),
        (Method::PUT, &mut item.put),
        (Method::PATCH, &mut item.patch),
        (Method::DELETE, &mut item.delete),
    ];
    all.into_iter().filter_map(|(method, operation)| Some((method, operation.as_mut()?)))
}

fn complete(path: &str, method: &Method, operation: &mut Operation) {
    if let Some(body) = rows::body_of(path).filter(|_| method == Method::POST) {
        operation.request_body = Some(body.into());
    }
    let (scope, has_body) = (scope_needed(method, path), operation.request_body.is_some());
    if let Some(scope) = scope {
        // A server on loopback with no keys needs none, which the empty requirement says.
        operation.security = Some(vec![
            SecurityRequirement::new("api_key", [scope.to_string()]),
            SecurityRequirement::default(),
        ]);
    }
    let gives_files =
        ["/v1/predict", "/v1/forecasts", "/v1/forecasts/latest", "/v1/stations/{id}/forecast"]
            .contains(&path);
    if let Some(RefOr::T(answer)) = operation
        .responses
        .responses
        .get_mut("200")
        .filter(|_| gives_files && method != Method::DELETE)
    {
        for media_type in ["text/csv", "application/vnd.apache.parquet", "application/x-netcdf"] {
            answer.content.insert(media_type.into(), Content::new(Some(String::schema())).into());
        }
    }
    let is_guarded = scope.is_some();
    let problems = [
        ("400", is_guarded, "A parameter is unknown, or the JSON is broken"),
        ("401", is_guarded, "The key is missing, unknown or revoked"),
        ("403", is_guarded, "The key lacks the scope, or the request comes from another site"),
        ("404", is_guarded, "What the request names does not exist"),
        ("408", has_body, "The body stopped coming"),
        ("413", has_body, "The body or the batch is over its limit"),
        ("415", has_body, "The body is a form"),
        ("422", is_guarded, "A value is refused, and nothing was stored"),
        ("429", is_guarded, "Too many requests, or too many waiting jobs"),
        (
            "503",
            is_guarded,
            "The database or a provider is unavailable, or the request took too long",
        ),
    ];
    for (status, _, description) in problems.into_iter().filter(|(_, applies, _)| *applies) {
        let content = Content::new(Some(Ref::from_schema_name("Problem")));
        let response =
            ResponseBuilder::new().description(description).content(problem::MEDIA_TYPE, content);
        operation.responses.responses.entry(status.into()).or_insert(response.into());
    }
}

pub fn router(document: openapi::OpenApi) -> Router<Arc<App>> {
    // Swagger UI's validator badge would call out to another site.
    let config = Config::default().validator_url("none").try_it_out_enabled(true);
    SwaggerUi::new("/docs").url("/openapi.json", document).config(config).into()
}
