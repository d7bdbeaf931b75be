//! What a model learnt from, in a form that can be compared with what is stored now.

use std::{collections::BTreeMap, sync::Arc};

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};

use super::TrainingSettings;
use crate::{
    domain::{LeadTime, StationId, Time, layouts_agree},
    methods::pooled::FeatureGroup,
};

/// Some of a set of pairs: those that have something in common.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum PairGroup {
    All,
    Members(u16),
    Lead(LeadTime),
    RunHour(u8),
    /// `hres`, `ctrl`, `precip`, or a predictor with its `x_`.
    Input(Arc<str>),
    Station(StationId),
    /// The pairs at stations with a position. Its revision is that of the positions.
    Located,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct PairSummary {
    pub pairs: u64,
    #[serde(with = "chrono::serde::ts_seconds")]
    pub first: Time,
    #[serde(with = "chrono::serde::ts_seconds")]
    pub last: Time,
    /// The sum of the pairs' fingerprints. It depends on their content alone, so undoing a
    /// mistake brings the old revision back.
    pub revision: u64,
}

impl PairSummary {
    pub(super) fn joined(self, other: Self) -> Self {
        Self {
            pairs: self.pairs + other.pairs,
            first: self.first.min(other.first),
            last: self.last.max(other.last),
            revision: self.revision.wrapping_add(other.revision),
        }
    }
}

/// A set of pairs, counted by subset. A subset without pairs is absent.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(from = "Vec<(PairGroup, PairSummary)>", into = "Vec<(PairGroup, PairSummary)>")]
pub struct Tally(BTreeMap<PairGroup, PairSummary>);

impl From<Vec<(PairGroup, PairSummary)>> for Tally {
    fn from(counts: Vec<(PairGroup, PairSummary)>) -> Self {
        Self(counts.into_iter().collect())
    }
}

impl From<Tally> for Vec<(PairGroup, PairSummary)> {
    fn from(tally: Tally) -> Self {
        tally.0.into_iter().collect()
    }
}

impl Tally {
    pub fn add(&mut self, subset: PairGroup, count: PairSummary) {
        self.0.entry(subset).and_modify(|own| *own = own.joined(count)).or_insert(count);
    }

    pub fn merge(&mut self, other: Self) {
        other.0.into_iter().for_each(|(subset, count)| self.add(subset, count));
    }

    pub fn iter(&self) -> impl Iterator<Item = (&PairGroup, PairSummary)> {
        self.0.iter().map(|(subset, count)| (subset, *count))
    }

    pub fn get(&self, subset: &PairGroup) -> Option<PairSummary> {
        self.0.get(subset).copied()
    }

    /// Like [`Self::get`], but ensemble sizes that one model can answer count as one.
    pub fn alike(&self, subset: &PairGroup) -> Option<PairSummary> {
        let PairGroup::Members(size) = *subset else { return self.get(subset) };
        let agreeing = self.ensemble_sizes().filter(|&(own, _)| layouts_agree(own, size));
        agreeing.map(|(_, count)| count).reduce(PairSummary::joined)
    }

    pub fn ensemble_sizes(&self) -> impl Iterator<Item = (u16, PairSummary)> {
        let sizes = self.0.range(PairGroup::Members(0)..=PairGroup::Members(u16::MAX));
        sizes.filter_map(|(subset, count)| match subset {
            PairGroup::Members(size) => Some((*size, *count)),
            _ => None,
        })
    }

    pub fn pairs(&self) -> u64 {
        self.get(&PairGroup::All).map_or(0, |all| all.pairs)
    }

    /// The pairs at each hour of the day, if all run hours have the same leads among the pairs. With one
    /// run hour it is exact.
    pub(super) fn hours_of_day(&self) -> [u32; 24] {
        let mut hours = [0.0; 24];
        for (subset, of_lead) in self.iter() {
            let PairGroup::Lead(lead) = subset else { continue };
            for start in 0..24 {
                let share = self
                    .get(&PairGroup::RunHour(start))
                    .map_or(0.0, |own| own.pairs as f64 / self.pairs() as f64);
                hours[(usize::from(start) + usize::from(lead.hours())) % 24] +=
                    share * of_lead.pairs as f64;
            }
        }
        hours.map(|pairs| pairs.round() as u32)
    }

    /// One number that differs between any two sets of pairs.
    pub fn revision(&self) -> u64 {
        self.iter().fold(0, |sum, (_, count)| scrambled(sum ^ count.revision))
    }
}

/// SplitMix64's finalizer. Stored revisions rest on it, so it must never change.
pub(crate) fn scrambled(value: u64) -> u64 {
    let value = value.wrapping_add(0x9e37_79b9_7f4a_7c15);
    let value = (value ^ (value >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let value = (value ^ (value >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    value ^ (value >> 31)
}

/// A model's pairs and the settings that shaped it. It is stored: add fields with a default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct TrainingRecord {
    pub tally: Tally,
    pub obscured_as_overcast: bool,
    /// Empty for a local model, which has no such inputs.
    pub ignored_inputs: Vec<FeatureGroup>,
}

impl TrainingRecord {
    pub fn local(tally: Tally, settings: &TrainingSettings) -> Self {
        Self { ignored_inputs: Vec::new(), ..Self::shared(tally, settings) }
    }

    pub fn shared(tally: Tally, settings: &TrainingSettings) -> Self {
        let TrainingSettings { obscured_as_overcast, ref ignored_inputs, .. } = *settings;
        Self { tally, obscured_as_overcast, ignored_inputs: ignored_inputs.clone() }
    }
}

/// The pairs that a model learnt from.
#[derive(Debug, Default, Deserialize)]
pub struct LearntFrom {
    pub pairs: u64,
    pub first_valid_time: DateTime<Utc>,
    pub last_valid_time: DateTime<Utc>,
    pub stations: u64,
    /// Cloud values in a forecast, HRES and CTRL included.
    pub ensemble_sizes: Vec<u16>,
    pub run_hours: Vec<u8>,
    pub lead_hours: Vec<LeadTime>,
    pub inputs: Vec<String>,
    /// A fingerprint of the pairs' content.
    pub revision: String,
}

impl From<&TrainingRecord> for LearntFrom {
    fn from(TrainingRecord { tally, .. }: &TrainingRecord) -> Self {
        let mut summary =
            Self { revision: format!("{:016x}", tally.revision()), ..Self::default() };
        for (subset, count) in tally.iter() {
            match subset {
                PairGroup::All => {
                    summary.pairs = count.pairs;
                    (summary.first_valid_time, summary.last_valid_time) = (count.first, count.last);
                }
                PairGroup::Members(size) => summary.ensemble_sizes.push(*size),
                PairGroup::Lead(lead) => summary.lead_hours.push(*lead),
                PairGroup::RunHour(hour) => summary.run_hours.push(*hour),
                PairGroup::Input(name) => summary.inputs.push(name.to_string()),
                PairGroup::Station(_) => summary.stations += 1,
                PairGroup::Located => {}
            }
        }
        summary.stations = summary.stations.max(1);
        summary
    }
}
