//! Answering forecasts from stored models, through a bounded cache that follows the database.

mod batch;
mod cache;
mod forecaster;
mod issuing;
mod latest;
mod observations;
mod outlook;
mod record;
mod source_choice;
mod state;

pub use batch::{Batch, Case};
pub use cache::{ByBytes, WithSize, cache_of};
pub use forecaster::BatchForecaster;
pub use latest::AsOf;
pub use outlook::{Outlook, OutlookError, OutlookRequest};
pub use record::RecordRequest;
pub use state::{ServingCache, Snapshot};
