//! What to train, and why: plain functions of what is stored, the models there are, and the time.

mod calendar;
mod growth;
mod reconcile;
mod review;
mod summary;
mod timing;

pub use calendar::WindowEnds;
pub use reconcile::{ModelUnderReview, TrainingOrder};
pub use review::{Review, Reviewer, TalliesByWindow};
pub use summary::{MethodSummary, PairShortfall, TrainingSummary};
pub use timing::{Debounce, retry_at};
