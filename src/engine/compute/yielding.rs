//! Makes a computing thread yield to requests, whichever process on the machine answers them.
//!
//! A timer interrupts the thread, and the signal's handler yields the core, so the work itself knows nothing of it.
//! A low priority would not do: the scheduler still lets such a thread finish its slice of some milliseconds, and
//! on a machine busy with other work it would all but stop training.

use std::{
    cell::{Cell, RefCell},
    sync::{
        LazyLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::Duration,
};

use nix::{
    errno::Errno,
    libc,
    sys::{
        signal::{
            SaFlags, SigAction, SigEvent, SigHandler, SigSet, SigevNotify, Signal, sigaction,
        },
        timer::{Expiration, Timer, TimerSetTimeFlags},
    },
    time::{ClockId, clock_gettime},
};

/// How long a thread keeps its core.
const TIME_SLICE: Duration = Duration::from_micros(200);
/// How long it does on a core that others want too. A request may wait for two of them, and each costs
/// some microseconds.
const SHARED_SLICE: Duration = Duration::from_micros(60);
/// A yield that takes longer has let another thread run, and the core then counts as shared for a while.
const LONE_YIELD: Duration = Duration::from_micros(20);
const SHARED_FOR: Duration = Duration::from_millis(2);
/// After a wait, it also keeps its core for up to this part of that time, so training is never starved.
const KEPT_PART: u32 = 8;
/// The time slices of a sleeping thread grow by this part of its sleep. It is small because a thread that wakes
/// has the rest of its time slice, and training naps between stations.
const SLEPT_PART: u32 = 64;
/// At this length its processor clock takes over, so that an idle process stays idle. That clock
/// would not do for every slice: its timers wait for the kernel's next tick, which is milliseconds away.
const LONGEST_SLICE: Duration = Duration::from_millis(2);
/// The kernel's own time slice, which is about a millisecond by default. Threads with shorter ones go first,
/// and a yield gives up the rest of it. It does not change the thread's priority.
const KERNEL_SLICE: Duration = Duration::from_millis(10);
/// Nothing else here uses it, and debuggers pass it on.
const SIGNAL: Signal = Signal::SIGURG;

struct TimeSlices {
    wall_timer: Timer,
    processor_timer: Timer,
    length: Duration,
    /// The thread's processor time when the time slice began.
    used: Duration,
    /// On the monotonic clock.
    shared_until: Duration,
}

/// The processor time of all yielding threads' finished slices, in microseconds.
static PROGRESS: AtomicU64 = AtomicU64::new(0);

/// What a thread adds to its next slice, given how long it `waited` and what the others computed meanwhile.
/// While another has a core to itself, that is nothing.
fn compensation(waited: Duration, progress: Duration) -> Duration {
    waited.saturating_sub(2 * progress) / KEPT_PART
}

thread_local! {
    static TIME_SLICES: RefCell<Option<TimeSlices>> = const { RefCell::new(None) };
    /// The first use of `TIME_SLICES` on a thread allocates, which a handler must not.
    static HAS_TIME_SLICES: Cell<bool> = const { Cell::new(false) };
}

/// From now until it ends, the calling thread yields.
pub fn start_yielding() -> nix::Result<()> {
    static HANDLER: LazyLock<nix::Result<()>> = LazyLock::new(|| {
        let action =
            SigAction::new(SigHandler::Handler(end_slice), SaFlags::SA_RESTART, SigSet::empty());
        #[expect(
            unsafe_code,
            reason = "there is no safe way to handle a signal on a chosen thread"
        )]
        // SAFETY: the handler neither locks nor allocates, and makes only system calls that are safe in one.
        unsafe { sigaction(SIGNAL, &action) }.map(drop)
    });
    if HAS_TIME_SLICES.get() {
        return Ok(());
    }
    (*HANDLER)?;
    // Yielding works without it, only less well.
    let _ = ask_for_long_kernel_slices();
    let thread_id = nix::unistd::gettid().as_raw();
    let this_thread = SigevNotify::SigevThreadId { signal: SIGNAL, thread_id, si_value: 0 };
    let timer = |clock| Timer::new(clock, SigEvent::new(this_thread));
    TIME_SLICES.set(Some(TimeSlices {
        wall_timer: timer(ClockId::CLOCK_MONOTONIC)?,
        processor_timer: timer(ClockId::CLOCK_THREAD_CPUTIME_ID)?,
        length: TIME_SLICE,
        used: Duration::ZERO,
        shared_until: Duration::ZERO,
    }));
    HAS_TIME_SLICES.set(true);
    // Raised and not timed, so that the first signal cannot find `TIME_SLICES` borrowed.
    nix::sys::signal::raise(SIGNAL)
}

/// How the kernel schedules the calling thread.
#[expect(unsafe_code, reason = "no crate in use has this system call")]
fn scheduling() -> nix::Result<libc::sched_attr> {
    // SAFETY: all zeros is a valid `sched_attr`, and the kernel writes no more than the given size.
    unsafe {
        let mut attributes: libc::sched_attr = std::mem::zeroed();
        let size = size_of_val(&attributes);
        Errno::result(libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size, 0))?;
        Ok(attributes)
    }
}

