//! Answering forecasts from stored models, through a bounded cache that follows the database.

mod batch;
mod cache;
mod predictor;
mod state;

pub use batch::{Batch, Case};
pub use predictor::Predictor;
pub use state::{Serving, Snapshot};
