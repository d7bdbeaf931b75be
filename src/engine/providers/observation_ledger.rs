//! Which stretch of observations to ask for next.
//!
//! Stations leave hours out, so what is stored cannot tell what has been asked for. One stretch has
//! been, and it grows at both ends. Its open ranges are asked for again.

use chrono::{DurationRound, TimeDelta};
use oktacast_science::domain::{Time, Window};
use serde::{Deserialize, Serialize};

use super::{
    FetchError, FetchProgress, Gap, NextFetch, backoff,
    open_ranges::{Cause, OpenRange, OpenRanges},
    provider::{FetchedObservations, ObservationNetwork},
};

const HOUR: TimeDelta = TimeDelta::hours(1);
/// Reports for an hour are mostly in by then.
const AFTER_THE_HOUR: TimeDelta = TimeDelta::minutes(10);
/// Late reports and corrections come within this time.
const OVERLAP: TimeDelta = TimeDelta::days(2);
const LEAST_GAP: TimeDelta = TimeDelta::days(2);
/// A stretch that is refused is halved down to this, to get all that the provider will give.
const LEAST_HALVED: TimeDelta = TimeDelta::days(4);
/// They take over an hour, in which a provider that is down also fails a top-up.
const TRIES_UNHALVED: u32 = 9;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ObservationLedger {
    #[serde(rename = "health")]
    pub progress: FetchProgress,
    covered: Option<Window>,
    /// `None` in a ledger of release 0.2, which took every reply for whole.
    #[serde(rename = "holes")]
    open_ranges: Option<OpenRanges>,
    /// The first and the last report that came.
    reported: Option<(Time, Time)>,
    /// While requests for the newest reports fail: how many have, and when to try again.
    failed_top_ups: Option<(u32, Time)>,
}

impl ObservationLedger {
    fn open_ranges(&mut self) -> &mut OpenRanges {
        self.open_ranges.get_or_insert_default()
    }

    /// `newest` is the time of the last stored observation. This also notes the gaps, and counts what is left.
    pub fn next(
        &mut self,
        network: &ObservationNetwork,
        since: Time,
        newest: Option<Time>,
        now: Time,
    ) -> NextFetch<Window> {
        self.update_progress(network, since, newest, now);
        let earliest = since.min(now - OVERLAP).max(now - network.span);
        let Some(covered) = self.covered else {
            return NextFetch::Current(Window { start: earliest, end: now });
        };
        let fresh_until =
            (covered.end - AFTER_THE_HOUR).duration_trunc(network.every).unwrap_or(now)
                + network.every
                + AFTER_THE_HOUR;
        let top_up_at = self.failed_top_ups.map_or(fresh_until, |(_, at)| at);
        if top_up_at <= now {
            let start = (covered.end.min(now) - OVERLAP).max(earliest);
            return NextFetch::Current(Window { start, end: now });
        }

        // The next top-up asks for the newest open ranges anyway.
        let open_ranges = self.open_ranges.iter().flat_map(OpenRanges::iter).rev();
        let open_ranges = open_ranges.filter(|range| range.window.start < covered.end - OVERLAP);
        let unasked = (covered.start > since).then_some(OpenRange {
            window: Window { start: since, end: covered.start },
            cause: Cause::Unconfirmed,
            tries: 0,
            again_at: Time::UNIX_EPOCH,
        });
        let wanted = Vec::from_iter(open_ranges.copied().chain(unasked));
        let wanted_at = |range: &OpenRange| self.progress.history_at(range.again_at);
        let due = wanted.iter().filter(|range| wanted_at(range) <= now);
        let Some(first) = due.clone().min_by_key(|range| (range.cause, range.tries)) else {
            return NextFetch::Wait(wanted.iter().map(wanted_at).fold(top_up_at, Time::min));
        };
        let (end, mut start) = (first.window.end, first.window.start);
        if first.cause == Cause::Empty {
            // One request does for all that are due within its reach.
            let within = due.filter(|range| range.window.end > end - network.span);
            start = within.map(|range| range.window.start).fold(start, Time::min);
        }
        NextFetch::History(Window { start: start.max(end - network.span), end })
    }

