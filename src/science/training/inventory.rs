//! A station's forecasts reduced to a time and a fingerprint each.
//!
//! It answers what any window holds at a fiftieth of the pairs' size, so the schedule reads no pairs.

use std::{collections::BTreeMap, sync::Arc};

use serde::{Deserialize, Serialize};

use super::{
    PairGroup, PairSummary, Slot, Tally, TrainingSettings, local::layout_to_learn,
    record::scrambled,
};
use crate::{
    domain::{
        Feature, ForecastSummary, LeadTime, OktaKind, SkyReport, Station, StationHistory, Time,
        Window, layouts_agree,
    },
    methods::LocalMethod,
};
use chrono::DateTime;

/// The inputs that a forecast may lack, besides its predictors.
const OPTIONAL: [Feature; 3] = [Feature::Hres, Feature::Ctrl, Feature::Precip];

/// What the forecasts of one series have in common.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
struct Kind {
    run_hour: u8,
    lead: LeadTime,
    ensemble_size: u16,
    has: [bool; OPTIONAL.len()],
    predictors: Vec<Arc<str>>,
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

    fn slot(&self) -> Slot {
        Slot { run_hour: self.run_hour, lead: self.lead, season: None }
    }

    fn features(&self) -> impl Iterator<Item = Feature> {
        OPTIONAL.into_iter().zip(self.has).filter_map(|(feature, has)| has.then_some(feature))
    }

    /// Its subsets, with those of its features that a method `reads`.
    fn subsets(&self, reads: impl Fn(&Feature) -> bool) -> impl Iterator<Item = PairGroup> {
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

    fn valid_time(self) -> Time {
        DateTime::from_timestamp_secs(self.time).unwrap_or_default()
    }

    fn is_pair(self, settings: &TrainingSettings) -> bool {
        self.mark != 0 && (self.mark.is_multiple_of(2) || settings.obscured_as_overcast)
    }
}

/// `entries` are pairs of one kind, in time order.
fn count(kind: &Kind, mut entries: impl Iterator<Item = Entry>) -> Option<PairSummary> {
    let salt = scrambled(u64::from(kind.lead.hours()));
    let fingerprint =
        |entry: Entry| scrambled(salt ^ (entry.time as u64) << 28 ^ entry.mark as u64);
    let first = entries.next()?;
    let (pairs, last, revision) = entries
        .fold((1, first, fingerprint(first)), |(pairs, _, revision), entry| {
            (pairs + 1, entry, revision.wrapping_add(fingerprint(entry)))
        });
    Some(PairSummary { pairs, first: first.valid_time(), last: last.valid_time(), revision })
}

/// The ensemble size that a local model learns from these pairs.
fn layout_among(series: &[(&Kind, Vec<Entry>)], needed: usize) -> u16 {
    if let [(only, _)] = series {
        return only.ensemble_size;
    }
    let sizes = series
        .iter()
        .flat_map(|(kind, pairs)| pairs.iter().map(|pair| (pair.time, kind.ensemble_size)));
    let mut sizes: Vec<(i64, u16)> = sizes.collect();
    sizes.sort();
    layout_to_learn(&Vec::from_iter(sizes.into_iter().map(|(_, size)| size)), needed)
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

    pub fn pairs(&self, window: Window, settings: &TrainingSettings) -> u64 {
        let entries = self.0.values().flat_map(|entries| within(entries, window));
        entries.filter(|entry| entry.is_pair(settings)).count() as u64
    }

    /// By UTC hour of their valid time, the forecasts in `window` and how many were observed.
    pub(crate) fn observed_by_hour(&self, window: Window) -> BTreeMap<u8, (u64, u64)> {
        let mut by_hour: BTreeMap<u8, (u64, u64)> = BTreeMap::new();
        for (kind, entries) in &self.0 {
            let hour = ((u16::from(kind.run_hour) + kind.lead.hours()) % 24) as u8;
            for entry in within(entries, window) {
                let (forecasts, observed) = by_hour.entry(hour).or_default();
                (*forecasts, *observed) = (*forecasts + 1, *observed + u64::from(entry.mark != 0));
            }
        }
        by_hour
    }

    /// What this station gives a shared model of `window`.
    pub fn shared(&self, station: &Station, window: Window, settings: &TrainingSettings) -> Tally {
        let mut tally = Tally::default();
        for (kind, entries) in &self.0 {
            let pairs = within(entries, window).iter().copied().filter(|e| e.is_pair(settings));
            let Some(count) = count(kind, pairs) else { continue };
            let predictors =
                kind.predictors.iter().map(|x| PairGroup::Input(format!("x_{x}").into()));
            kind.subsets(|_| true).chain(predictors).for_each(|subset| tally.add(subset, count));
        }
        if let Some(all) = tally.get(&PairGroup::All) {
            tally.add(PairGroup::Station(station.id.clone()), all);
            if let Some(at) = station.position() {
                let revision = scrambled(scrambled(at.latitude.to_bits()) ^ at.longitude.to_bits());
                tally.add(PairGroup::Located, PairSummary { revision, ..all });
            }
        }
        tally
    }

    /// Of the pairs that a local model of `window` learns from, those valid from `since` on.
    pub fn local(
        &self,
        (method, slot): (LocalMethod, Slot),
        (window, since): (Window, Time),
        settings: &TrainingSettings,
    ) -> Tally {
        let is_usable = |kind: &Kind| {
            kind.slot() == Slot { season: None, ..slot }
                && (!method.precip || kind.features().any(|feature| feature == Feature::Precip))
        };
        let pairs_of = |entries| -> Vec<Entry> {
            let in_season = |entry: &Entry| {
                slot.season.is_none() || method.season_at(entry.valid_time()) == slot.season
            };
            let pairs = within(entries, window).iter().copied().filter(|e| e.is_pair(settings));
            pairs.filter(in_season).collect()
        };
        let usable = self.0.iter().filter(|(kind, _)| is_usable(kind));
        let series: Vec<_> = usable.map(|(kind, entries)| (kind, pairs_of(entries))).collect();

        let layout = layout_among(&series, settings.pairs_needed(method));

        let (mut tally, features) = (Tally::default(), method.features());
        for (kind, pairs) in series {
            let pairs = pairs.into_iter().filter(|pair| pair.time >= since.timestamp());
            if let Some(count) = count(kind, pairs)
                && (!method.family().uses_forecast || layouts_agree(kind.ensemble_size, layout))
            {
                kind.subsets(|feature| features.contains(feature))
                    .for_each(|subset| tally.add(subset, count));
            }
        }
        tally
    }
}
