//! Blends in the service: which sources may be one, reading their inputs, and issuing them.

pub(crate) mod inputs;
pub(crate) mod issuing;
mod settings;

pub(crate) use self::settings::{BEST, keep_best};
pub use self::settings::{check_inputs, takes_no_forecasts};
