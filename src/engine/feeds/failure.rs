use crate::{domain::Time, formats::ReadError};

/// Why a request gave nothing. The words are the provider's where it has any.
#[derive(Clone, Debug, thiserror::Error)]
pub enum Failure {
    /// The provider is busy or cannot be reached. It may have said until when.
    #[error("{0}")]
    Busy(String, Option<Time>),
    /// It will not answer this request, now or later.
    #[error("{0}")]
    Refused(String),
    /// The reply is not what it used to be.
    #[error("the reply is not as expected: {0}")]
    Unexpected(String),
}

impl From<ReadError> for Failure {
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
