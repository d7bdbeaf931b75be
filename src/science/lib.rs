//! The science of oktacast. It knows nothing of HTTP, SQL or async.
//!
//! This crate is a part of `oktacast`, apart so that it builds once and optimized. Its interface
//! may change in any release: depend on `oktacast` itself.

pub mod blending;
pub mod domain;
pub mod forecasting;
pub mod instruments;
pub mod methods;
pub mod retraining;
pub mod simulation;
#[cfg(test)]
mod testing;
pub mod training;
pub mod verification;
