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
pub(crate) mod temporal;
#[cfg(test)]
mod tests;
mod training_range;
mod training_set;
mod trees;

pub(crate) use auto_weights::AutoCase;
pub use auto_weights::AutoWeights;
pub(crate) use family::Fitted;
pub use family::{Coefficient, FitOptions, Tuning};
pub use method::{LocalMethod, Method};
pub(crate) use mismatch::Mismatch;
pub(crate) use training_range::{PrecipChange, TrainingRange, is_far_outside};
pub use training_set::{Scaling, TrainingSet};
