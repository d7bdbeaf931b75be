//! From forecasts and models to okta probabilities.

mod forecaster;
mod prediction;
mod scenarios;

pub use forecaster::{Answer, Forecaster, Uncalibrated};
pub use prediction::{OktaRange, Prediction};
pub use scenarios::Coupling;
