use oktacast_formats::ReadError;
use oktacast_science::domain::Time;

/// Why a request gave nothing. The words are the provider's where it has any.
#[derive(Clone, Debug, thiserror::Error)]
pub enum FetchError {
    /// The provider is busy or cannot be reached. It may have said until when.
    #[error("{0}")]
    Busy(String, Option<Time>),
    /// It failed over this request, and may do so over all.
    #[error("{0}")]
    ServerError(String),
    /// It would not answer this request.
    #[error("{0}")]
    Refused(String),
    /// The reply is not what it used to be.
    #[error("the reply is not as expected: {0}")]
    Unexpected(String),
    #[error("the reply could not be stored: {0}")]
    NotStored(&'static str),
}

impl FetchError {
    /// Whether a request for other data may well have worked.
    pub(super) fn is_about_the_request(&self) -> bool {
        matches!(self, Self::ServerError(_) | Self::Refused(_) | Self::Unexpected(_))
    }
}

impl From<ReadError> for FetchError {
    fn from(error: ReadError) -> Self {
        match error {
            // The readers' advice is for someone who uploads.
            ReadError::Refused(refusal) => {
                let fault = &refusal.0[0];
                Self::Unexpected(
                    fault
                        .field
                        .as_ref()
                        .map_or(fault.cause.clone(), |field| format!("`{field}`: {}", fault.cause)),
                )
            }
            ReadError::TooLarge(fault) => Self::Unexpected(fault.cause),
            ReadError::Failed(error) => {
                Self::Busy(format!("its reply could not be read: {error}"), None)
            }
        }
    }
}
