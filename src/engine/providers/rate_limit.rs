//! How often a provider may be asked.

use std::time::Duration;

use chrono::{DurationRound, TimeDelta};
use oktacast_science::domain::{Time, midnight};
use serde::{Deserialize, Serialize};

use super::FetchError;

/// For what is current, and for history.
const LONGEST_BACKOFFS: [TimeDelta; 2] = [TimeDelta::minutes(1), TimeDelta::minutes(15)];
/// Fewer server errors in a row may all be the fault of one run or station.
const ERRORS_OF_AN_OUTAGE: u32 = 3;
/// History leaves this share of a quota to the day's new runs.
const RESERVED_PART: u32 = 20;

pub struct RateLimit {
    /// From the end of one reply to the next request.
    pub gap: Duration,
    /// The calls in a UTC hour and in a UTC day.
    pub quotas: Option<[u32; 2]>,
}

/// One provider's rate-limit state, across all processes and restarts.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RateLimitState {
    paused_until: Option<Time>,
    history_paused_until: Option<Time>,
    /// The end of the latest pause that the provider itself has asked for.
    asked_until: Option<Time>,
    /// While it is down: when it last failed, and how.
    outage: Option<(Time, String)>,
    /// The [`super::ProviderClient::digest`] of the worker that started last.
    settings: Option<String>,
    failures: u32,
    last_call: Time,
    /// In the hour and on the day of the last call.
    calls: [u32; 2],
}

fn period_ends(time: Time) -> [Time; 2] {
    let hour = TimeDelta::hours(1);
    [time.duration_trunc(hour).unwrap_or(time) + hour, midnight(time) + TimeDelta::days(1)]
}

impl RateLimitState {
    /// Until when it must not be asked, if that is after `now`.
    pub fn closed_until(
        &self,
        rate_limit: &RateLimit,
        is_history: bool,
        now: Time,
    ) -> Option<Time> {
        let quotas = rate_limit
            .quotas
            .into_iter()
            .flatten()
            .map(|quota| quota - if is_history { quota / RESERVED_PART } else { 0 });
        let spent = quotas
            .zip(self.calls)
            .zip(period_ends(self.last_call))
            .filter(|((quota, calls), _)| calls >= quota);
        let pauses = [self.paused_until, self.history_paused_until.filter(|_| is_history)];
        spent
            .map(|(_, end)| end)
            .chain(pauses.into_iter().flatten())
            .max()
            .filter(|&until| until > now)
    }

    pub fn note(&mut self, calls: u32, failure: Option<&FetchError>, is_history: bool, now: Time) {
        if calls == 0 && failure.is_none() {
            return;
        }
        for (count, end) in self.calls.iter_mut().zip(period_ends(self.last_call)) {
            *count = calls + if now < end { *count } else { 0 };
        }
        self.last_call = self.last_call.max(now);
        let (message, asked, is_down) = match failure {
            Some(FetchError::Busy(message, asked)) => (message, *asked, true),
            Some(FetchError::ServerError(message)) => {
                (message, None, !is_history && self.failures + 1 >= ERRORS_OF_AN_OUTAGE)
            }
            _ => return (self.failures, self.outage, self.history_paused_until) = (0, None, None),
        };
        self.failures += 1;
        self.asked_until = self.asked_until.max(asked);
        let backoff = TimeDelta::seconds(1 << self.failures.min(20));
        [self.paused_until, self.history_paused_until] =
            LONGEST_BACKOFFS.map(|longest| Some(now + backoff.min(longest)).max(asked));
        if is_down {
            self.outage = Some((now, message.clone()));
        }
    }

    pub fn outage(&self) -> Option<&(Time, String)> {
        self.outage.as_ref()
    }

    pub fn has_settings(&self, digest: &str) -> bool {
        self.settings.as_deref() == Some(digest)
    }

    /// Our own backoff ends. A pause that the provider asked for ends only with another key or URL.
    pub fn change_settings(&mut self, digest: String) {
        if let Some(earlier) = self.settings.replace(digest.clone()) {
            let is_same_account = earlier.split('.').next() == digest.split('.').next();
            self.asked_until = self.asked_until.filter(|_| is_same_account);
            (self.paused_until, self.history_paused_until) = (self.asked_until, None);
            self.failures = 0;
        }
    }
}

#[cfg(test)]
mod tests {
    use oktacast_science::domain::new_year;

    use super::*;

    const PACE: RateLimit = RateLimit { gap: Duration::ZERO, quotas: Some([100, 200]) };

    #[test]
    fn a_pause_that_was_asked_for_outlives_an_upgrade_but_not_a_new_key() {
        let (mut state, now) = (RateLimitState::default(), new_year(2026));
        let until = now + TimeDelta::hours(1);
        state.change_settings("key.old".into());
        state.note(1, Some(&FetchError::Busy("429".into(), Some(until))), false, now);
        state.change_settings("key.new".into());
        assert_eq!(state.closed_until(&PACE, false, now), Some(until));
        state.change_settings("other.new".into());
        assert_eq!(state.closed_until(&PACE, false, now), None);
    }

    #[test]
    fn quotas_hold_for_their_hour_and_day_and_keep_some_for_new_runs() {
        let (mut state, at) =
            (RateLimitState::default(), |minutes| new_year(2026) + TimeDelta::minutes(minutes));
        state.note(95, None, false, at(10));
        assert_eq!(
            [true, false].map(|is_history| state.closed_until(&PACE, is_history, at(20))),
            [Some(at(60)), None]
        );
        state.note(90, None, false, at(60));
        assert_eq!(state.closed_until(&PACE, true, at(61)), None);
        state.note(15, None, false, at(130));
        assert_eq!(state.closed_until(&PACE, false, at(131)), Some(at(1440)));
        state.note(1, None, false, at(1440));
        assert_eq!(state.closed_until(&PACE, true, at(1440)), None);
    }

    #[test]
    fn pauses_double_and_are_never_shorter_than_asked() {
        let (mut state, now) = (RateLimitState::default(), new_year(2026));
        let mut pause = |failure: Option<FetchError>| {
            state.note(1, failure.as_ref(), false, now);
            state.paused_until.take().map_or(0, |until| (until - now).num_seconds())
        };
        let busy = |asked: Option<i64>| {
            Some(FetchError::Busy(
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

    #[test]
    fn a_long_outage_shows_and_keeps_new_runs_waiting_for_a_minute_at_most() {
        let (mut state, now) = (RateLimitState::default(), new_year(2026));
        let failure = FetchError::ServerError("500".into());
        (0..12).for_each(|_| state.note(1, Some(&failure), true, now));
        assert_eq!(state.outage(), None, "old runs alone may be at fault");
        state.note(1, Some(&failure), false, now);
        assert_eq!(state.outage(), Some(&(now, "500".into())));
        let minutes =
            |is_history| (state.closed_until(&PACE, is_history, now).unwrap() - now).num_minutes();
        assert_eq!([false, true].map(minutes), [1, 15]);
        state.note(1, None, false, now);
        assert_eq!(state.outage(), None);
    }
}