    fn update_progress(
        &mut self,
        network: &ObservationNetwork,
        since: Time,
        newest: Option<Time>,
        now: Time,
    ) {
        if self.open_ranges.is_none() {
            self.covered = None;
        }
        if let Some((first, last)) =
            self.reported.filter(|&(_, last)| last >= since && newest < Some(last))
        {
            // The newest have been deleted.
            let kept = self.covered.zip(newest).map(|(covered, end)| Window { end, ..covered });
            self.covered = kept.filter(|covered| covered.start < covered.end);
            self.reported = newest.map(|newest| (first.min(newest), newest.min(last)));
        }
        // What is pruned must be fetched again, should it be wanted once more.
        self.covered =
            self.covered.map(|own| Window { start: own.start.max(since.min(own.end)), ..own });
        let covered = self.covered.unwrap_or(Window { start: now, end: now });
        let open_ranges = self.open_ranges.get_or_insert_default();
        open_ranges.take(Window { start: Time::MIN_UTC, end: covered.start });
        open_ranges.take(Window { start: covered.end, end: Time::MAX_UTC });

        let requests =
            |span: TimeDelta| (span.as_seconds_f64() / network.span.as_seconds_f64()).ceil() as u32;
        let open = open_ranges.iter().filter(|range| {
            range.cause < Cause::Refused && range.window.start < covered.end - OVERLAP
        });
        let open: u32 = open.map(|range| requests(range.window.end - range.window.start)).sum();
        self.progress.requests_left = Some(open + requests(covered.start - since));

        let (first, last) = self.reported.unwrap_or((Time::MAX_UTC, Time::MIN_UTC));
        self.progress.set_gaps(open_ranges.joined().iter().filter_map(
            |&OpenRange { window, cause, .. }| match cause {
                Cause::Refused => {
                    Some(Gap { from: window.start, until: window.end, refused: true })
                }
                Cause::Empty if first <= window.start && window.end <= last => {
                    Some(Gap { from: window.start + HOUR, until: window.end, refused: false })
                }
                _ => None,
            },
        ));
    }

    /// Comes before the request, so that whatever goes wrong leaves an open range and a pause behind.
    pub fn begin(&mut self, asked: Window, is_history: bool, now: Time) {
        let covered = self.covered.unwrap_or(Window { start: asked.end, end: asked.end });
        let more = [Window { end: covered.start, ..asked }, Window { start: covered.end, ..asked }];
        let mut open_ranges = self.open_ranges().take(asked);
        open_ranges.extend(
            more.into_iter().filter(|window| window.start < window.end).map(|window| OpenRange {
                window,
                cause: Cause::Unanswered,
                tries: 0,
                again_at: now,
            }),
        );
        for range in open_ranges {
            let tries = range.tries.saturating_add(1);
            self.open_ranges().add(OpenRange {
                tries,
                again_at: now + backoff::soon(tries),
                ..range
            });
        }
        self.cover(asked);
        if !is_history {
            let tries = self.failed_top_ups.map_or(1, |(tries, _)| tries + 1);
            self.failed_top_ups = Some((tries, now + backoff::soon(tries).min(HOUR)));
        }
    }

