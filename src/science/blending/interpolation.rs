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
    /// Since the run began.
    seconds: i64,
    cover: f32,
}

fn seconds(lead: &ForecastSummary) -> i64 {
    3600 * i64::from(lead.lead.hours())
}

impl<'a> Interpolated<'a> {
    /// `None` after the run's last lead, and far from all of its leads.
    #[inline]
    pub fn at(run: &'a [ForecastSummary], time: Time) -> Option<Self> {
        Self::after(run, time.timestamp() - run.first()?.init_time.timestamp())
    }

    /// A blend asks this thousands of times. So it works in seconds since the run's start, and first
    /// tries the position that evenly spaced leads would give.
    #[inline]
    fn after(run: &'a [ForecastSummary], time: i64) -> Option<Self> {
        let (first, last) = (run.first()?, run.last().filter(|last| seconds(last) >= time)?);
        let span = (seconds(last) - seconds(first)).max(1);
        let guess =
            (((time - seconds(first)).max(0) * (run.len() as i64 - 1) + span - 1) / span) as usize;
        let is_next =
            seconds(&run[guess]) >= time && (guess == 0 || seconds(&run[guess - 1]) < time);
        let next = if is_next { guess } else { run.partition_point(|lead| seconds(lead) < time) };
        let (before, after) = (&run[next.saturating_sub(1)], &run[next]);
        let (since, until) = (time - seconds(before), seconds(after) - time);
        let (nearest, distance) =
            if next > 0 && since < until { (before, since) } else { (after, until) };
        let distance = TimeDelta::seconds(distance);
        let between = |leads, weight, is_covered| {
            let own = Self { run, leads, weight, distance, is_covered, seconds: time, cover: 0.0 };
            Self { cover: own.feature(Feature::EnsMean), ..own }
        };
        if next > 0 && since + until <= LONGEST_STEP.num_seconds() {
            let weight = (since / 60) as f32 / ((since + until) / 60) as f32;
            return Some(between([before, after], weight, true));
        }
        (distance <= LONGEST_STEP).then(|| between([nearest; 2], 0.0, distance <= NEAR))
    }

    /// The same run so many hours later, or at its first or last lead if that time lies outside it.
    pub fn moved_by(&self, hours: i64) -> Self {
        let (first, last) = (seconds(&self.run[0]), seconds(&self.run[self.run.len() - 1]));
        Self::after(self.run, (self.seconds + 3600 * hours).clamp(first, last)).unwrap_or(*self)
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
        self.cover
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
