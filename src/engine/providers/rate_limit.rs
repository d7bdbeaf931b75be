//! How often a provider may be asked.

use std::{collections::BTreeMap, time::Duration};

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
    /// It holds for every request.
    #[serde(flatten)]
    backoff: Backoff,
    /// For the models whose last request got a server error. The provider may well serve its others.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    models: BTreeMap<String, Backoff>,
    /// The end of the latest pause that the provider itself has asked for.
    asked_until: Option<Time>,
    /// The [`super::ProviderClient::digest`] of the worker that started last.
    settings: Option<String>,
    last_call: Time,
    /// In the hour and on the day of the last call.
    calls: [u32; 2],
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct Backoff {
    paused_until: Option<Time>,
    history_paused_until: Option<Time>,
    /// While it is down: when it last failed, and how.
    outage: Option<(Time, String)>,
    failures: u32,
}

/// What a request is for, as far as its pauses depend on that.
#[derive(Clone, Copy, Default)]
pub struct RequestKind {
    /// The weather model, if it is for a feed's runs.
    pub model: Option<&'static str>,
    pub is_history: bool,
}

impl Backoff {
    fn pauses(&self, is_history: bool) -> impl Iterator<Item = Time> {
        self.paused_until.into_iter().chain(self.history_paused_until.filter(|_| is_history))
    }

    fn fail(&mut self, asked: Option<Time>, now: Time) {
        self.failures += 1;
        let pause = TimeDelta::seconds(1 << self.failures.min(20));
        [self.paused_until, self.history_paused_until] =
            LONGEST_BACKOFFS.map(|longest| Some(now + pause.min(longest)).max(asked));
    }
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
        RequestKind { model, is_history }: RequestKind,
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
        let pauses = self.backoffs(model).flat_map(|backoff| backoff.pauses(is_history));
        spent.map(|(_, end)| end).chain(pauses).max().filter(|&until| until > now)
    }

    pub fn note(&mut self, calls: u32, failure: Option<&FetchError>, kind: RequestKind, now: Time) {
        if calls == 0 && failure.is_none() {
            return;
        }
        for (count, end) in self.calls.iter_mut().zip(period_ends(self.last_call)) {
            *count = calls + if now < end { *count } else { 0 };
        }
        self.last_call = self.last_call.max(now);
        match failure {
            Some(FetchError::Busy(message, asked)) => {
                self.asked_until = self.asked_until.max(*asked);
                self.backoff.fail(*asked, now);
                self.backoff.outage = Some((now, message.clone()));
            }
            Some(FetchError::ServerError(message)) => {
                let backoff = match kind.model {
                    Some(model) => self.models.entry(model.into()).or_default(),
                    None => &mut self.backoff,
                };
                backoff.fail(None, now);
                if !kind.is_history && backoff.failures >= ERRORS_OF_AN_OUTAGE {
                    backoff.outage = Some((now, message.clone()));
                }
            }
            _ => {
                self.backoff =
                    Backoff { paused_until: self.backoff.paused_until, ..Backoff::default() };
                self.models.retain(|model, _| Some(model.as_str()) != kind.model);
            }
        }
    }

    fn backoffs(&self, model: Option<&str>) -> impl Iterator<Item = &Backoff> {
        [Some(&self.backoff), model.and_then(|model| self.models.get(model))].into_iter().flatten()
    }

    /// While the provider is down, or that `model` of it: when it last failed, and how.
    pub fn outage(&self, model: Option<&str>) -> Option<&(Time, String)> {
        self.backoffs(model).filter_map(|backoff| backoff.outage.as_ref()).max()
    }

    pub fn has_settings(&self, digest: &str) -> bool {
        self.settings.as_deref() == Some(digest)
    }

    /// Our own backoff ends. A pause that the provider asked for ends only with another key or URL.
    pub fn change_settings(&mut self, digest: String) {
        if let Some(earlier) = self.settings.replace(digest.clone()) {
            let is_same_account = earlier.split('.').next() == digest.split('.').next();
            self.asked_until = self.asked_until.filter(|_| is_same_account);
            for backoff in self.models.values_mut().chain([&mut self.backoff]) {
                *backoff = Backoff { outage: backoff.outage.take(), ..Backoff::default() };
            }
            self.backoff.paused_until = self.asked_until;
        }
    }
}

