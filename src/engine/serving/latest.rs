//! What "now" and "the latest run" mean.

use std::{collections::HashMap, str::FromStr, sync::Arc};

use chrono::{TimeDelta, Utc};
use oktacast_formats::{RowLocation, parse_time};
use oktacast_science::{
    blending::{BlendInputs, UsedRun},
    domain::{Feature, Forecast, StationId, Time},
    forecasting::{Note, Prediction},
};
use serde::Deserialize;
use utoipa::ToSchema;

use super::{Batch, Case};
use crate::{
    blends,
    store::{self, Forecasts, Source, StationEntry, StationKey},
};

const STALE: TimeDelta = TimeDelta::hours(48);

/// A time, or `now`.
#[derive(Clone, Copy, Debug, Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(value_type = String, examples("now", "2026-03-01T18:00:00Z"))]
pub struct AsOf(pub Time);

impl FromStr for AsOf {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let time = if text.eq_ignore_ascii_case("now") { Ok(Utc::now()) } else { parse_time(text) };
        time.map(Self).map_err(|fault| {
            format!("{}; give `now`, or a time like 2026-03-01T18:00Z", fault.cause)
        })
    }
}

impl TryFrom<String> for AsOf {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl Batch {
    /// The latest run of each of `stations` that has one, in their order. A blend's is its latest issue.
    pub async fn latest(
        forecasts: &Forecasts,
        source: &Source,
        stations: &[(StationKey, &StationId)],
        now: Time,
    ) -> store::Result<Self> {
        let keys = Vec::from_iter(stations.iter().map(|&(key, _)| key));
        if source.is_blend() {
            let inputs = blends::inputs::latest(forecasts, &source.inputs, &keys, now).await?;
            let issues = stations.iter().zip(inputs).filter_map(|(&(_, id), inputs)| {
                Some((id.clone(), inputs.hour_of_issue(now)?, inputs))
            });
            return Ok(Self::of_blend(issues));
        }
        let runs = forecasts.latest_runs(source.key, &keys, now).await?;
        let cases = (1..).zip(runs).map(|(row, (position, forecast))| {
            Case::new(RowLocation { file: 0, row }, stations[position].1.clone(), forecast)
        });
        Ok(Self::new(cases.collect()))
    }

    /// Only so many stations' members should be in memory at once.
    pub const STATIONS_AT_ONCE: usize = 200;

    /// [`Self::latest`] for some of the stations that [`store::Stations::entries`] gives.
    pub async fn latest_of(
        forecasts: &Forecasts,
        source: &Source,
        entries: &[StationEntry],
        now: Time,
    ) -> store::Result<Arc<Self>> {
        let keys = Vec::from_iter(entries.iter().map(|entry| (entry.key, &entry.station.id)));
        Self::latest(forecasts, source, &keys, now).await.map(Arc::new)
    }

    fn of_blend(issues: impl Iterator<Item = (StationId, Time, BlendInputs)>) -> Self {
        let (mut cases, mut blends) = (Vec::new(), HashMap::new());
        for (station, hour, inputs) in issues {
            for (row, summary) in (1..).zip(inputs.issue(hour)) {
                let forecast = Forecast::without_members(
                    hour,
                    summary.lead,
                    summary.features.filled(Feature::EnsMean),
                );
                cases.push(Case {
                    location: RowLocation { file: 0, row },
                    station: station.clone(),
                    forecast,
                    summary,
                });
            }
            blends.insert(station, inputs);
        }
        Self { blends, ..Self::new(cases) }
    }

    /// The same runs, each moved by whole days so that it starts on the day of `now`, to see
    /// which methods would answer.
    pub(crate) fn moved_to(self, now: Time) -> Self {
        let shift =
            |start: Time| TimeDelta::days((now.date_naive() - start.date_naive()).num_days());
        if !self.blends.is_empty() {
            let issues = self.stations.iter().filter_map(|(id, _)| {
                let hour = self.init_time(id)?;
                Some((id.clone(), hour + shift(hour), self.blends.get(id)?.shifted(shift(hour))))
            });
            return Self { is_probe: true, ..Self::of_blend(issues) };
        }
        let cases = self.cases.into_iter().map(|Case { location, station, forecast, .. }| {
            let init_time = forecast.init_time + shift(forecast.init_time);
            Case::new(location, station, Forecast { init_time, ..forecast })
        });
        Self { is_probe: true, ..Self::new(cases.collect()) }
    }

    /// That of the station's newest run in the batch.
    pub(super) fn init_time(&self, station: &StationId) -> Option<Time> {
        let position = self.stations.binary_search_by(|(id, _)| id.cmp(station)).ok()?;
        Some(self.cases[self.stations[position].1.last()?[0]].summary.init_time)
    }

    /// Without those of the inputs that the station's `answers` say their model does not use. Empty for a
    /// plain source.
    pub fn runs_used(&self, station: &StationId, answers: &[Prediction]) -> Vec<UsedRun> {
        let issue = self.blends.get(station).zip(self.init_time(station));
        let mut runs = issue.map(|(inputs, hour)| inputs.runs_used(hour)).unwrap_or_default();
        for note in answers.iter().flat_map(|answer| &answer.notes) {
            if let Note::BlendInputUnused(source) = note {
                runs.retain(|run| run.source != *source);
            }
        }
        runs
    }

    /// The start of the newest run that the station's forecasts rest on.
    pub(crate) fn newest_run(&self, station: &StationId, answers: &[Prediction]) -> Option<Time> {
        self.runs_used(station, answers)
            .iter()
            .map(|run| run.init_time)
            .max()
            .or(self.init_time(station))
    }

    /// If that run is not a current one.
    pub fn note_on_age(
        &self,
        station: &StationId,
        answers: &[Prediction],
        now: Time,
    ) -> Option<Note> {
        match now - self.newest_run(station, answers)? {
            age if age >= STALE => Some(Note::StaleRun { days: age.num_days() }),
            age if age < TimeDelta::zero() => Some(Note::FutureRun),
            _ => None,
        }
    }

    /// Adds that note to each of the batch's `answers`, which are in the order of their stations.
    pub fn add_notes_on_age(&self, answers: &mut [Prediction], now: Time) {
        for run in answers.chunk_by_mut(|a, b| a.station == b.station) {
            let note = self.note_on_age(&run[0].station, run, now);
            run.iter_mut().for_each(|lead| lead.notes.extend(note.clone()));
        }
    }

    /// The inputs of a blend that have runs at the station, and none that its issue can use.
    pub(super) fn missing_inputs(&self, station: &StationId) -> Vec<Note> {
        let (Some(inputs), used) = (self.blends.get(station), self.runs_used(station, &[])) else {
            return Vec::new();
        };
        let missing = inputs
            .0
            .iter()
            .filter(|input| input.has_runs() && used.iter().all(|run| run.source != input.source));
        missing.map(|input| Note::BlendInputMissing(input.source.clone())).collect()
    }
}
