//! What to train, and why: plain functions of what is stored, the models there are, and the time.

mod calendar;
mod growth;
mod pace;
mod reconcile;
mod review;
mod standing;

pub use calendar::Calendar;
pub use pace::{Waiting, retry_at};
pub use reconcile::{Order, StoredModel};
pub use review::{Holdings, Review, Reviewer};
pub use standing::{Lack, MethodStanding, Standing};
