//! What one run says for a time between its leads.

use chrono::TimeDelta;

use crate::domain::{Feature, ForecastSummary, OKTAS, Time};

/// A lead also covers the times this near to it, where there is no neighbour to interpolate with.
const NEAR: TimeDelta = TimeDelta::hours(3);
/// Leads that are further apart say nothing about the time between them.
const LONGEST_STEP: TimeDelta = TimeDelta::hours(24);

/// A run at one time, as a weighted mean of two of its leads.
#[derive(Clone, Copy)]
pub struct Interpolated<'a> {
    /// In lead order.
    pub run: &'a [ForecastSummary],
    pub leads: [&'a ForecastSummary; 2],
    /// The weight of the second lead.
    pub weight: f32,
    /// To the nearer lead.
    pub distance: TimeDelta,
    /// False if the nearest lead is used only for want of any that covers the time.
    pub is_covered: bool,
}

impl<'a> Interpolated<'a> {
    /// `None` after the run's last lead, and far from all of its leads.
    pub fn at(run: &'a [ForecastSummary], time: Time) -> Option<Self> {
        let next = run.partition_point(|lead| lead.valid_time < time);
        let (before, after) = (&run[next.saturating_sub(1)..].first()?, run.get(next)?);
        let (since, until) = (time - before.valid_time, after.valid_time - time);
        let nearest = if next > 0 && since < until { *before } else { after };
        let distance = (nearest.valid_time - time).abs();
        if next > 0 && since + until <= LONGEST_STEP {
            let weight = since.num_minutes() as f32 / (since + until).num_minutes() as f32;
            return Some(Self { run, leads: [before, after], weight, distance, is_covered: true });
        }
        let is_covered = distance <= NEAR;
        (distance <= LONGEST_STEP).then_some(Self {
            run,
            leads: [nearest; 2],
            weight: 0.0,
            distance,
            is_covered,
        })
    }

    /// The same run at another time, or at its first or last lead if that time lies outside it.
    pub fn moved_to(&self, time: Time) -> Self {
        let (first, last) = (self.run[0].valid_time, self.run[self.run.len() - 1].valid_time);
        Self::at(self.run, time.clamp(first, last)).unwrap_or(*self)
    }

    pub fn init_time(&self) -> Time {
        self.leads[0].init_time
    }

    /// If only one of the two leads has the value, that one counts.
    pub fn value(&self, of: impl Fn(&ForecastSummary) -> Option<f32>) -> Option<f32> {
        match self.leads.map(of) {
            [Some(first), Some(second)] => Some(first + self.weight * (second - first)),
            [first, second] => first.or(second),
        }
    }

    pub fn feature(&self, feature: Feature) -> f32 {
        self.value(|lead| Some(lead.features.filled(feature))).unwrap_or_default()
    }

    /// The members' mean, or without members the single run's cover.
    pub fn cover(&self) -> f32 {
        self.feature(Feature::EnsMean)
    }

    /// The share of the members in each okta.
    pub fn okta_shares(&self) -> [f32; OKTAS] {
        let [first, second] = self.leads;
        let weights = [
            (1.0 - self.weight) / f32::from(first.ensemble_size()),
            self.weight / f32::from(second.ensemble_size()),
        ];
        std::array::from_fn(|okta| {
            weights[0] * f32::from(first.okta_counts[okta])
                + weights[1] * f32::from(second.okta_counts[okta])
        })
    }
}
