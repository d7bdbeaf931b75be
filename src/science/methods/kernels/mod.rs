//! Vectorized inner loops. Each is compiled for several instruction sets and picked at run time.
//!
//! Predictions never depend on the choice, so a stored model answers alike on every CPU.

pub mod boosting;
pub mod dense;
pub mod gini;
mod math;
pub mod network;
pub mod softmax;
mod tiles;

pub use fearless_simd::Level;
