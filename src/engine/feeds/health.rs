//! How the fetching of a feed's forecasts, or of its observations, has gone.

use chrono::{DateTime, TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Failure;
use crate::domain::Time;

/// What to do about one of the two.
#[derive(Debug, PartialEq)]
pub enum Next<T> {
    Current(T),
    History(T),
    Wait(Time),
}

/// A stretch that the provider does not have, or would not give. It is not asked for again.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Gap {
    pub from: DateTime<Utc>,
    pub until: DateTime<Utc>,
    pub refused: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Health {
    pub last_success: Option<Time>,
    pub last_error: Option<(Time, String)>,
    pub is_failing: bool,
    /// In time order, and joined where they meet.
    pub gaps: Vec<Gap>,
    /// The requests that history still needs, as last counted.
    pub requests_left: Option<u32>,
    /// A running mean of the time from one request to the next.
    pub seconds_per_request: Option<f64>,
    /// Refusals and unexpected replies since history last moved on.
    setbacks: u32,
    pub(super) history_waits_until: Option<Time>,
}

impl Health {
    pub fn succeed(&mut self, is_history: bool, seconds: f64, now: Time) {
        (self.last_success, self.is_failing) = (Some(now), false);
        self.seconds_per_request =
            Some(self.seconds_per_request.map_or(seconds, |mean| 0.8 * mean + 0.2 * seconds));
        if is_history || self.requests_left == Some(0) {
            self.setbacks = 0;
        }
    }

    /// A provider that refuses one request will likely refuse the next, so history waits ever longer.
    pub fn fail(&mut self, failure: &Failure, now: Time) {
        (self.last_error, self.is_failing) = (Some((now, failure.to_string())), true);
        if !matches!(failure, Failure::Busy(..)) {
            let pause = TimeDelta::minutes(4i64.pow(self.setbacks.min(6))).min(TimeDelta::days(1));
            (self.setbacks, self.history_waits_until) = (self.setbacks + 1, Some(now + pause));
        }
    }

    pub(super) fn is_gap(&self, time: Time) -> bool {
        self.gaps
            .get(self.gaps.partition_point(|gap| gap.until <= time))
            .is_some_and(|gap| gap.from <= time)
    }

    pub(super) fn add_gap(&mut self, gap: Gap) {
        self.gaps.insert(self.gaps.partition_point(|own| own.from < gap.from), gap);
        self.gaps.dedup_by(|later, earlier| {
            let meets = later.from < earlier.until
                || (later.from == earlier.until && later.refused == earlier.refused);
            earlier.until = earlier.until.max(if meets { later.until } else { earlier.until });
            meets
        });
    }

    /// When someone follows the place again, all is tried anew.
    pub(super) fn forgive(&mut self) {
        (self.gaps, self.setbacks, self.history_waits_until, self.requests_left) =
            Default::default();
    }
}
