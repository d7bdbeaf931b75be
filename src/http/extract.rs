//! Extractors whose refusals are problem documents that name the field.

use std::sync::Arc;

use axum::{
    extract::{FromRequest, FromRequestParts, RawPathParams, Request},
    http::request::Parts,
};
use oktacast_engine::{api::schema, store::Page};
use oktacast_formats::{Fault, excerpt};
use oktacast_science::domain::SourceId;
use serde::{Deserialize, Serialize, de::DeserializeOwned};
use utoipa::{IntoParams, ToSchema};

use super::{App, Problem, body};

const MAX_JSON_MB: u32 = 4;
const MAX_PAGE: u32 = 1000;

/// Some of the query's parameters. The middleware has refused any that the route does not know.
pub struct Query<T>(pub T);

impl<T: DeserializeOwned, S: Sync> FromRequestParts<S> for Query<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Problem> {
        let pairs = form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes());
        serde_path_to_error::deserialize(serde_urlencoded::Deserializer::new(pairs))
            .map(Self)
            .map_err(|error| {
                let fault = Fault::new(
                    shortened(error.inner()),
                    "correct the parameter; /docs describes each",
                );
                fault.in_field(&error.path().to_string()).into()
            })
    }
}

/// The `{id}` of a route. One that cannot be an id names nothing.
pub struct Id<T>(pub T);

impl<T: std::str::FromStr<Err: ToString>, S: Send + Sync> FromRequestParts<S> for Id<T> {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let parameters = RawPathParams::from_request_parts(parts, state).await.ok();
        let text =
            parameters.as_ref().and_then(|all| all.iter().next()).map_or("", |(_, text)| text);
        text.parse().map(Self).map_err(|rule: T::Err| {
            Problem::not_found(format!("`{}` is no id", excerpt(text)), rule.to_string())
        })
    }
}

/// A JSON object as the body, whatever content type it is sent with.
pub struct JsonBody<T>(pub T);

impl<T: DeserializeOwned> FromRequest<Arc<App>> for JsonBody<T> {
    type Rejection = Problem;

    async fn from_request(request: Request, app: &Arc<App>) -> Result<Self, Problem> {
        let body = body::receive(request, app, MAX_JSON_MB, "send a smaller JSON object").await?;
        let bytes = body.bytes_up_to(u64::MAX)?.unwrap_or_default();
        let broken =
            |cause| Problem::bad_request(Fault::new(cause, "send one complete JSON object"));
        let object: serde_json::Map<_, _> =
            serde_json::from_slice(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes))
                .map_err(|error| broken(format!("the JSON is broken: {}", shortened(&error))))?;
        serde_path_to_error::deserialize(serde_json::Value::Object(object)).map(Self).map_err(
            |error| {
                let cause = shortened(error.inner());
                // serde gives the path of the object, and the name of a missing field only in its message.
                let named = cause
                    .strip_prefix("missing field `")
                    .and_then(|rest| rest.strip_suffix('`'))
                    .map(String::from);
                Problem::invalid_field((&named.unwrap_or_else(|| error.path().to_string()), cause))
            },
        )
    }
}

/// serde quotes the offending value in full.
fn shortened(error: &impl ToString) -> String {
    error.to_string().chars().take(400).collect()
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct SourceParam {
    /// The forecast system; `default` if not given.
    #[serde(default)]
    #[param(value_type = schema::SourceId, required = false)]
    pub source: SourceId,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct MergeParam {
    /// Add each forecast's fields and members to the stored one, in place of replacing it.
    #[serde(default)]
    pub merge: bool,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PageParams {
    /// The most items to return; 100 if not given.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u32>,
    /// The number of items to pass over.
    #[param(maximum = 2_147_483_647)]
    offset: Option<u32>,
}

/// The page that `limit` and `offset` ask for.
pub struct Paged(pub Page);

impl<S: Sync> FromRequestParts<S> for Paged {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self, Problem> {
        let Query(PageParams { limit, offset }) = Query::from_request_parts(parts, state).await?;
        let (limit, offset) = (limit.unwrap_or(100), offset.unwrap_or(0));
        in_range("limit", limit, 1..=MAX_PAGE)?;
        in_range("offset", offset, 0..=i32::MAX as u32)?;
        Ok(Self(Page { limit: limit.into(), offset: offset.into() }))
    }
}

pub fn in_range(
    parameter: &str,
    value: u32,
    range: std::ops::RangeInclusive<u32>,
) -> Result<(), Problem> {
    let hint = || format!("give {} to {}", range.start(), range.end());
    let refusal =
        || Fault::new(format!("{value} is out of range"), hint()).in_field(parameter).into();
    range.contains(&value).then_some(()).ok_or_else(refusal)
}

/// Where a page lies in its list.
#[derive(Serialize, ToSchema)]
pub struct Paging {
    /// The length of the whole list.
    total: i64,
    /// The `offset` of the next page; null on the last.
    next_offset: Option<i64>,
}

impl Paging {
    pub fn new(page: Page, total: i64) -> Self {
        Self { total, next_offset: Some(page.offset + page.limit).filter(|&next| next < total) }
    }
}
