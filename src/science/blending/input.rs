//! One input's runs at a station, and which of them were known when.

use std::ops::Range;

use chrono::TimeDelta;

use super::{Interpolated, RUNS_READ};
use crate::domain::{ForecastSummary, SourceId, Time};

#[derive(Clone, Debug)]
pub struct BlendInput {
    pub source: SourceId,
    available_after: TimeDelta,
    /// In order of run, then lead.
    forecasts: Vec<ForecastSummary>,
    /// When each run became available, and where its forecasts are.
    runs: Vec<(Time, Range<usize>)>,
}

impl BlendInput {
    /// A run counts as known from `available_after` its start.
    pub fn new(
        source: SourceId,
        available_after: TimeDelta,
        mut forecasts: Vec<ForecastSummary>,
    ) -> Self {
        forecasts.sort_by_key(|forecast| (forecast.init_time, forecast.lead));
        let mut end = 0;
        let runs = forecasts.chunk_by(|a, b| a.init_time == b.init_time).map(|run| {
            end += run.len();
            (run[0].init_time + available_after, end - run.len()..end)
        });
        Self { source, available_after, runs: runs.collect(), forecasts }
    }

    pub fn has_runs(&self) -> bool {
        !self.runs.is_empty()
    }

    pub(crate) fn forecasts(&self) -> &[ForecastSummary] {
        &self.forecasts
    }

    /// The runs that a forecast issued at that time reads, the newest first.
    pub(crate) fn known_runs(
        &self,
        issued: Time,
    ) -> impl Iterator<Item = &[ForecastSummary]> + Clone {
        let known = &self.runs[..self.runs.partition_point(|(available, _)| *available <= issued)];
        known.iter().rev().take(RUNS_READ).map(|(_, leads)| &self.forecasts[leads.clone()])
    }

    /// What each of those runs says for `time`, if it covers it.
    pub(crate) fn covering(
        &self,
        issued: Time,
        time: Time,
    ) -> impl Iterator<Item = Interpolated<'_>> {
        let each = self.known_runs(issued).filter_map(move |run| Interpolated::at(run, time));
        each.filter(|value| value.is_covered)
    }

    /// What the newest run that covers `time` says, or else the nearest lead of any.
    pub(crate) fn newest(&self, issued: Time, time: Time) -> Option<Interpolated<'_>> {
        self.covering(issued, time).next().or_else(|| {
            let each = self.known_runs(issued).filter_map(|run| Interpolated::at(run, time));
            each.min_by_key(|value| value.distance)
        })
    }

    pub(crate) fn available_at(&self, forecast: &ForecastSummary) -> Time {
        forecast.init_time + self.available_after
    }

    /// When the newest run that is known at `time` became available.
    pub(super) fn last_arrival(&self, time: Time) -> Option<Time> {
        Some(self.available_at(&self.known_runs(time).next()?[0]))
    }

    pub(super) fn shifted(&self, by: TimeDelta) -> Self {
        let shifted = self.forecasts.iter().map(|own| ForecastSummary {
            init_time: own.init_time + by,
            valid_time: own.valid_time + by,
            ..own.clone()
        });
        Self::new(self.source.clone(), self.available_after, shifted.collect())
    }
}
