//! Opening the files that a command names, and showing how far it has come.

use std::{
    fs::File,
    io::{BufWriter, Write},
    path::{Path, PathBuf},
    sync::mpsc,
    time::Duration,
};

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};

use crate::formats::{Input, Reading, export::ExportFormat};

pub fn open_all(paths: &[PathBuf]) -> anyhow::Result<Vec<Input>> {
    paths
        .iter()
        .map(|path| Input::open(path).with_context(|| format!("cannot read {}", path.display())))
        .collect()
}

/// A file that appears under its name only once it is whole. `None` and `-` are standard output.
pub struct Output {
    writer: BufWriter<Box<dyn Write + Send>>,
    pending: Option<(tempfile::TempPath, PathBuf)>,
}

impl Output {
    pub fn create(path: Option<&Path>) -> anyhow::Result<Self> {
        let buffered = |writer| BufWriter::with_capacity(1 << 16, writer);
        let Some(path) = path.filter(|path| *path != Path::new("-")) else {
            return Ok(Self { writer: buffered(Box::new(std::io::stdout()) as _), pending: None });
        };
        let context = || format!("cannot write {}", path.display());
        // A pipe, a device or a link is written through, not replaced.
        if path.symlink_metadata().is_ok_and(|metadata| !metadata.is_file()) {
            return Ok(Self {
                writer: buffered(Box::new(File::create(path).with_context(context)?)),
                pending: None,
            });
        }
        let draft = tempfile::Builder::new()
            .make_in(path.parent().unwrap_or(Path::new(".")), |draft| File::create_new(draft));
        let (file, draft) = draft
            .map_err(|error| std::io::Error::from(error.kind()))
            .with_context(context)?
            .into_parts();
        Ok(Self { writer: buffered(Box::new(file)), pending: Some((draft, path.into())) })
    }

    /// Lets `write` fill the file, packing it if its name ends in `.gz`.
    pub fn write_with<T>(
        mut self,
        write: impl FnOnce(&mut (dyn Write + Send)) -> anyhow::Result<T>,
    ) -> anyhow::Result<T> {
        let written = if self
            .pending
            .as_ref()
            .is_some_and(|(_, path)| path.extension().is_some_and(|e| e == "gz"))
        {
            let mut packer =
                flate2::write::GzEncoder::new(&mut self.writer, flate2::Compression::fast());
            let written = write(&mut packer)?;
            packer.finish()?;
            written
        } else {
            write(&mut self.writer)?
        };
        self.writer.flush()?;
        self.pending.map(|(draft, path)| draft.persist(path)).transpose()?;
        Ok(written)
    }
}

pub fn format_of(path: Option<&Path>) -> ExportFormat {
    if path.and_then(Path::extension).is_some_and(|e| e == "parquet") {
        ExportFormat::Parquet
    } else {
        ExportFormat::Csv
    }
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
