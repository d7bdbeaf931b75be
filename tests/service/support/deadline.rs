//! Waits that end. A deadline only turns a hang into a failure, so each is far above the usual time.
//!
//! Threads are joined without one, because all that they wait for has its own.

use std::{
    process::{Command, Output, Stdio},
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, kill_process};

/// For a condition, a reply, a query or the end of a process that was told to stop.
pub const DEADLINE: Duration = Duration::from_secs(600);
/// For a whole command, which may be a backtest on real data.
const COMMAND_DEADLINE: Duration = Duration::from_secs(900);

/// Repeats `check` until it finds something.
#[track_caller]
pub fn wait_for<T>(what: &str, check: impl FnMut() -> Option<T>) -> T {
    let Some(found) = poll(check) else { panic!("waited {DEADLINE:?} in vain for {what}") };
    found
}

/// Like [`wait_for`], but gives `None` at the deadline.
pub(super) fn poll<T>(mut check: impl FnMut() -> Option<T>) -> Option<T> {
    let started = Instant::now();
    loop {
        let found = check();
        if found.is_some() || started.elapsed() >= DEADLINE {
            return found;
        }
        // Ever less often, since asking takes the cores from what is awaited.
        thread::sleep(
            (started.elapsed() / 10).clamp(Duration::from_millis(25), Duration::from_millis(400)),
        );
    }
}

pub trait RunToEnd {
    /// Like [`Command::output`], but kills the command and fails if it does not end.
    fn run_to_end(&mut self) -> Output;
}

impl RunToEnd for Command {
    #[track_caller]
    fn run_to_end(&mut self) -> Output {
        output_within(self, COMMAND_DEADLINE)
    }
}

#[track_caller]
fn output_within(command: &mut Command, deadline: Duration) -> Output {
    command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let child = command.spawn().unwrap();
    let (pid, (sender, receiver)) = (Pid::from_child(&child), mpsc::channel());
    thread::spawn(move || sender.send(child.wait_with_output()));
    let Ok(output) = receiver.recv_timeout(deadline) else {
        let _ = kill_process(pid, Signal::KILL);
        panic!("waited {deadline:?} in vain for the end of {command:?}");
    };
    output.unwrap()
}

#[test]
#[should_panic(expected = r#"in vain for the end of "sleep" "60""#)]
fn a_command_that_does_not_end_fails_by_its_name() {
    output_within(Command::new("sleep").arg("60"), Duration::from_millis(10));
}
