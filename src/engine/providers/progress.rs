//! How the fetching of a feed's forecasts, or of its observations, has gone.

use chrono::{DateTime, TimeDelta, Utc};
use oktacast_science::domain::Time;
use serde::{Deserialize, Serialize};

use super::FetchError;

/// Finding one bad run among ten takes this many failures in a row, so history goes on at full speed.
const FAILURES_BEFORE_BACKOFF: u32 = 4;

/// What to do about one of the two.
#[derive(Debug, PartialEq)]
pub enum NextFetch<T> {
    Current(T),
    History(T),
    Wait(Time),
}

/// A stretch that the provider does not have, or would not give. It is asked for again, at least weekly.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Gap {
    pub from: DateTime<Utc>,
    pub until: DateTime<Utc>,
    pub refused: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct FetchProgress {
    pub last_success: Option<Time>,
    pub last_error: Option<(Time, String)>,
    pub is_failing: bool,
    /// In time order, and joined where they meet.
    pub gaps: Vec<Gap>,
    /// The requests that history still needs, as last counted.
    pub requests_left: Option<u32>,
    /// A running mean of the time from one request to the next.
    pub seconds_per_request: Option<f64>,
    /// The last renewal of the feed that this ledger has acted on.
    pub renewal: i32,
    /// The requests in a row that have failed for what they asked.
    #[serde(rename = "setbacks")]
    failures_in_a_row: u32,
    history_waits_until: Option<Time>,
}

impl FetchProgress {
    pub fn succeed(&mut self, seconds: f64, now: Time) {
        (self.last_success, self.is_failing) = (Some(now), false);
        (self.failures_in_a_row, self.history_waits_until) = (0, None);
        self.seconds_per_request =
            Some(self.seconds_per_request.map_or(seconds, |mean| 0.8 * mean + 0.2 * seconds));
    }

    /// A provider that has refused several requests will likely refuse the next, so history slows down.
    pub(super) fn fail(&mut self, failure: &FetchError, now: Time) {
        (self.last_error, self.is_failing) = (Some((now, failure.to_string())), true);
        if failure.is_about_the_request() {
            self.failures_in_a_row = self.failures_in_a_row.saturating_add(1);
            if let Some(excess @ 1..) = self.failures_in_a_row.checked_sub(FAILURES_BEFORE_BACKOFF)
            {
                let pause = TimeDelta::seconds(1 << excess.min(20)).min(TimeDelta::hours(1));
                self.history_waits_until = Some(now + pause);
            }
        }
    }

    /// When history that is wanted at `time` may be asked for.
    pub(super) fn history_at(&self, time: Time) -> Time {
        self.history_waits_until.map_or(time, |until| until.max(time))
    }

    /// Which of so many stretches of history to ask for, counted from the newest. While requests keep
    /// failing it jumps about, so that one long bad stretch cannot hold up all the rest.
    pub(super) fn pick(&self, count: usize) -> usize {
        const GOLDEN_RATIO: f64 = 0.618_034;
        let share = (f64::from(self.failures_in_a_row.saturating_sub(FAILURES_BEFORE_BACKOFF))
            * GOLDEN_RATIO)
            .fract();
        (share * count as f64) as usize
    }

    /// `gaps` are in time order.
    pub(super) fn set_gaps(&mut self, gaps: impl Iterator<Item = Gap>) {
        self.gaps = gaps.collect();
        self.gaps.dedup_by(|later, earlier| {
            let meets = (later.from, later.refused) == (earlier.until, earlier.refused);
            earlier.until = if meets { later.until } else { earlier.until };
            meets
        });
    }

    /// Whether `renewal` is news, in which case history goes on at once.
    pub(super) fn renew(&mut self, renewal: i32) -> bool {
        let is_news = std::mem::replace(&mut self.renewal, renewal) != renewal;
        if is_news {
            (self.failures_in_a_row, self.history_waits_until) = (0, None);
        }
        is_news
    }
}
