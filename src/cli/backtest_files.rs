//! The files of a backtest as an archive: one source's, or a blend's.

use std::{collections::BTreeMap, path::PathBuf};

use anyhow::{bail, ensure};
use clap::Args;
use oktacast_engine::sources::available_after;
use oktacast_formats::{FileArchive, ReadOptions};
use oktacast_science::{
    blending::{ArchiveInput, BlendArchive, InputArchive, MAX_INPUTS},
    domain::{Archive, SourceId, Station},
};

use super::files;

#[derive(Args)]
pub struct BacktestFiles {
    /// Pairs, or forecasts and observations in separate files, and optionally stations.
    #[arg(required_unless_present = "inputs", value_name = "FILE")]
    files: Vec<PathBuf>,
    /// Score a blend with this input. Repeat it for more inputs, or for more files of one.
    #[arg(long = "input", value_name = "NAME=FILE", value_parser = named::<PathBuf>)]
    inputs: Vec<(SourceId, PathBuf)>,
    /// How long after its start a run of that input counts as known [default: 0].
    #[arg(long, value_name = "NAME=HOURS", value_parser = named::<f64>, requires = "inputs")]
    available_after: Vec<(SourceId, f64)>,
}

fn named<T: std::str::FromStr<Err: ToString>>(text: &str) -> Result<(SourceId, T), String> {
    let (name, value) = text.split_once('=').ok_or("it has no `=` after the input's name")?;
    Ok((name.parse()?, value.parse().map_err(|error: T::Err| error.to_string())?))
}

pub enum ReadFiles {
    Source(Box<FileArchive>),
    Blend(BlendArchive),
}

impl ReadFiles {
    pub fn archive(&self) -> &dyn Archive {
        match self {
            Self::Source(archive) => &**archive,
            Self::Blend(archive) => archive,
        }
    }

    pub fn inputs(&self) -> Vec<InputArchive<'_>> {
        if let Self::Blend(archive) = self { archive.inputs() } else { Vec::new() }
    }
}

impl BacktestFiles {
    pub fn has_input(&self, name: &SourceId) -> bool {
        self.inputs.iter().any(|(own, _)| own == name)
    }

    pub fn is_blend(&self) -> bool {
        !self.inputs.is_empty()
    }

    pub fn paths(&self) -> Vec<PathBuf> {
        self.files.iter().chain(self.inputs.iter().map(|(_, path)| path)).cloned().collect()
    }

    pub fn read(&self, options: &ReadOptions) -> anyhow::Result<ReadFiles> {
        if !self.is_blend() {
            return Ok(ReadFiles::Source(Box::new(read_forecasts(
                "the input",
                &self.files,
                options,
                &[],
            )?)));
        }
        // By name, so that the order of the flags does not change the result.
        let mut paths: BTreeMap<&SourceId, Vec<PathBuf>> = BTreeMap::new();
        for (source, path) in &self.inputs {
            paths.entry(source).or_default().push(path.clone());
        }
        ensure!(paths.len() <= MAX_INPUTS, "--input: a blend has at most {MAX_INPUTS} inputs");
        let mut delays = BTreeMap::new();
        for (source, hours) in &self.available_after {
            ensure!(
                paths.contains_key(source),
                "--available-after: no --input is named `{source}`"
            );
            match available_after(*hours) {
                Ok(delay) => delays.insert(source, delay),
                Err(cause) => bail!("--available-after: {cause}"),
            };
        }

        let others = read(&self.files, options, &[])?;
        ensure!(
            others.stations().is_empty(),
            "with --input, the other files may hold only observations and stations; give their forecasts as --input NAME=FILE"
        );
        let (stations, mut inputs) = (others.described_stations(), Vec::new());
        for (source, paths) in paths {
            let archive = read_forecasts(&format!("--input {source}"), &paths, options, &stations)?;
            let available_after = delays.get(source).copied().unwrap_or_default();
            inputs.push(ArchiveInput {
                source: source.clone(),
                available_after,
                archive: Box::new(archive),
            });
        }
        Ok(ReadFiles::Blend(BlendArchive::new(inputs, Box::new(others))))
    }
}

fn read(
    paths: &[PathBuf],
    options: &ReadOptions,
    stations: &[Station],
) -> anyhow::Result<FileArchive> {
    let inputs = files::open_all(paths)?;
    let progress = files::show_reading(&inputs);
    let (archive, reading) = FileArchive::read(inputs, options, stations)?;
    drop(progress);
    files::report_warnings(&reading);
    Ok(archive)
}

fn read_forecasts(
    what: &str,
    paths: &[PathBuf],
    options: &ReadOptions,
    stations: &[Station],
) -> anyhow::Result<FileArchive> {
    let archive = read(paths, options, stations)?;
    ensure!(
        !archive.stations().is_empty(),
        "{what} holds no forecasts; it needs the columns station, init_time, lead_hours and hres, ctrl or ens_1…"
    );
    Ok(archive)
}
