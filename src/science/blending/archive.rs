//! A blend's archive, made of the archives of its inputs.

use std::collections::BTreeMap;

use chrono::TimeDelta;

use super::{BlendInput, BlendInputs, INFLUENCE};
use crate::{
    domain::{
        Archive, Forecast, Observation, SourceId, Station, StationHistory, StationId, Time, Window,
    },
    instruments::Instrument,
};

pub struct ArchiveInput {
    pub source: SourceId,
    pub available_after: TimeDelta,
    pub archive: Box<dyn Archive + Send>,
}

pub struct BlendArchive {
    inputs: Vec<ArchiveInput>,
    /// It has the stations and their observations, and no forecast.
    observations: Box<dyn Archive + Send>,
    stations: Vec<StationId>,
}

impl BlendArchive {
    /// Where `observations` lacks a time or a position, the first input that has it counts.
    pub fn new(inputs: Vec<ArchiveInput>, observations: Box<dyn Archive + Send>) -> Self {
        let mut stations =
            Vec::from_iter(inputs.iter().flat_map(|input| input.archive.stations()).cloned());
        stations.sort();
        stations.dedup();
        Self { inputs, observations, stations }
    }
}

impl Archive for BlendArchive {
    fn stations(&self) -> &[StationId] {
        &self.stations
    }

    fn span(&self) -> Option<(Time, Time)> {
        let spans = self.inputs.iter().filter_map(|input| input.archive.span());
        spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
    }

    fn history(&self, id: &StationId, window: Window) -> anyhow::Result<StationHistory> {
        let window = Window { start: window.start - INFLUENCE, ..window };
        let Parts { station, instrument, inputs, observations } = self.parts(id, window)?;
        Ok(StationHistory::of_blend(station, BlendInputs(inputs), observations, window)
            .with_instrument(instrument))
    }

    /// A blend's forecasts have no members.
    fn forecasts(&self, _: &StationId, _: Window) -> anyhow::Result<Vec<Forecast>> {
        Ok(Vec::new())
    }

    fn is_blend(&self) -> bool {
        true
    }

    fn has_sunlight(&self) -> bool {
        self.observations.has_sunlight()
            || self.inputs.iter().any(|input| input.archive.has_sunlight())
    }
}

/// All that the inputs and the other files hold of one station.
struct Parts {
    station: Station,
    instrument: Instrument,
    inputs: Vec<BlendInput>,
    observations: Vec<Observation>,
}

impl BlendArchive {
    fn parts(&self, id: &StationId, window: Window) -> anyhow::Result<Parts> {
        let (mut station, mut instrument, _, observations) =
            self.observations.history(id, window)?.into_parts();
        let mut by_time =
            BTreeMap::from_iter(observations.into_iter().map(|seen| (seen.valid_time, seen)));
        let mut inputs = Vec::new();
        for ArchiveInput { source, available_after, archive } in &self.inputs {
            let (own_station, own_instrument, forecasts, observations) =
                archive.history(id, window)?.into_parts();
            if station.position().is_none() && own_station.position().is_some() {
                station = own_station;
            }
            if by_time.is_empty() && instrument.kind().is_none() {
                instrument = own_instrument;
            }
            // Classes of one kind of instrument mean nothing beside those of another.
            let is_alike = |seen: &Observation| {
                Some(seen.kind).filter(|kind| kind.is_instrument()) == instrument.kind()
            };
            for seen in observations.into_iter().filter(is_alike) {
                by_time.entry(seen.valid_time).or_insert(seen);
            }
            inputs.push(BlendInput::new(source.clone(), *available_after, forecasts));
        }
        Ok(Parts { station, instrument, inputs, observations: by_time.into_values().collect() })
    }

    /// Each input by itself, with the blend's observations.
    pub fn inputs(&self) -> Vec<InputArchive<'_>> {
        self.inputs
            .iter()
            .enumerate()
            .map(|(position, input)| InputArchive { blend: self, input, position })
            .collect()
    }
}

pub struct InputArchive<'a> {
    blend: &'a BlendArchive,
    pub input: &'a ArchiveInput,
    position: usize,
}

impl Archive for InputArchive<'_> {
    fn stations(&self) -> &[StationId] {
        self.input.archive.stations()
    }

    fn span(&self) -> Option<(Time, Time)> {
        self.input.archive.span()
    }

    fn history(&self, id: &StationId, window: Window) -> anyhow::Result<StationHistory> {
        let Parts { station, instrument, inputs, observations } = self.blend.parts(id, window)?;
        let forecasts = inputs[self.position].forecasts().to_vec();
        Ok(StationHistory::new(station, forecasts, observations).with_instrument(instrument))
    }

    fn forecasts(&self, id: &StationId, runs: Window) -> anyhow::Result<Vec<Forecast>> {
        self.input.archive.forecasts(id, runs)
    }

    fn has_sunlight(&self) -> bool {
        self.blend.has_sunlight()
    }
}
