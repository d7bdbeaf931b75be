//! What a blend's model reads of the latest observations.

use chrono::TimeDelta;

use super::{feature_groups::FeatureGroup, inputs::Inputs};
use crate::domain::{Observation, Okta, Time};

/// The oktas that count as the same sky. METAR has one value in each of these.
const CLASSES: [[u8; 2]; 5] = [[0, 0], [1, 2], [3, 5], [6, 7], [8, 8]];

/// The observations up to the hour of issue, as seen from a valid time.
pub struct RecentSky<'a> {
    /// In time order.
    pub observations: &'a [Observation],
    pub valid_time: Time,
}

/// What the observations show, whichever time is forecast.
pub struct SkyMeans {
    /// Of the last 1, 2, 4, 12, 48 and 168 hours.
    anomalies: [f32; 6],
    /// By class, its share of the last 1, 4 and 12 hours.
    shares: [[f32; 3]; CLASSES.len()],
}

pub fn observed_okta(seen: &Observation) -> Okta {
    seen.report.okta(true).unwrap_or(Okta::OVERCAST)
}

pub fn mean(values: impl Iterator<Item = f32>) -> f32 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / f32::max(count, 1.0)
}

impl RecentSky<'_> {
    /// How much of the latest observation is left at the valid time, if it fades over so many hours.
    /// Its age counts and not the lead, so an observation that comes late is no special case.
    pub fn fading(&self, hours: f32) -> f32 {
        self.observations.last().map_or(0.0, |latest| {
            libm::expf(-(self.valid_time - latest.valid_time).num_minutes() as f32 / 60.0 / hours)
        })
    }

    /// The latest, and those less than so many hours before it.
    pub fn last_hours(&self, hours: i64) -> &[Observation] {
        let since =
            self.observations.last().map(|latest| latest.valid_time - TimeDelta::hours(hours));
        &self.observations
            [self.observations.partition_point(|seen| Some(seen.valid_time) <= since)..]
    }

    pub fn means(&self) -> SkyMeans {
        let anomaly = |hours| {
            mean(self.last_hours(hours).iter().map(|seen| observed_okta(seen).cover() as f32 - 0.5))
        };
        let share = |hours, [low, high]: [u8; 2]| {
            let oktas = self.last_hours(hours).iter().map(|seen| observed_okta(seen).get());
            mean(oktas.map(|okta| f32::from((low..=high).contains(&okta))))
        };
        SkyMeans {
            anomalies: [1, 2, 4, 12, 48, 168].map(anomaly),
            shares: CLASSES.map(|class| [1, 4, 12].map(|hours| share(hours, class))),
        }
    }

    pub fn encode(&self, means: &SkyMeans, inputs: &mut Inputs<'_>) {
        let group = FeatureGroup::RecentObservations;
        inputs.lack(group, self.observations.is_empty());
        let [latest, two_hours, four_hours, half_day, two_days, week] = means.anomalies;
        let [quick, medium, slow] = [1.5, 4.0, 12.0].map(|hours| self.fading(hours));
        for fading in [quick, medium, slow] {
            inputs.differences(group, [fading, fading * latest]);
        }
        for [latest, four_hours, half_day] in means.shares {
            inputs.differences(
                group,
                [quick * latest, medium * latest, medium * four_hours, slow * half_day],
            );
        }
        inputs.differences(group, [quick * two_hours, medium * four_hours, slow * half_day]);
        inputs.differences(group, [two_days, week]);
    }
}