    /// Comes once they are stored. `newest` is then the time of the last stored observation.
    pub fn settle(
        &mut self,
        observed: &FetchedObservations,
        is_history: bool,
        newest: Option<Time>,
        now: Time,
    ) {
        let (Window { start, end }, times) = (observed.covers, observed.hours());
        self.cover(observed.covers);
        self.failed_top_ups = self.failed_top_ups.filter(|_| is_history);
        let before = self.open_ranges().take(observed.covers);
        // A file may begin later than what was asked for, and the rest is then in another.
        let is_rest =
            |range: &&mut OpenRange| range.cause == Cause::Unanswered && range.window.end == start;
        self.open_ranges().iter_mut().filter(is_rest).for_each(|range| range.again_at = now);
        let inner = times.iter().copied().filter(|&time| start < time && time < end);
        let edges = Vec::from_iter([start].into_iter().chain(inner).chain([end]));
        for window in edges.windows(2).map(|pair| Window { start: pair[0], end: pair[1] }) {
            let earlier = before
                .iter()
                .filter(|own| own.window.start < window.end && window.start < own.window.end);
            let earlier =
                earlier.filter(|own| matches!(own.cause, Cause::Unconfirmed | Cause::Empty));
            let (tries, length) =
                (earlier.clone().map(|own| own.tries).max(), window.end - window.start);
            // A reply may end early and still look whole, so it takes a second one to say that nothing follows.
            let is_last = window.end == end && !times.contains(&end);
            let is_same = |own: Window| {
                (own.start..=own.start + HOUR).contains(&window.start) && own.end == end
            };
            let is_news = !earlier.clone().any(|own| is_same(own.window));
            let is_next_to_empty = self.open_ranges().is_next_to_empty(window);
            if is_last
                && is_news
                && !is_next_to_empty
                && length > if is_history { HOUR } else { OVERLAP }
            {
                self.open_ranges().add(OpenRange {
                    window,
                    cause: Cause::Unconfirmed,
                    tries: 0,
                    again_at: now,
                });
            } else if length >= LEAST_GAP || (is_next_to_empty && !times.contains(&window.start)) {
                let tries = tries.unwrap_or(1);
                self.open_ranges().add(OpenRange {
                    window,
                    cause: Cause::Empty,
                    tries,
                    again_at: now + backoff::for_gap(tries),
                });
            }
        }
        let (first, last) = self.reported.unzip();
        let all = || times.iter().copied().chain(first).chain(last);
        // A report that was left out must not pass for one that has been deleted.
        self.reported = all().min().zip(all().max().min(newest));
    }

    pub fn fail(&mut self, asked: Window, failure: &FetchError, now: Time) {
        self.progress.fail(failure, now);
        // A request that is too much for a provider may time out while the top-ups succeed.
        let is_stuck = |range: &OpenRange| {
            (asked.start..asked.end).contains(&range.window.start) && range.tries >= TRIES_UNHALVED
        };
        let is_too_long = matches!(failure, FetchError::Busy(_, None))
            && self.failed_top_ups.is_none()
            && asked.end - asked.start > LEAST_HALVED
            && self.open_ranges().iter().any(is_stuck);
        if !failure.is_about_the_request() && !is_too_long {
            return;
        }
        for mut range in self.open_ranges().take(asked) {
            range.tries = if is_too_long && range.cause != Cause::Empty { 0 } else { range.tries };
            let Window { start, end } = range.window;
            if range.cause == Cause::Empty {
                self.open_ranges()
                    .add(OpenRange { again_at: now + backoff::for_gap(range.tries), ..range });
            } else if end - start > LEAST_HALVED {
                let middle = start + TimeDelta::hours((end - start).num_hours() / 2);
                for window in [Window { start, end: middle }, Window { start: middle, end }] {
                    self.open_ranges().add(OpenRange {
                        window,
                        cause: Cause::Refused,
                        again_at: now,
                        ..range
                    });
                }
            } else {
                let again_at = now + backoff::after_refusal(range.tries);
                self.open_ranges().add(OpenRange { cause: Cause::Refused, again_at, ..range });
            }
        }
    }

    fn cover(&mut self, more: Window) {
        let covered = self.covered.unwrap_or(more);
        self.covered =
            Some(Window { start: covered.start.min(more.start), end: covered.end.max(more.end) });
    }

