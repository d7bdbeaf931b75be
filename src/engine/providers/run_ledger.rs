//! Which runs to ask for next, by what is stored, how earlier requests went, and the time.

use std::collections::{BTreeMap, BTreeSet};

use chrono::TimeDelta;
use oktacast_science::domain::Time;
use serde::{Deserialize, Serialize};

use super::{FetchError, FetchProgress, FetchedRun, Gap, NextFetch, WeatherModel, backoff};

/// So long after a run is due, it is history, and is asked for rarely.
const RECENT: TimeDelta = TimeDelta::days(3);
/// After so many tries, even a busy provider or a failed write may be the fault of one run.
const TRIES_TOGETHER: u32 = 3;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RunLedger {
    #[serde(rename = "health")]
    pub progress: FetchProgress,
    /// The runs to ask for again, stored or not.
    open: BTreeMap<Time, Attempt>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
struct Attempt {
    /// Counted anew when the run becomes history.
    tries: u32,
    again_at: Time,
    is_history: bool,
    /// The provider answered, with none or a part of the run.
    is_short: bool,
    /// A request for this run alone failed.
    is_refused: bool,
    /// A request for several runs fails as a whole, so each failure halves their number.
    halvings: u32,
    /// The values that were out of range in its last reply.
    dropped_values: u64,
}

impl Attempt {
    fn is_lacking(&self) -> bool {
        self.is_short || self.is_refused
    }
}

fn is_history(model: &WeatherModel, run: Time, now: Time) -> bool {
    run + model.lag + RECENT < now
}

impl RunLedger {
    /// `stored` are the runs from `since` on. This also notes the gaps, and counts what is left.
    pub fn next(
        &mut self,
        model: &WeatherModel,
        since: Time,
        stored: &BTreeSet<Time>,
        now: Time,
    ) -> NextFetch<Vec<Time>> {
        self.update_progress(model, since, stored, now);
        // A new feed wants the newest run even if that has come early.
        let is_new = stored.is_empty() && self.progress.last_success.is_none();
        let lag = if is_new { TimeDelta::zero() } else { model.lag };
        let wanted_at = |run: Time| {
            let first = (!stored.contains(&run)).then_some(run + lag);
            let at = self.open.get(&run).map(|attempt| attempt.again_at).or(first)?;
            Some((run, if is_history(model, run, now) { self.progress.history_at(at) } else { at }))
        };
        let wanted = Vec::from_iter(model.runs(since, now).filter_map(wanted_at));
        let due = Vec::from_iter(wanted.iter().filter(|(_, at)| *at <= now).map(|&(run, _)| run));
        let Some(&newest) = due.first() else {
            let coming = model.runs(Time::MIN_UTC, now + model.every).next();
            let coming = coming.map_or(now + model.every, |run| run + model.lag);
            return NextFetch::Wait(wanted.iter().map(|&(_, at)| at).fold(coming, Time::min));
        };
        if !is_history(model, newest, now) {
            return NextFetch::Current(self.request(model, &due));
        }
        // What has failed least comes first.
        let failures = |at: &usize| self.open.get(&due[*at]).map(|own| own.tries + own.halvings);
        let fewest = (0..due.len()).map(|at| failures(&at)).min();
        let starts = Vec::from_iter((0..due.len()).filter(|at| Some(failures(at)) == fewest));
        NextFetch::History(self.request(model, &due[starts[self.progress.pick(starts.len())]..]))
    }

    /// The first of `due`, and those of its neighbours that may go into one request with it.
    fn request(&self, model: &WeatherModel, due: &[Time]) -> Vec<Time> {
        let halvings = |run: &Time| self.open.get(run).map_or(0, |attempt| attempt.halvings);
        let size = model.runs_per_request.checked_shr(halvings(&due[0])).unwrap_or(0).max(1);
        let together = due.chunk_by(|a, b| *a - *b == model.every && halvings(a) == halvings(b));
        together.take(1).flatten().take(size).copied().collect()
    }

    fn update_progress(
        &mut self,
        model: &WeatherModel,
        since: Time,
        stored: &BTreeSet<Time>,
        now: Time,
    ) {
        self.open.retain(|&run, _| run >= since);
        for (&run, attempt) in &mut self.open {
            if !attempt.is_history && is_history(model, run, now) {
                (attempt.is_history, attempt.tries) = (true, 0);
            }
        }
        let is_absent = |run: &Time| is_history(model, *run, now) && !stored.contains(run);
        let gaps = self.open.iter().filter(|(run, attempt)| is_absent(run) && attempt.is_lacking());
        self.progress.set_gaps(gaps.map(|(&from, attempt)| Gap {
            from,
            until: from + model.every,
            refused: attempt.is_refused,
        }));
        let is_unknown = |run: &Time| !self.open.get(run).is_some_and(Attempt::is_lacking);
        let left = model.runs(since, now).filter(is_absent).filter(is_unknown).count();
        self.progress.requests_left = Some(left.div_ceil(model.runs_per_request) as u32);
    }

    /// Comes before the request, so that a worker that dies over it leaves a pause behind.
    pub fn begin(&mut self, model: &WeatherModel, runs: &[Time], now: Time) {
        for &run in runs {
            let attempt = self.open.entry(run).or_default();
            attempt.tries += 1;
            attempt.again_at = now + backoff::soon(attempt.tries);
            attempt.is_history = is_history(model, run, now);
        }
    }

    /// Comes once what was found is stored.
    pub fn settle(
        &mut self,
        model: &WeatherModel,
        asked: &[Time],
        found: &[FetchedRun],
        now: Time,
    ) {
        for &start in asked {
            let (run, due) = (found.iter().find(|run| run.start == start), start + model.lag);
            let is_short = !run.is_some_and(|run| run.is_complete);
            let dropped_values = run.map_or(0, |run| run.dropped_values);
            let Attempt { tries, is_history, .. } = self.open.remove(&start).unwrap_or_default();
            let (tries, again_at) = match is_short {
                false if dropped_values == 0 => continue,
                true if run.is_none() && now < due => (0, due),
                true if !is_history => (tries, now + backoff::soon(tries)),
                _ => (tries, now + backoff::for_gap(tries)),
            };
            let attempt = Attempt {
                tries,
                again_at,
                is_history,
                is_short,
                dropped_values,
                ..Attempt::default()
            };
            self.open.insert(start, attempt);
        }
    }

    pub fn fail(&mut self, asked: &[Time], failure: &FetchError, now: Time) {
        self.progress.fail(failure, now);
        for run in asked {
            let Some(attempt) = self.open.get_mut(run) else { continue };
            if !failure.is_about_the_request() {
                attempt.halvings += u32::from(asked.len() > 1 && attempt.tries >= TRIES_TOGETHER);
            } else if asked.len() > 1 {
                // It may be another run's fault, so the try does not count.
                attempt.tries = attempt.tries.saturating_sub(1);
                (attempt.halvings, attempt.again_at) = (attempt.halvings + 1, now);
            } else {
                attempt.is_refused = true;
                if attempt.is_history {
                    attempt.again_at = now + backoff::after_refusal(attempt.tries);
                }
            }
        }
    }

    /// The recent runs that are due, and that the provider has given none or only a part of so far.
    pub fn awaited(&self) -> Vec<Time> {
        let is_awaited = |own: &Attempt| own.is_lacking() && own.tries > 0 && !own.is_history;
        self.open.iter().filter(|(_, attempt)| is_awaited(attempt)).map(|(&run, _)| run).collect()
    }

    /// The values that the stored runs lack because they were out of range.
    pub fn dropped_values(&self) -> u64 {
        self.open.values().map(|attempt| attempt.dropped_values).sum()
    }

    /// After a `renewal` that is news, all that is lacking is asked for at once.
    pub fn renew(&mut self, renewal: i32) {
        if self.progress.renew(renewal) {
            for attempt in self.open.values_mut() {
                (attempt.tries, attempt.halvings, attempt.again_at) = (0, 0, Time::UNIX_EPOCH);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use oktacast_science::domain::new_year;
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    /// A ledger, and a provider whose `reply` says what becomes of each request.
    struct Simulation {
        ledger: RunLedger,
        /// Whether each run is complete.
        stored: BTreeMap<Time, bool>,
        now: Time,
        asked: Vec<(Time, Vec<Time>)>,
    }

    enum Reply {
        Runs(Vec<(Time, bool)>),
        FetchError(FetchError),
        Crash,
    }

    fn day(number: i64) -> Time {
        new_year(2026) + TimeDelta::days(number)
    }

    impl Simulation {
        fn at(now: Time) -> Self {
            Self { ledger: RunLedger::default(), stored: BTreeMap::new(), now, asked: Vec::new() }
        }

        fn run_until(&mut self, end: Time, mut reply: impl FnMut(&[Time], Time) -> Reply) {
            let (_, model) = WeatherModel::named("gefs").unwrap();
            while self.now < end {
                let (stored, now) = (self.stored.keys().copied().collect(), self.now);
                let runs = match self.ledger.next(model, day(0), &stored, now) {
                    NextFetch::Current(runs) | NextFetch::History(runs) => runs,
                    NextFetch::Wait(until) => {
                        assert!(until > now);
                        self.now = until.min(end);
                        continue;
                    }
                };
                assert!(
                    runs.len() <= 10
                        && runs.windows(2).all(|pair| pair[0] - pair[1] == model.every)
                );
                self.ledger.begin(model, &runs, now);
                match reply(&runs, now) {
                    Reply::Runs(found) => {
                        self.stored.extend(found.iter().copied());
                        let run = |&(start, is_complete): &(Time, bool)| FetchedRun {
                            start,
                            forecasts: vec![],
                            is_complete,
                            dropped_values: 0,
                        };
                        self.ledger.settle(
                            model,
                            &runs,
                            &Vec::from_iter(found.iter().map(run)),
                            now,
                        );
                        self.ledger.progress.succeed(1.0, now);
                    }
                    Reply::FetchError(failure) => self.ledger.fail(&runs, &failure, now),
                    Reply::Crash => {}
                }
                self.asked.push((now, runs));
                self.now += TimeDelta::seconds(1);
            }
        }
    }

    fn whole(runs: &[Time]) -> Reply {
        Reply::Runs(runs.iter().map(|&run| (run, true)).collect())
    }

    fn refusal() -> Reply {
        Reply::FetchError(FetchError::Refused("422".into()))
    }

    #[test]
    fn a_recent_run_is_asked_for_again_within_two_minutes_of_any_error_and_then_less_often() {
        let replies: [fn() -> Reply; 5] = [
            refusal,
            || Reply::Runs(Vec::new()),
            || Reply::FetchError(FetchError::Unexpected(String::new())),
            || Reply::FetchError(FetchError::Busy(String::new(), None)),
            || Reply::Crash,
        ];
        for reply in replies {
            let mut simulation = Simulation::at(day(0) + TimeDelta::hours(7));
            simulation.run_until(day(1), |_, _| reply());
            let pauses =
                Vec::from_iter(simulation.asked.windows(2).map(|pair| pair[1].0 - pair[0].0));
            assert!(pauses[0] < TimeDelta::minutes(2) && pauses.is_sorted(), "{pauses:?}");
            assert_eq!(pauses.last(), Some(&TimeDelta::hours(2)));
        }
    }

    #[test]
    fn a_long_bad_stretch_holds_up_no_other_run_and_is_asked_for_rarely_until_a_renewal() {
        let is_bad = |run: &Time| (day(850)..day(990)).contains(run) || *run == day(500);
        let reply =
            |runs: &[Time], _| if runs.iter().any(is_bad) { refusal() } else { whole(runs) };
        let mut simulation = Simulation::at(day(999) + TimeDelta::hours(12));
        simulation.run_until(simulation.now + TimeDelta::minutes(5), reply);
        assert!(simulation.stored.len() >= 1000 - 141 - 9, "{}", simulation.stored.len());

        simulation.run_until(day(1090), reply);
        assert_eq!(simulation.stored.len(), 1090 - 141);
        let gaps =
            simulation.ledger.progress.gaps.iter().map(|gap| (gap.from, gap.until, gap.refused));
        assert_eq!(Vec::from_iter(gaps), [(day(500), day(501), true), (day(850), day(990), true)]);
        simulation.asked.clear();
        simulation.run_until(day(1104), reply);
        assert!(simulation.asked.iter().filter(|(_, runs)| runs.contains(&day(500))).count() <= 3);

        simulation.ledger.renew(1);
        simulation.run_until(simulation.now + TimeDelta::minutes(1), |runs, _| whole(runs));
        assert_eq!((simulation.stored.len(), simulation.ledger.progress.gaps.len()), (1104, 0));
    }

    #[test]
    fn the_gaps_of_release_0_2_are_asked_for_at_once() {
        let gap = serde_json::json!({"from": day(0), "until": day(20), "refused": true});
        let ledger =
            serde_json::from_value(serde_json::json!({"health": {"gaps": [gap]}})).unwrap();
        let mut simulation =
            Simulation { ledger, ..Simulation::at(day(19) + TimeDelta::hours(12)) };
        simulation.run_until(simulation.now + TimeDelta::seconds(5), |runs, _| whole(runs));
        assert_eq!((simulation.stored.len(), simulation.ledger.progress.gaps.len()), (20, 0));
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..Default::default() })]

        #[test]
        fn every_run_ends_up_whole_or_as_a_gap(there in prop::collection::vec(any::<bool>(), 40), mishaps in prop::collection::vec(0..7u8, 0..60)) {
            let (mut simulation, mut mishaps) = (Simulation::at(day(38)), mishaps.into_iter());
            let exists = |run: &Time| there.get((*run - day(0)).num_days() as usize) != Some(&false);
            simulation.run_until(day(90), |runs, _| match mishaps.next() {
                Some(0) => Reply::FetchError(FetchError::Busy(String::new(), None)),
                Some(1) => refusal(),
                Some(2) => Reply::Crash,
                Some(3) => Reply::Runs(Vec::new()),
                mishap => Reply::Runs(runs.iter().filter(|run| exists(run)).map(|&run| (run, mishap != Some(4))).collect()),
            });
            for run in (0..40).map(day) {
                let is_gap = simulation.ledger.progress.gaps.iter().any(|gap| (gap.from..gap.until).contains(&run));
                prop_assert_eq!((simulation.stored.get(&run), is_gap), (exists(&run).then_some(&true), !exists(&run)));
            }
        }
    }
}
