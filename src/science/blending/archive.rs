//! A blend's archive, made of the archives of its inputs.

use std::collections::BTreeMap;

use chrono::TimeDelta;

use super::{BlendInput, BlendInputs, INFLUENCE};
use crate::domain::{Archive, Forecast, SourceId, StationHistory, StationId, Time, Window};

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
        let (mut station, _, observations) = self.observations.history(id, window)?.into_parts();
        let mut by_time =
            BTreeMap::from_iter(observations.into_iter().map(|seen| (seen.valid_time, seen)));
        let mut inputs = Vec::new();
        for ArchiveInput { source, available_after, archive } in &self.inputs {
            let (own_station, forecasts, observations) = archive.history(id, window)?.into_parts();
            if station.position().is_none() && own_station.position().is_some() {
                station = own_station;
            }
            for seen in observations {
                by_time.entry(seen.valid_time).or_insert(seen);
            }
            inputs.push(BlendInput::new(source.clone(), *available_after, forecasts));
        }
        Ok(StationHistory::of_blend(
            station,
            BlendInputs(inputs),
            by_time.into_values().collect(),
            window,
        ))
    }

    /// A blend's forecasts have no members.
    fn forecasts(&self, _: &StationId, _: Window) -> anyhow::Result<Vec<Forecast>> {
        Ok(Vec::new())
    }

    fn is_blend(&self) -> bool {
        true
    }
}