/// Linux heeds this since 6.12, and ignores it before. It needs no privilege.
#[expect(unsafe_code, reason = "no crate in use has this system call")]
fn ask_for_long_kernel_slices() -> nix::Result<()> {
    let mut attributes = scheduling()?;
    if attributes.sched_policy != libc::SCHED_OTHER as u32 {
        return Ok(());
    }
    attributes.sched_runtime = KERNEL_SLICE.as_nanos() as u64;
    // A thread that this one starts may serve requests.
    attributes.sched_flags |= libc::SCHED_FLAG_RESET_ON_FORK as u64;
    // SAFETY: the kernel only reads `attributes`, as far as the size that it wrote into them.
    Errno::result(unsafe { libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0) })
        .map(drop)
}

extern "C" fn end_slice(_: std::ffi::c_int) {
    let errno = Errno::last_raw();
    // Another process may send the signal too, and to any thread.
    if HAS_TIME_SLICES.get() {
        let _ = TIME_SLICES.try_with(|slices| slices.try_borrow_mut().ok()?.as_mut()?.next().ok());
    }
    Errno::set_raw(errno);
}

fn read(clock: ClockId) -> nix::Result<Duration> {
    clock_gettime(clock).map(Duration::from)
}

impl TimeSlices {
    /// Yields, and returns the length of the next slice.
    fn give_way(&mut self) -> nix::Result<Duration> {
        let (left, progress) = (read(ClockId::CLOCK_MONOTONIC)?, PROGRESS.load(Relaxed));
        std::thread::yield_now();
        let now = read(ClockId::CLOCK_MONOTONIC)?;
        let waited = now.saturating_sub(left);
        if waited > LONE_YIELD {
            self.shared_until = now + SHARED_FOR;
        }
        let progress = Duration::from_micros(PROGRESS.load(Relaxed).wrapping_sub(progress));
        let slice = if now < self.shared_until { SHARED_SLICE } else { TIME_SLICE };
        Ok(slice + compensation(waited, progress))
    }

    fn next(&mut self) -> nix::Result<()> {
        let used = read(ClockId::CLOCK_THREAD_CPUTIME_ID)?;
        let computed = used.saturating_sub(self.used);
        PROGRESS.fetch_add(computed.as_micros() as u64, Relaxed);
        let slept = computed < (self.length / 4).min(TIME_SLICE);
        self.length = if slept {
            (self.length + self.length / SLEPT_PART).min(LONGEST_SLICE)
        } else {
            self.give_way()?
        };
        self.used = used;
        let (timer, length) = if slept && self.length == LONGEST_SLICE {
            (&mut self.processor_timer, TIME_SLICE)
        } else {
            (&mut self.wall_timer, self.length)
        };
        timer.set(Expiration::OneShot(length.into()), TimerSetTimeFlags::empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn slices<T>(read: impl Fn(&TimeSlices) -> T) -> T {
        let signal = SigSet::from(SIGNAL);
        signal.thread_block().unwrap();
        let value = TIME_SLICES.with_borrow(|slices| read(slices.as_ref().unwrap()));
        signal.thread_unblock().unwrap();
        value
    }

    fn is_timed_by_its_processor_clock() -> bool {
        slices(|slices| {
            slices.processor_timer.get().unwrap().is_some()
                && slices.wall_timer.get().unwrap().is_none()
        })
    }

    #[test]
    fn a_wait_is_made_up_for_only_while_all_threads_wait() {
        let after_8_ms = |progress| {
            compensation(Duration::from_millis(8), Duration::from_millis(progress)).as_micros()
        };
        assert_eq!([0, 1, 4, 8].map(after_8_ms), [1000, 750, 0, 0]);
    }

    #[test]
    fn a_yielding_thread_has_long_kernel_slices_and_keeps_its_priority() {
        let read = || scheduling().map(|own| (own.sched_nice, own.sched_runtime)).unwrap();
        let in_new_thread = std::thread::spawn(move || {
            let nice = rustix::process::nice(1).unwrap();
            let (_, usual) = read();
            let has_usual_policy = scheduling().unwrap().sched_policy == libc::SCHED_OTHER as u32;
            start_yielding().unwrap();
            // Kernels before 6.12 report no slice.
            let long = if usual > 0 && has_usual_policy { 10_000_000 } else { usual };
            assert_eq!(read(), (nice, long));
            assert_eq!(std::thread::spawn(read).join().unwrap().1, usual);
        });
        in_new_thread.join().unwrap();
    }

    #[test]
    fn a_sleeping_thread_is_left_alone_and_takes_turns_again_when_it_computes() {
        start_yielding().unwrap();
        let is_left_alone = (0..100).any(|_| {
            std::thread::sleep(Duration::from_millis(500));
            is_timed_by_its_processor_clock()
        });
        assert!(is_left_alone);
        let limit = slices(|slices| slices.used) + Duration::from_secs(5);
        let used = || read(ClockId::CLOCK_THREAD_CPUTIME_ID).unwrap();
        while slices(|slices| slices.length) > 2 * TIME_SLICE {
            assert!(used() < limit, "the thread was not interrupted");
        }
    }
}
