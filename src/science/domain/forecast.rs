use std::{collections::BTreeMap, num::NonZeroU16, sync::Arc};

use chrono::{TimeDelta, Timelike};
use serde::{Deserialize, Serialize};

use super::{Ensemble, Features, LeadTime, OKTAS, Pmf, Time};

/// Further predictors by name, in name order.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Predictors(Box<[(Arc<str>, f32)]>);

impl Predictors {
    pub fn get(&self, name: &str) -> Option<f32> {
        self.iter().find(|(own, _)| own.as_ref() == name).map(|(_, value)| value)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Arc<str>, f32)> {
        self.0.iter().map(|(name, value)| (name, *value))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn to_map(&self) -> BTreeMap<&str, f32> {
        self.iter().map(|(name, value)| (name.as_ref(), value)).collect()
    }
}

impl FromIterator<(Arc<str>, f32)> for Predictors {
    fn from_iter<I: IntoIterator<Item = (Arc<str>, f32)>>(values: I) -> Self {
        let mut values: Box<[_]> = values.into_iter().collect();
        values.sort_by(|a, b| a.0.cmp(&b.0));
        Self(values)
    }
}

/// What one model run says about one station at one lead.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Forecast {
    #[serde(with = "chrono::serde::ts_seconds")]
    pub init_time: Time,
    pub lead: LeadTime,
    pub ensemble: Ensemble,
    /// Mean precipitation in mm.
    pub precip: Option<f32>,
    /// The hours that it is summed over, if the file or the uploader has said.
    pub precip_hours: Option<NonZeroU16>,
    pub predictors: Predictors,
}

impl Forecast {
    /// For what needs a blend's members, of which it has none: its mean cover as a single run.
    pub fn without_members(init_time: Time, lead: LeadTime, cover: f32) -> Self {
        let ensemble =
            Ensemble::new(Some(cover.clamp(0.0, 1.0)), None, Vec::new()).unwrap_or(Ensemble::NONE);
        Self {
            init_time,
            lead,
            ensemble,
            precip: None,
            precip_hours: None,
            predictors: Predictors::default(),
        }
    }

    pub fn valid_time(&self) -> Time {
        self.init_time + self.lead.duration()
    }

    /// `all` are in order of run, then lead.
    pub fn find(all: &[Self], init_time: Time, lead: LeadTime) -> Option<&Self> {
        all.binary_search_by_key(&(init_time, lead), |own| (own.init_time, own.lead))
            .ok()
            .map(|index| &all[index])
    }

    pub fn summary(&self) -> ForecastSummary {
        ForecastSummary {
            init_time: self.init_time,
            valid_time: self.valid_time(),
            lead: self.lead,
            features: Features::new(&self.ensemble, self.precip),
            precip_hours: self.precip_hours,
            okta_counts: self.ensemble.okta_counts(),
            predictors: self.predictors.clone(),
            blend_digest: None,
        }
    }
}

/// All that any method needs of a forecast, at a size that does not grow with the ensemble.
#[derive(Clone, Debug)]
pub struct ForecastSummary {
    pub init_time: Time,
    pub valid_time: Time,
    pub lead: LeadTime,
    pub features: Features,
    pub precip_hours: Option<NonZeroU16>,
    pub okta_counts: [u16; OKTAS],
    pub predictors: Predictors,
    /// Only in a blend's forecast: a fingerprint of those of its inputs' values that it does not hold.
    pub blend_digest: Option<u32>,
}

impl ForecastSummary {
    pub fn is_blended(&self) -> bool {
        self.blend_digest.is_some()
    }

    /// A blend is issued at every hour, and has the same models for all of them.
    pub fn run_hour(&self) -> u8 {
        if self.is_blended() { 0 } else { self.init_time.hour() as u8 }
    }

    /// The time by which its model's training data must end: that of its issue, so long after the run's
    /// start, or else its valid time. A blend's is always its hour of issue.
    pub(crate) fn model_time(&self, issued_after: Option<TimeDelta>) -> Time {
        let issued_after = if self.is_blended() { Some(TimeDelta::zero()) } else { issued_after };
        issued_after.map_or(self.valid_time, |after| self.valid_time.min(self.init_time + after))
    }

    /// The number of cloud values, HRES and CTRL included.
    pub fn ensemble_size(&self) -> u16 {
        self.okta_counts.iter().sum()
    }

    pub(crate) fn has_layout(&self, size: u16) -> bool {
        layouts_agree(self.ensemble_size(), size)
    }

    /// The share of members in each okta interval, before the floor.
    pub fn raw_pmf(&self) -> Pmf {
        Pmf::normalized(self.okta_counts.map(f64::from))
    }
}

/// Whether one model suits ensembles of both sizes: they are within a factor of two.
pub fn layouts_agree(a: u16, b: u16) -> bool {
    a.max(b) <= 2 * a.min(b)
}
