//! What to train, and why: plain functions of what is stored, the models there are, and the time.

mod calendar;
mod growth;
mod reconcile;
mod review;
mod summary;
mod timing;

pub use calendar::Calendar;
pub use reconcile::{Order, StoredModel};
pub use review::{Holdings, Review, Reviewer};
pub use summary::{Lack, MethodStanding, Standing};
pub use timing::{Waiting, retry_at};
