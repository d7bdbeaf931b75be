//! The statistical and machine-learning methods.

mod auto_weights;
mod climatology;
mod family;
mod gbm;
mod kernels;
mod method;
mod mismatch;
mod mlp;
mod mlr;
mod newton;
mod polr;
pub mod pooled;
mod rf;
mod scg;
pub mod temporal;
#[cfg(test)]
mod tests;
mod training_range;
mod training_set;
mod trees;

pub use auto_weights::{AutoCase, AutoWeights};
pub use family::{Coefficient, FitOptions, Fitted, Tuning};
pub use method::{LocalMethod, Method};
pub use mismatch::Mismatch;
pub use training_range::{PrecipChange, TrainingRange, is_far_outside};
pub use training_set::{Scaling, TrainingSet};
