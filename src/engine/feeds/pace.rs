//! How often a provider may be asked.

use std::time::Duration;

use chrono::{DurationRound, TimeDelta};
use serde::{Deserialize, Serialize};

use super::Failure;
use crate::domain::{Time, midnight};

const LONGEST_BACKOFF: TimeDelta = TimeDelta::minutes(15);
/// History leaves this share of a quota to the day's new runs.
const RESERVED_PART: u32 = 20;

pub struct Pace {
    /// From the end of one reply to the next request.
    pub gap: Duration,
    /// The calls in a UTC hour and in a UTC day.
    pub quotas: Option<[u32; 2]>,
}

/// How one provider stands, across all processes and restarts.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Standing {
    paused_until: Option<Time>,
    failures: u32,
    last_call: Time,
    /// In the hour and on the day of the last call.
    calls: [u32; 2],
}

fn period_ends(time: Time) -> [Time; 2] {
    let hour = TimeDelta::hours(1);
    [time.duration_trunc(hour).unwrap_or(time) + hour, midnight(time) + TimeDelta::days(1)]
}

impl Standing {
    /// Until when it must not be asked, if that is after `now`.
    pub fn closed_until(&self, pace: &Pace, is_history: bool, now: Time) -> Option<Time> {
        let quotas = pace
            .quotas
            .into_iter()
            .flatten()
            .map(|quota| quota - if is_history { quota / RESERVED_PART } else { 0 });
        let spent = quotas
            .zip(self.calls)
            .zip(period_ends(self.last_call))
            .filter(|((quota, calls), _)| calls >= quota);
        spent.map(|(_, end)| end).chain(self.paused_until).max().filter(|&until| until > now)
    }

    pub fn note(&mut self, calls: u32, failure: Option<&Failure>, now: Time) {
        if calls == 0 {
            return;
        }
        for (count, end) in self.calls.iter_mut().zip(period_ends(self.last_call)) {
            *count = calls + if now < end { *count } else { 0 };
        }
        self.last_call = self.last_call.max(now);
        if let Some(Failure::Busy(_, asked)) = failure {
            self.failures += 1;
            let backoff = TimeDelta::seconds(1 << self.failures.min(20)).min(LONGEST_BACKOFF);
            self.paused_until = Some(now + backoff).max(*asked);
        } else {
            self.failures = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::new_year;

    const PACE: Pace = Pace { gap: Duration::ZERO, quotas: Some([100, 200]) };

    #[test]
    fn quotas_hold_for_their_hour_and_day_and_keep_some_for_new_runs() {
        let (mut standing, at) =
            (Standing::default(), |minutes| new_year(2026) + TimeDelta::minutes(minutes));
        standing.note(95, None, at(10));
        assert_eq!(
            [true, false].map(|is_history| standing.closed_until(&PACE, is_history, at(20))),
            [Some(at(60)), None]
        );
        standing.note(90, None, at(60));
        assert_eq!(standing.closed_until(&PACE, true, at(61)), None);
        standing.note(15, None, at(130));
        assert_eq!(standing.closed_until(&PACE, false, at(131)), Some(at(1440)));
        standing.note(1, None, at(1440));
        assert_eq!(standing.closed_until(&PACE, true, at(1440)), None);
    }

    #[test]
    fn pauses_double_and_are_never_shorter_than_asked() {
        let (mut standing, now) = (Standing::default(), new_year(2026));
        let mut pause = |failure: Option<Failure>| {
            standing.note(1, failure.as_ref(), now);
            standing.paused_until.take().map_or(0, |until| (until - now).num_seconds())
        };
        let busy = |asked: Option<i64>| {
            Some(Failure::Busy(
                String::new(),
                asked.map(|seconds| now + TimeDelta::seconds(seconds)),
            ))
        };
        assert_eq!(
            [busy(None), busy(Some(1)), busy(Some(60)), busy(None), None, busy(None)]
                .map(&mut pause),
            [2, 4, 60, 16, 0, 2]
        );
    }
}
