//! A station's forecasts reduced to a time and a fingerprint each.
//!
//! It answers what any window holds at a fiftieth of the pairs' size, so the schedule reads no pairs.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{PairGroup, Slot, TrainingSettings, record::scrambled};
use crate::domain::{
    Feature, ForecastSummary, LeadTime, OktaKind, SkyReport, StationHistory, Time, Window,
};

/// The inputs that a forecast may lack, besides its predictors.
const OPTIONAL: [Feature; 3] = [Feature::Hres, Feature::Ctrl, Feature::Precip];

/// What the forecasts of one series have in common.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Kind {
    run_hour: u8,
    pub lead: LeadTime,
    pub ensemble_size: u16,
    has: [bool; OPTIONAL.len()],
    pub predictors: Vec<Arc<str>>,
}

impl Kind {
    fn of(forecast: &ForecastSummary) -> Self {
        Self {
            run_hour: forecast.run_hour(),
            lead: forecast.lead,
            ensemble_size: forecast.ensemble_size(),
            has: OPTIONAL.map(|feature| forecast.features.get(feature).is_some()),
            predictors: forecast.predictors.iter().map(|(name, _)| name.clone()).collect(),
        }
    }

    pub fn slot(&self) -> Slot {
        Slot { run_hour: self.run_hour, lead: self.lead, season: None }
    }

    pub fn features(&self) -> impl Iterator<Item = Feature> {
        OPTIONAL.into_iter().zip(self.has).filter_map(|(feature, has)| has.then_some(feature))
    }

