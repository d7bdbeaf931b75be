//! Lets long computations give way to requests, whichever process on the machine answers them.
//!
//! A low thread priority would not do: the scheduler still lets such a thread finish its slice of
//! some milliseconds, and on a machine busy with other work it would all but stop training.

use std::{
    cell::Cell,
    sync::atomic::{AtomicBool, Ordering},
    time::Instant,
};

/// After a wait, a thread keeps its core for this part of that time, so it is never starved.
const KEPT_PART: u32 = 8;

static IS_BACKGROUND: AtomicBool = AtomicBool::new(false);

thread_local! {
    static KEEP_UNTIL: Cell<Instant> = Cell::new(Instant::now());
}

/// For a process that has a worker. A command that its user waits for keeps its full share.
pub fn work_in_background() {
    IS_BACKGROUND.store(true, Ordering::Relaxed);
}

/// For a loop whose rounds take up to about a tenth of a millisecond.
#[inline]
pub fn give_way() {
    if IS_BACKGROUND.load(Ordering::Relaxed) {
        yield_unless_owed();
    }
}

fn yield_unless_owed() {
    let left = Instant::now();
    if left >= KEEP_UNTIL.get() {
        std::thread::yield_now();
        let back = Instant::now();
        KEEP_UNTIL.set(back + (back - left) / KEPT_PART);
    }
}
