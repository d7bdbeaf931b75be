//! Answering forecasts from stored models, through a bounded cache that follows the database.

mod batch;
mod cache;
mod issuing;
mod latest;
mod observations;
mod outlook;
mod predictor;
mod source_choice;
mod state;

pub use batch::{Batch, Case};
pub use cache::{ByBytes, Weighed, cache_of};
pub use latest::{AsOf, note_on_age};
pub use outlook::{Outlook, OutlookError, OutlookRequest};
pub use predictor::Predictor;
pub use state::{Serving, Snapshot};