    /// The time of the last report, or without any the start of what was asked for, if the provider
    /// has had nothing newer for too long.
    pub fn silent_since(&self, network: &ObservationNetwork) -> Option<Time> {
        let last = self.reported.map(|(_, last)| last).or(self.covered.map(|own| own.start))?;
        let open_ranges = self.open_ranges.iter().flat_map(OpenRanges::iter);
        let unknown =
            open_ranges.filter(|range| range.cause != Cause::Empty && range.window.end > last);
        let known_until =
            unknown.map(|range| range.window.start).chain(self.covered.map(|own| own.end)).min()?;
        (known_until - last > network.longest_silence).then_some(last)
    }

    /// After a `renewal` that is news, all that is lacking is asked for at once.
    pub fn renew(&mut self, renewal: i32) {
        if self.progress.renew(renewal) {
            self.failed_top_ups = self.failed_top_ups.map(|_| (0, Time::UNIX_EPOCH));
            for range in self.open_ranges.iter_mut().flat_map(OpenRanges::iter_mut) {
                (range.tries, range.again_at) = (0, Time::UNIX_EPOCH);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use oktacast_science::domain::{Observation, SkyReport, new_year};
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::providers::Provider;

    fn hour(number: i64) -> Time {
        new_year(2024) + TimeDelta::hours(number)
    }

    /// A ledger, and the hours that it has stored.
    struct Simulation {
        ledger: ObservationLedger,
        stored: BTreeSet<Time>,
        now: Time,
        history_requests: usize,
    }

    impl Simulation {
        fn on_day(day: i64) -> Self {
            let now = hour(24 * day) + AFTER_THE_HOUR;
            Self { ledger: Default::default(), stored: BTreeSet::new(), now, history_requests: 0 }
        }

        /// `reply` gets the hours that were asked for, and says which of them come.
        fn run_for(
            &mut self,
            span: TimeDelta,
            mut reply: impl FnMut(Vec<Time>, Time) -> Result<Vec<Time>, FetchError>,
        ) {
            let (network, end) =
                (Provider::named("iem").unwrap().network.as_ref().unwrap(), self.now + span);
            while self.now < end {
                let (ledger, now) = (&mut self.ledger, self.now);
                let (asked, is_history) =
                    match ledger.next(network, hour(0), self.stored.last().copied(), now) {
                        NextFetch::Current(window) => (window, false),
                        NextFetch::History(window) => (window, true),
                        NextFetch::Wait(until) => {
                            assert!(until > now);
                            self.now = until.min(end);
                            continue;
                        }
                    };
                assert!(asked.start < asked.end && asked.end - asked.start <= network.span);
                ledger.begin(asked, is_history, now);
                let hours = (asked.start - hour(0)).num_hours()..=(asked.end - hour(0)).num_hours();
                match reply(hours.map(hour).filter(|&time| asked.contains(time)).collect(), now) {
                    Ok(times) => {
                        self.stored.extend(&times);
                        let report = SkyReport::Obscured;
                        let seen = |valid_time| {
                            (Observation { valid_time, report, kind: Default::default() }, None)
                        };
                        let observed = FetchedObservations {
                            reports: times.into_iter().map(seen).collect(),
                            covers: asked,
                        };
                        ledger.settle(&observed, is_history, self.stored.last().copied(), now);
                        ledger.progress.succeed(1.0, now);
                    }
                    Err(failure) => ledger.fail(asked, &failure, now),
                }
                self.history_requests += usize::from(is_history);
                self.now += TimeDelta::seconds(2);
            }
        }
    }

    #[test]
    fn a_reply_that_is_cut_short_is_continued_at_once() {
        let mut simulation = Simulation::on_day(800);
        let mut cuts = [0, 1000].into_iter().cycle();
        simulation.run_for(TimeDelta::minutes(5), |mut hours, _| {
            hours.truncate(if hours.len() > 8000 { cuts.next().unwrap() } else { 1000 });
            Ok(hours)
        });
        // A cut within the last two days is left to the next top-up.
        assert!(
            simulation.stored.range(..hour(798 * 24)).count() == 798 * 24,
            "{}",
            simulation.stored.len()
        );
        assert_eq!(
            (simulation.ledger.progress.requests_left, simulation.ledger.progress.gaps.len()),
            (Some(0), 0)
        );
    }

    #[test]
    fn years_that_are_empty_or_cannot_be_stored_are_asked_for_rarely() {
        let mut simulation = Simulation::on_day(1200);
        simulation.run_for(TimeDelta::days(3), |mut hours, _| {
            hours.retain(|&time| time < hour(24) || time > hour(1100 * 24));
            Ok(hours)
        });
        assert!(simulation.history_requests < 40, "{}", simulation.history_requests);
        assert_eq!(simulation.ledger.progress.gaps.len(), 1);

        let mut simulation = Simulation::on_day(1200);
        simulation.run_for(TimeDelta::hours(2), |_, _| Err(FetchError::NotStored("")));
        assert!(simulation.history_requests < 60, "{}", simulation.history_requests);
    }

    #[test]
    fn a_request_that_always_times_out_is_halved() {
        let mut simulation = Simulation::on_day(800);
        simulation.run_for(TimeDelta::hours(12), |hours, _| match hours.len() {
            ..3000 => Ok(hours),
            _ => Err(FetchError::Busy(String::new(), None)),
        });
        assert!(simulation.stored.len() >= 800 * 24, "{}", simulation.stored.len());
    }

    #[test]
    fn a_day_that_spoils_every_reply_costs_only_the_days_around_it() {
        let mut simulation = Simulation::on_day(800);
        simulation.run_for(TimeDelta::minutes(10), |hours, _| {
            if hours.contains(&hour(700 * 24)) {
                Err(FetchError::Unexpected(String::new()))
            } else {
                Ok(hours)
            }
        });
        assert!(simulation.stored.len() > 796 * 24 && simulation.stored.contains(&hour(800 * 24)));
        assert_eq!(
            Vec::from_iter(simulation.ledger.progress.gaps.iter().map(|gap| gap.refused)),
            [true]
        );
    }

    #[test]
    fn gaps_and_a_silent_station_cost_few_requests_and_fill_when_the_reports_come() {
        let is_reported =
            |time: &Time| (*time - hour(0)).num_days() % 7 < 4 && *time < hour(300 * 24);
        let mut simulation = Simulation::on_day(290);
        let part_time =
            |hours: Vec<Time>, _| Ok(Vec::from_iter(hours.into_iter().filter(is_reported)));
        simulation.run_for(TimeDelta::days(30), part_time);
        assert_eq!(simulation.ledger.progress.gaps.len(), 42);
        simulation.history_requests = 0;
        simulation.run_for(TimeDelta::days(28), part_time);
        assert!(simulation.history_requests <= 16, "{}", simulation.history_requests);

        simulation.run_for(TimeDelta::days(8), |hours, _| Ok(hours));
        assert_eq!((simulation.stored.len(), simulation.ledger.progress.gaps.len()), (356 * 24, 0));
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..Default::default() })]

        #[test]
        fn every_hour_is_stored_in_the_end(mishaps in prop::collection::vec((0..5u8, 0.0..1f64), 0..40)) {
            let (mut simulation, mut mishaps) = (Simulation::on_day(500), mishaps.into_iter());
            simulation.run_for(TimeDelta::days(20), |hours: Vec<Time>, _| match mishaps.next() {
                Some((0, _)) => Err(FetchError::Busy(String::new(), None)),
                Some((1, _)) => Err(FetchError::Refused(String::new())),
                Some((2, share)) => Ok(hours[..(share * hours.len() as f64).ceil() as usize].into()),
                _ => Ok(hours),
            });
            prop_assert_eq!(simulation.stored.len(), 520 * 24);
        }
    }
}
