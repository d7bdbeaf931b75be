//! Which runs to ask for next, by what is stored, what is known to be missing, and the time.

use std::collections::{BTreeMap, BTreeSet};

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{Failure, Gap, Health, Model, Next, Run};
use crate::domain::Time;

/// So long after a run is due, what the provider has of it is all it will have.
const SETTLED: TimeDelta = TimeDelta::days(3);
/// A request for several runs fails as a whole, so one that keeps failing is asked for alone.
const TRIES_TOGETHER: u32 = 4;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct RunLedger {
    pub health: Health,
    /// The runs to ask for again, stored or not.
    open: BTreeMap<Time, Attempt>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct Attempt {
    tries: u32,
    again_at: Time,
    /// The provider answered, with none or a part of the run.
    is_short: bool,
}

impl RunLedger {
    /// `stored` are the runs from `since` on. This also counts what is left.
    pub fn next(
        &mut self,
        model: &Model,
        since: Time,
        stored: &BTreeSet<Time>,
        now: Time,
    ) -> Next<Vec<Time>> {
        self.open.retain(|&run, _| run >= since);
        // A new feed wants the newest run even if that has come early.
        let lag = if stored.is_empty() && self.health.last_success.is_none() {
            TimeDelta::zero()
        } else {
            model.lag
        };
        let is_history = |run: Time| run + model.lag + SETTLED < now;
        let wanted_at = |run: Time| {
            let first = (!stored.contains(&run) && !self.health.is_gap(run)).then_some(run + lag);
            let at = self.open.get(&run).map(|attempt| attempt.again_at).or(first)?;
            Some(
                self.health
                    .history_waits_until
                    .filter(|_| is_history(run))
                    .map_or(at, |until| at.max(until)),
            )
        };
        let all: Vec<(Time, Option<Time>)> =
            model.runs(since, now).map(|run| (run, wanted_at(run))).collect();
        let old = all.iter().filter(|(run, at)| at.is_some() && is_history(*run)).count();
        self.health.requests_left = Some(old.div_ceil(model.runs_per_request) as u32);

        let is_due = |(_, at): &&(Time, Option<Time>)| at.is_some_and(|at| at <= now);
        let due = all.iter().skip_while(|run| !is_due(run)).take_while(is_due);
        let mut runs: Vec<Time> = due.take(model.runs_per_request).map(|&(run, _)| run).collect();
        let Some(&newest) = runs.first() else {
            let coming = model
                .runs(Time::MIN_UTC, now + model.every)
                .next()
                .map_or(now + model.every, |run| run + model.lag);
            return Next::Wait(all.iter().filter_map(|&(_, at)| at).fold(coming, Time::min));
        };
        if self
            .open
            .get(&newest)
            .is_some_and(|attempt| !attempt.is_short && attempt.tries >= TRIES_TOGETHER)
        {
            runs.truncate(1);
        }
        if is_history(newest) { Next::History(runs) } else { Next::Current(runs) }
    }

    /// Comes before the request, so that a run which is stored in part and then cut off is asked for again.
    pub fn begin(&mut self, runs: &[Time], now: Time) {
        for &run in runs {
            let tries = self.open.get(&run).map_or(0, |attempt| attempt.tries) + 1;
            let pause = TimeDelta::seconds(1 << tries.min(20)).min(TimeDelta::hours(6));
            self.open.insert(run, Attempt { tries, again_at: now + pause, is_short: false });
        }
    }

    /// Comes once what was found is stored.
    pub fn settle(&mut self, model: &Model, asked: &[Time], found: &[Run], now: Time) {
        for &start in asked {
            let (run, due) = (found.iter().find(|run| run.start == start), start + model.lag);
            let tries = self.open.remove(&start).map_or(1, |attempt| attempt.tries);
            match run {
                Some(run) if run.is_complete || now > due + SETTLED => {}
                None if now > due + SETTLED => self.health.add_gap(Gap {
                    from: start,
                    until: start + model.every,
                    refused: false,
                }),
                None if now < due => drop(
                    self.open.insert(start, Attempt { tries: 0, again_at: due, is_short: true }),
                ),
                _ => {
                    let longest = if now - due < TimeDelta::hours(12) {
                        TimeDelta::minutes(30)
                    } else {
                        TimeDelta::hours(6)
                    };
                    let again_at = now + TimeDelta::seconds(15 << tries.min(20)).min(longest);
                    self.open.insert(start, Attempt { tries, again_at, is_short: true });
                }
            }
        }
    }

    pub fn fail(&mut self, model: &Model, asked: &[Time], failure: &Failure, now: Time) {
        self.health.fail(failure, now);
        for &run in asked {
            match (failure, self.open.get_mut(&run)) {
                (Failure::Refused(_), _) => {
                    self.open.remove(&run);
                    self.health.add_gap(Gap { from: run, until: run + model.every, refused: true });
                }
                (Failure::Unexpected(_), Some(attempt)) => {
                    attempt.again_at = self
                        .health
                        .history_waits_until
                        .unwrap_or(now)
                        .min(now + TimeDelta::hours(6))
                }
                _ => {}
            }
        }
    }

    /// The runs that are due, and that the provider has none or only a part of so far.
    pub fn awaited(&self) -> Vec<Time> {
        self.open
            .iter()
            .filter(|(_, attempt)| attempt.is_short && attempt.tries > 0)
            .map(|(&run, _)| run)
            .collect()
    }

    pub fn forgive(&mut self) {
        self.health.forgive();
        self.open.values_mut().for_each(|attempt| attempt.again_at = Time::UNIX_EPOCH);
    }
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;
    use crate::domain::new_year;

    proptest! {
        #![proptest_config(ProptestConfig { cases: 24, rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..Default::default() })]

        /// Each mishap is a failure, a crash before or after storing, a part of each run, or a night's downtime.
        #[test]
        fn every_run_ends_up_whole_or_as_a_gap(there in prop::collection::vec(any::<bool>(), 40), mishaps in prop::collection::vec(0..6u8, 0..30)) {
            let ((_, model), since) = (Model::named("gefs").unwrap(), new_year(2026));
            let (mut ledger, mut stored, mut now) = (RunLedger::default(), BTreeMap::new(), since + TimeDelta::days(38));
            let (end, mut mishaps) = (since + TimeDelta::days(90), mishaps.into_iter());
            let exists = |run: &Time| there.get((*run - since).num_days() as usize) == Some(&true);
            while now < end {
                let runs = match ledger.next(model, since, &stored.keys().copied().collect(), now) {
                    Next::Current(runs) | Next::History(runs) => runs,
                    Next::Wait(until) => {
                        prop_assert!(until > now);
                        now = until;
                        continue;
                    }
                };
                prop_assert!(runs.len() <= 10 && runs.windows(2).all(|pair| pair[0] - pair[1] == model.every));
                ledger.begin(&runs, now);
                let mishap = mishaps.next();
                let is_complete = |run: Time| mishap != Some(3) || now > run + model.lag + SETTLED;
                let found: Vec<_> = runs.iter().copied().filter(exists).map(|start| Run { start, forecasts: vec![], is_complete: is_complete(start) }).collect();
                if !matches!(mishap, Some(0 | 1)) {
                    stored.extend(found.iter().map(|run| (run.start, run.is_complete)));
                }
                match mishap {
                    Some(0) => ledger.fail(model, &runs, &Failure::Busy(String::new(), None), now),
                    Some(1 | 2) => {}
                    _ => ledger.settle(model, &runs, &found, now),
                }
                now += TimeDelta::hours(if mishap == Some(4) { 12 } else { 0 });
            }
            for run in model.runs(since, since + TimeDelta::days(39)) {
                prop_assert_eq!((stored.get(&run), ledger.health.is_gap(run)), (exists(&run).then_some(&true), !exists(&run)));
            }
        }
    }
}