#[cfg(test)]
mod tests {
    use oktacast_science::domain::new_year;

    use super::*;

    const PACE: RateLimit = RateLimit { gap: Duration::ZERO, quotas: Some([100, 200]) };
    const CURRENT: RequestKind = RequestKind { model: None, is_history: false };
    const HISTORY: RequestKind = RequestKind { model: None, is_history: true };

    #[test]
    fn a_pause_that_was_asked_for_outlives_an_upgrade_but_not_a_new_key() {
        let (mut state, now) = (RateLimitState::default(), new_year(2026));
        let until = now + TimeDelta::hours(1);
        state.change_settings("key.old".into());
        state.note(1, Some(&FetchError::Busy("429".into(), Some(until))), CURRENT, now);
        state.change_settings("key.new".into());
        assert_eq!(state.closed_until(&PACE, CURRENT, now), Some(until));
        state.change_settings("other.new".into());
        assert_eq!(state.closed_until(&PACE, CURRENT, now), None);
    }

    #[test]
    fn quotas_hold_for_their_hour_and_day_and_keep_some_for_new_runs() {
        let (mut state, at) =
            (RateLimitState::default(), |minutes| new_year(2026) + TimeDelta::minutes(minutes));
        state.note(95, None, CURRENT, at(10));
        assert_eq!(
            [HISTORY, CURRENT].map(|kind| state.closed_until(&PACE, kind, at(20))),
            [Some(at(60)), None]
        );
        state.note(90, None, CURRENT, at(60));
        assert_eq!(state.closed_until(&PACE, HISTORY, at(61)), None);
        state.note(15, None, CURRENT, at(130));
        assert_eq!(state.closed_until(&PACE, CURRENT, at(131)), Some(at(1440)));
        state.note(1, None, CURRENT, at(1440));
        assert_eq!(state.closed_until(&PACE, HISTORY, at(1440)), None);
    }

    #[test]
    fn pauses_double_and_are_never_shorter_than_asked() {
        let (mut state, now) = (RateLimitState::default(), new_year(2026));
        let mut pause = |failure: Option<FetchError>| {
            state.note(1, failure.as_ref(), CURRENT, now);
            state.backoff.paused_until.take().map_or(0, |until| (until - now).num_seconds())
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
        (0..12).for_each(|_| state.note(1, Some(&failure), HISTORY, now));
        assert_eq!(state.outage(None), None, "old runs alone may be at fault");
        state.note(1, Some(&failure), CURRENT, now);
        assert_eq!(state.outage(None), Some(&(now, "500".into())));
        let minutes = |kind| (state.closed_until(&PACE, kind, now).unwrap() - now).num_minutes();
        assert_eq!([CURRENT, HISTORY].map(minutes), [1, 15]);
        state.note(1, None, CURRENT, now);
        assert_eq!(state.outage(None), None);
    }

    #[test]
    fn server_errors_pause_one_model_and_a_busy_provider_pauses_all() {
        let (mut state, now) = (RateLimitState::default(), new_year(2026));
        let [hrrr, gfs] = ["hrrr", "gfs"].map(|name| RequestKind { model: Some(name), ..CURRENT });
        let paused_and_down = |state: &RateLimitState| {
            [hrrr, gfs].map(|kind| {
                (state.closed_until(&PACE, kind, now).is_some(), state.outage(kind.model).is_some())
            })
        };
        (0..5).for_each(|_| state.note(1, Some(&FetchError::ServerError("500".into())), hrrr, now));
        assert_eq!(paused_and_down(&state), [(true, true), (false, false)]);
        state.note(1, None, gfs, now);
        assert_eq!(paused_and_down(&state), [(true, true), (false, false)]);
        state.note(1, None, hrrr, now);
        assert_eq!(paused_and_down(&state), [(false, false); 2]);
        state.note(1, Some(&FetchError::Busy("503".into(), None)), hrrr, now);
        assert_eq!(paused_and_down(&state), [(true, true); 2]);
    }
}
