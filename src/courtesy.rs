//! Lets long computations give way to requests in the same process.
//!
//! A low thread priority would not do: the scheduler still lets such a thread finish its slice of
//! some milliseconds, and on a machine busy with other work it would all but stop training.

use std::sync::atomic::{AtomicBool, Ordering};

static REQUESTS_ARE_COMING: AtomicBool = AtomicBool::new(false);

pub fn set_requests_are_coming(are_coming: bool) {
    REQUESTS_ARE_COMING.store(are_coming, Ordering::Relaxed);
}

/// For a loop whose rounds take up to about a tenth of a millisecond.
#[inline]
pub fn give_way() {
    if REQUESTS_ARE_COMING.load(Ordering::Relaxed) {
        std::thread::yield_now();
    }
}
