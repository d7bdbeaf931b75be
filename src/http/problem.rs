//! Errors as RFC 9457 problem documents. This is the one place that picks their status codes.

use std::fmt::Display;

use axum::{
    Json,
    http::{HeaderValue, StatusCode, header},
    response::{IntoResponse, Response},
};
use oktacast_engine::{database::DatabaseFailure, feeds::FollowError, upload::UploadError};
use oktacast_formats::{Fault, ReadError, Refusal};
use serde::Serialize;
use utoipa::ToSchema;

pub const MEDIA_TYPE: &str = "application/problem+json";

/// A status, at least one fault, and what the database had to do with it.
#[derive(Debug)]
pub struct Problem(StatusCode, Vec<Fault>, Option<DatabaseError>);

/// It travels to the middleware with the response, since the words are for the log alone.
#[derive(Clone, Debug)]
pub struct DatabaseError(pub DatabaseFailure, pub String);

/// What went wrong (RFC 9457). `row`, `field` and `mend` are those of the first fault.
#[derive(Serialize, ToSchema)]
#[schema(as = Problem)]
pub struct ProblemDocument {
    #[serde(rename = "type")]
    kind: &'static str,
    title: &'static str,
    status: u16,
    detail: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    row: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    field: Option<String>,
    #[serde(rename = "mend")]
    hint: String,
    /// The first 20 faults.
    errors: Vec<Fault>,
}

impl Problem {
    fn new(status: StatusCode, cause: impl Into<String>, hint: impl Into<String>) -> Self {
        Self(status, vec![*Fault::new(cause, hint)], None)
    }

    pub fn bad_request(fault: Box<Fault>) -> Self {
        Self(StatusCode::BAD_REQUEST, Self::from(fault).1, None)
    }

    pub fn invalid_field((field, cause): (&str, String)) -> Self {
        Fault::new(cause, "correct it; /docs describes each field").in_field(field).into()
    }

    pub fn unauthorized(cause: &str) -> Self {
        Self::new(
            StatusCode::UNAUTHORIZED,
            cause,
            "send `Authorization: Bearer KEY`; `oktacast keys create` makes a key",
        )
    }

    pub fn forbidden(cause: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(StatusCode::FORBIDDEN, cause, hint)
    }

    pub fn not_found(cause: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, cause, hint)
    }

    pub fn method_not_allowed() -> Self {
        Self::new(
            StatusCode::METHOD_NOT_ALLOWED,
            "the route does not take this method",
            "see /docs",
        )
    }

    pub fn conflict(cause: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(StatusCode::CONFLICT, cause, hint)
    }

    pub fn too_large(cause: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(StatusCode::PAYLOAD_TOO_LARGE, cause, hint)
    }

    pub fn stalled(idle_timeout: std::time::Duration) -> Self {
        let cause = format!("nothing more of the body came for {} s", idle_timeout.as_secs());
        Self::new(StatusCode::REQUEST_TIMEOUT, cause, "send it again")
    }

    pub fn form_data() -> Self {
        Self::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "the body is a form",
            "send the file itself, as `curl --data-binary @FILE` does",
        )
    }

    pub fn too_many(cause: impl Into<String>, hint: impl Into<String>) -> Self {
        Self::new(StatusCode::TOO_MANY_REQUESTS, cause, hint)
    }

    pub fn unavailable(cause: impl Into<String>) -> Self {
        Self::new(
            StatusCode::SERVICE_UNAVAILABLE,
            cause,
            "try again shortly; sending the same rows twice does no harm",
        )
    }

    /// Logs the error and shows none of it.
    pub fn internal(error: impl Display) -> Self {
        tracing::error!("{error:#}");
        Self::new(
            StatusCode::INTERNAL_SERVER_ERROR,
            "the server failed",
            "give its operator this response's x-request-id header",
        )
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let Self(status, errors, said) = self;
        let first = errors[0].clone();
        let more = if errors.len() > 1 {
            format!(" (and {} more faults)", errors.len() - 1)
        } else {
            String::new()
        };
        let document = ProblemDocument {
            kind: "about:blank",
            title: status.canonical_reason().unwrap_or_default(),
            status: status.as_u16(),
            detail: format!("{first}{more}"),
            row: first.row,
            field: first.field,
            hint: first.hint,
            errors,
        };
        let mut response =
            (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], Json(document)).into_response();
        said.map(|said| response.extensions_mut().insert(said));
        let advice = match status {
            StatusCode::UNAUTHORIZED => Some((header::WWW_AUTHENTICATE, "Bearer")),
            StatusCode::TOO_MANY_REQUESTS | StatusCode::SERVICE_UNAVAILABLE => {
                Some((header::RETRY_AFTER, "1"))
            }
            _ => None,
        };
        response
            .headers_mut()
            .extend(advice.map(|(name, value)| (name, HeaderValue::from_static(value))));
        response
    }
}

impl From<Box<Fault>> for Problem {
    fn from(fault: Box<Fault>) -> Self {
        Self(StatusCode::UNPROCESSABLE_ENTITY, vec![*fault], None)
    }
}

impl From<Refusal> for Problem {
    fn from(Refusal(faults): Refusal) -> Self {
        Self(StatusCode::UNPROCESSABLE_ENTITY, faults, None)
    }
}

impl From<ReadError> for Problem {
    fn from(error: ReadError) -> Self {
        match error {
            ReadError::Refused(refusal) => refusal.into(),
            ReadError::TooLarge(fault) => Self(StatusCode::PAYLOAD_TOO_LARGE, vec![*fault], None),
            ReadError::Failed(error) => error.into(),
        }
    }
}

impl From<UploadError> for Problem {
    fn from(error: UploadError) -> Self {
        match error {
            UploadError::Read(error) => error.into(),
            UploadError::Database(error) => error.into(),
            UploadError::FeedStopped => Self::internal(error),
        }
    }
}

impl From<FollowError> for Problem {
    fn from(error: FollowError) -> Self {
        match error {
            FollowError::Refused(fault) => fault.into(),
            FollowError::Unavailable(cause) => Self::new(
                StatusCode::SERVICE_UNAVAILABLE,
                cause,
                "try again later; `oktacast feeds check` tries each provider",
            ),
            FollowError::Failed(error) => error.into(),
        }
    }
}

/// The only files that a request writes are temporary ones.
impl From<std::io::Error> for Problem {
    fn from(error: std::io::Error) -> Self {
        tracing::error!(
            "cannot use a temporary file in {}: {error}",
            std::env::temp_dir().display()
        );
        Self::unavailable(format!("the server cannot use a temporary file ({})", error.kind()))
    }
}

impl From<sqlx::Error> for Problem {
    fn from(error: sqlx::Error) -> Self {
        anyhow::Error::from(error).into()
    }
}

impl From<anyhow::Error> for Problem {
    fn from(error: anyhow::Error) -> Self {
        let Some(failure) = DatabaseFailure::behind(&error) else { return Self::internal(error) };
        let fault = *Fault::new(failure.cause(), failure.hint());
        Self(
            StatusCode::SERVICE_UNAVAILABLE,
            vec![fault],
            Some(DatabaseError(failure, format!("{error:#}"))),
        )
    }
}
