//! Opening the files that a command reads, and showing how far it has come.

use std::{path::PathBuf, sync::mpsc, time::Duration};

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use oktacast_formats::{Input, Reading};

pub fn open_all(paths: &[PathBuf]) -> anyhow::Result<Vec<Input>> {
    paths
        .iter()
        .map(|path| Input::open(path).with_context(|| format!("cannot read {}", path.display())))
        .collect()
}

/// A bar on standard error, if that is a terminal.
pub fn progress_bar(what: &'static str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {percent:>3} % {elapsed}")
        .unwrap_or_else(|_| ProgressStyle::default_bar());
    ProgressBar::new(length)
        .with_style(style)
        .with_message(what)
        .with_finish(indicatif::ProgressFinish::AndClear)
}

/// Shows how much of `inputs` has been read, until what this returns is dropped.
pub fn show_reading(inputs: &[Input]) -> impl Drop + use<> {
    struct Shown(Option<(mpsc::Sender<()>, std::thread::JoinHandle<()>)>);
    impl Drop for Shown {
        fn drop(&mut self) {
            if let Some((stop, thread)) = self.0.take() {
                drop(stop);
                let _ = thread.join();
            }
        }
    }
    let (bar, inputs) =
        (progress_bar("Reading", inputs.iter().map(Input::size).sum()), inputs.to_vec());
    let (stop, stopped) = mpsc::channel();
    let thread = std::thread::spawn(move || {
        while stopped.recv_timeout(Duration::from_millis(100))
            == Err(mpsc::RecvTimeoutError::Timeout)
        {
            bar.set_position(inputs.iter().map(Input::position).sum());
            if Some(bar.position()) == bar.length() {
                bar.set_message("Checking and storing");
            }
        }
    });
    Shown(Some((stop, thread)))
}

pub fn report_warnings(reading: &Reading) {
    reading.warnings.iter().for_each(|warning| eprintln!("warning: {warning}"));
    reading.skipped_rows.iter().for_each(|fault| eprintln!("skipped: {fault}"));
    if reading.skipped > reading.skipped_rows.len() as u64 {
        eprintln!("skipped: {} rows in all", reading.skipped);
    }
}
