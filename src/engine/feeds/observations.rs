//! Which stretch of observations to ask for next.
//!
//! Stations leave hours out, so what is stored cannot tell what has been asked for. One stretch is
//! known to be covered, and it grows at both ends.

use chrono::{DurationRound, TimeDelta};
use serde::{Deserialize, Serialize};

use super::{
    Failure, Gap, Health, Next,
    provider::{Network, Observed},
};
use crate::domain::{Time, Window};

/// Reports for an hour are mostly in by then.
const AFTER_THE_HOUR: TimeDelta = TimeDelta::minutes(10);
/// Late reports and corrections come within this time.
const OVERLAP: TimeDelta = TimeDelta::days(2);
const LEAST_GAP: TimeDelta = TimeDelta::days(2);

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ObservationLedger {
    pub health: Health,
    covered: Option<Window>,
    /// The first and the last report that came, between which gaps are noted.
    reported: Option<(Time, Time)>,
}

impl ObservationLedger {
    /// `newest` is the time of the last stored observation. This also counts what is left.
    pub fn next(
        &mut self,
        network: &Network,
        since: Time,
        newest: Option<Time>,
        now: Time,
    ) -> Next<Window> {
        if let Some((first, last)) =
            self.reported.filter(|&(_, last)| last >= since && newest < Some(last))
        {
            // The newest have been deleted.
            self.covered = self
                .covered
                .zip(newest)
                .map(|(covered, end)| Window { end, ..covered })
                .filter(|covered| covered.start < covered.end);
            self.reported = newest.map(|newest| (first.min(newest), newest.min(last)));
        }
        let start = self.covered.map_or(now, |covered| covered.start);
        self.health.requests_left =
            Some(((start - since).as_seconds_f64() / network.span.as_seconds_f64()).ceil() as u32);

        let setback = self.health.history_waits_until.unwrap_or(Time::MIN_UTC);
        let after_error = self
            .health
            .last_error
            .as_ref()
            .map_or(Time::MIN_UTC, |(at, _)| setback.min(*at + network.every));
        let fresh_until = |covered: Window| {
            (covered.end - AFTER_THE_HOUR).duration_trunc(network.every).unwrap_or(now)
                + network.every
                + AFTER_THE_HOUR
        };
        let top_up_at =
            self.covered.map_or(after_error, |covered| fresh_until(covered).max(after_error));
        if top_up_at <= now {
            let start = self
                .covered
                .map_or(now - network.span, |covered| covered.end - OVERLAP)
                .max(since.min(now - OVERLAP));
            Next::Current(Window { start, end: now.min(start + network.span) })
        } else if self.covered.is_none() || start <= since {
            Next::Wait(top_up_at)
        } else if setback > now {
            Next::Wait(top_up_at.min(setback))
        } else {
            Next::History(Window { start: since.max(start - network.span), end: start })
        }
    }

    /// Comes once they are stored.
    pub fn settle(&mut self, observed: &Observed) {
        self.cover(observed.covers);
        let times = observed.reports.iter().map(|(seen, _)| seen.valid_time);
        let (first, last) = self.reported.unzip();
        // What lies between those two has been looked at before.
        let is_new = |time: &Time| first.is_none_or(|first| *time < first) || Some(*time) > last;
        let mut times: Vec<Time> = times.filter(is_new).chain(first).chain(last).collect();
        times.sort_unstable();
        for pair in times.windows(2).filter(|pair| {
            pair[1] - pair[0] >= LEAST_GAP && Some((pair[0], pair[1])) != self.reported
        }) {
            self.health.add_gap(Gap {
                from: pair[0] + TimeDelta::hours(1),
                until: pair[1],
                refused: false,
            });
        }
        self.reported = times.first().copied().zip(times.last().copied());
    }

    pub fn fail(&mut self, asked: Window, failure: &Failure, now: Time) {
        self.health.fail(failure, now);
        if matches!(failure, Failure::Refused(_)) {
            let from = self
                .covered
                .filter(|covered| covered.contains(asked.start))
                .map_or(asked.start, |covered| covered.end);
            self.health.add_gap(Gap { from, until: asked.end, refused: true });
            self.cover(asked);
        }
    }

    fn cover(&mut self, more: Window) {
        let covered = self.covered.unwrap_or(more);
        self.covered =
            Some(Window { start: covered.start.min(more.start), end: covered.end.max(more.end) });
    }

    /// What was refused is asked for again, with all the rest.
    pub fn forgive(&mut self) {
        if self.health.gaps.iter().any(|gap| gap.refused) {
            (self.covered, self.reported) = (None, None);
            self.health.forgive();
        }
        self.health.history_waits_until = None;
    }
}