    /// Its subsets, with those of its features that a method `reads`.
    pub fn subsets(&self, reads: impl Fn(&Feature) -> bool) -> impl Iterator<Item = PairGroup> {
        let Self { ensemble_size, lead, run_hour, .. } = *self;
        [
            PairGroup::All,
            PairGroup::Members(ensemble_size),
            PairGroup::Lead(lead),
            PairGroup::RunHour(run_hour),
        ]
        .into_iter()
        .chain(self.features().filter(reads).map(|feature| PairGroup::Input(feature.name().into())))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Entry {
    /// The valid time in Unix seconds.
    time: i64,
    /// Zero without an observation. Else a fingerprint of the pair, odd if the sky was obscured.
    mark: u32,
}

impl Entry {
    fn new(
        forecast: &ForecastSummary,
        report: Option<SkyReport>,
        instrument: Option<OktaKind>,
    ) -> Self {
        let mark = report.map_or(0, |report| {
            let features = Feature::ALL.map(|feature| forecast.features.get(feature));
            let values = features.into_iter().flatten();
            let values = values.chain(forecast.predictors.iter().map(|(_, value)| value));
            let words = values
                .map(f32::to_bits)
                .chain(forecast.okta_counts.map(u32::from))
                .chain(forecast.blend_digest)
                .chain(instrument.map(|kind| kind as u32));
            let start = scrambled(report.code().into());
            let hash = words.fold(start, |hash, word| scrambled(hash ^ u64::from(word)));
            // 28 bits are stored in four bytes.
            ((hash >> 38) as u32 + 1) << 1 | u32::from(report == SkyReport::Obscured)
        });
        Self { time: forecast.valid_time.timestamp(), mark }
    }

    fn is_pair(self, settings: &TrainingSettings) -> bool {
        self.mark != 0 && (self.mark.is_multiple_of(2) || settings.obscured_as_overcast)
    }
}

fn within(entries: &[Entry], window: Window) -> &[Entry] {
    let position = |time: Time| entries.partition_point(|entry| entry.time < time.timestamp());
    entries.get(position(window.start)..position(window.end)).unwrap_or_default()
}

/// Each series is in time order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Inventory(BTreeMap<Kind, Vec<Entry>>);

impl Inventory {
    /// Of the history's forecasts that are valid in `window`, but for a sunlight meter's nights.
    pub fn of(history: &StationHistory, window: Window) -> Self {
        let mut series: BTreeMap<Kind, Vec<Entry>> = BTreeMap::new();
        for (forecast, &report) in history.runs().flat_map(|(run, seen)| run.iter().zip(seen)) {
            if window.contains(forecast.valid_time)
                && (report.is_some() || !history.is_night(forecast))
            {
                let entry = Entry::new(forecast, report, history.instrument.kind());
                series.entry(Kind::of(forecast)).or_default().push(entry);
            }
        }
        Self(series)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn part(&self, window: Window) -> Self {
        let parts = self.0.iter().map(|(kind, entries)| (kind, within(entries, window)));
        let parts = parts.filter(|(_, entries)| !entries.is_empty());
        Self(parts.map(|(kind, entries)| (kind.clone(), entries.to_vec())).collect())
    }

    /// Drops the forecasts that are valid from `end` on.
    pub fn truncate(&mut self, end: Time) {
        self.0.retain(|_, entries| {
            entries.truncate(entries.partition_point(|entry| entry.time < end.timestamp()));
            !entries.is_empty()
        });
    }

    /// For each kind, its pairs in time order: the valid time in Unix seconds, and the fingerprint.
    pub(super) fn pairs<'a>(
        &'a self,
        settings: &'a TrainingSettings,
    ) -> impl Iterator<Item = (&'a Kind, impl Iterator<Item = (i64, u64)>)> {
        self.0.iter().map(|(kind, entries)| {
            let salt = scrambled(u64::from(kind.lead.hours()));
            let pairs = entries.iter().filter(|entry| entry.is_pair(settings));
            (
                kind,
                pairs.map(move |&Entry { time, mark }| {
                    (time, scrambled(salt ^ (time as u64) << 28 ^ u64::from(mark)))
                }),
            )
        })
    }

    /// Adds forecasts that are all valid later than these.
    pub fn append(&mut self, later: Self) {
        later.0.into_iter().for_each(|(kind, more)| self.0.entry(kind).or_default().extend(more));
    }

    pub fn encode(&self) -> postcard::Result<Vec<u8>> {
        let as_steps = |entries: &[Entry]| -> Vec<(i64, u32)> {
            let earlier = [0].into_iter().chain(entries.iter().map(|entry| entry.time));
            entries
                .iter()
                .zip(earlier)
                .map(|(entry, last)| (entry.time - last, entry.mark))
                .collect()
        };
        postcard::to_stdvec(&Vec::from_iter(self.0.iter().map(|(kind, all)| (kind, as_steps(all)))))
    }

    pub fn decode(bytes: &[u8]) -> postcard::Result<Self> {
        let series: Vec<(Kind, Vec<(i64, u32)>)> = postcard::from_bytes(bytes)?;
        let from_steps = |steps: Vec<(i64, u32)>| {
            let entries = steps.into_iter().scan(0i64, |time, (step, mark)| {
                *time = time.saturating_add(step);
                Some(Entry { time: *time, mark })
            });
            entries.collect()
        };
        Ok(Self(series.into_iter().map(|(kind, steps)| (kind, from_steps(steps))).collect()))
    }

    /// The whole-year slots that have a forecast valid in `window`.
    pub(crate) fn slots(&self, window: Window) -> Vec<Slot> {
        let in_use = self.0.iter().filter(|(_, entries)| !within(entries, window).is_empty());
        let mut slots: Vec<Slot> = in_use.map(|(kind, _)| kind.slot()).collect();
        slots.dedup();
        slots
    }

    /// By UTC hour of their valid time, the forecasts in `window` and how many were observed.
    pub(crate) fn observed_by_hour(&self, window: Window) -> BTreeMap<u8, (u64, u64)> {
        let mut by_hour: BTreeMap<u8, (u64, u64)> = BTreeMap::new();
        for (kind, entries) in &self.0 {
            let hour = ((u16::from(kind.run_hour) + kind.lead.hours()) % 24) as u8;
            if let entries @ [_, ..] = within(entries, window) {
                let (forecasts, observed) = by_hour.entry(hour).or_default();
                *forecasts += entries.len() as u64;
                *observed += entries.iter().filter(|entry| entry.mark != 0).count() as u64;
            }
        }
        by_hour
    }
}
