//! Calibrated okta probabilities from ensemble cloud forecasts.
//!
//! oktacast is used through its HTTP API and its command line. The library offers the two types
//! that a Rust client needs to work with and score its answers, [`Okta`] and [`Pmf`].

mod cli;
mod compute;
mod courtesy;
mod domain;
mod forecasting;
mod formats;
mod http;
mod jobs;
mod methods;
mod render;
mod serving;
mod simulation;
mod store;
#[cfg(test)]
mod testing;
mod training;
mod verification;

pub use cli::run;
pub use domain::{Okta, Pmf};
