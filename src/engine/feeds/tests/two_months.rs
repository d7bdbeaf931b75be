//! Two months of mornings, with all that can go wrong at the providers and in the workers.

use std::{collections::BTreeMap, time::Instant};

use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::*;
use crate::{
    feeds::{fetching::note_settings, issuing},
    jobs::{
        schedule::{Start, tick},
        worker,
    },
    providers::Provider,
    serving::{Outlook, ServingCache},
};

const DAYS: i64 = 60;
const HISTORY_DAYS: i64 = 25;
/// Nothing goes wrong in the last days, so that the rarest retries come due.
const QUIET_DAYS: i64 = 12;
const PUBLISHED_AFTER: TimeDelta = TimeDelta::minutes(6 * 60 + 53);

/// What is amiss with a run.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Fault {
    Missing,
    Partial,
    /// Every request that includes it fails.
    Spoilt,
    BadValue,
}

fn day(number: i64) -> Time {
    march("20 00:00") + TimeDelta::days(number)
}

struct Simulation {
    following: Following,
    random: SmallRng,
    now: Time,
    /// By run: what is amiss, and until when.
    faults: BTreeMap<Time, (Fault, Time)>,
    outages: Vec<(&'static str, Window, Reply)>,
    /// The runs that were the newest when they came, and when they were first issued.
    current: BTreeMap<Time, Time>,
}

impl Simulation {
    async fn start(seed: u64) -> Self {
        let following = Following::start(json!({"since": day(-HISTORY_DAYS)})).await;
        following.providers.world().keeps_rates_by_turned_clock = true;
        let mut random = SmallRng::seed_from_u64(seed);
        let (mut faults, mut outages) = (BTreeMap::new(), Vec::new());
        for run in (-HISTORY_DAYS..DAYS - QUIET_DAYS).map(day) {
            let fault =
                [Fault::Missing, Fault::Missing, Fault::Partial, Fault::Spoilt, Fault::BadValue];
            let minutes = [10, 40, 600, 4 * 1440, 1000 * 1440][random.random_range(0..5)];
            let until = (run + PUBLISHED_AFTER).max(day(0)) + TimeDelta::minutes(minutes);
            faults
                .extend(fault.get(random.random_range(0..12)).map(|&fault| (run, (fault, until))));
            for provider in ["dynamical", "iem"] {
                let start = run + TimeDelta::minutes(random.random_range(360..480));
                let end = start + TimeDelta::minutes([5, 30, 1200][random.random_range(0..3)]);
                let replies = [
                    Reply::Whole(503, Some(90), "busy".into()),
                    Reply::of(502, ""),
                    Reply::of(404, ""),
                ];
                let reply = replies.get(random.random_range(0..24)).filter(|_| run > day(0));
                outages.extend(reply.map(|reply| (provider, Window { start, end }, reply.clone())));
            }
        }
        Self {
            following,
            random,
            now: march("20 09:00"),
            faults,
            outages,
            current: BTreeMap::new(),
        }
    }

    fn fault_at(&self, run: Time, time: Time) -> Option<Fault> {
        self.faults.get(&run).filter(|(_, until)| time < *until).map(|&(fault, _)| fault)
    }

    /// Makes the stand-ins what they are at this time.
    fn set_world(&mut self) {
        let with = |fault| {
            let runs = self.faults.keys().copied();
            runs.filter(|&run| self.fault_at(run, self.now) == Some(fault)).collect()
        };
        let mut world = self.following.providers.world();
        world.turned_to = Some(self.now);
        (world.missing_runs, world.short_runs) = (with(Fault::Missing), with(Fault::Partial));
        (world.spoilt_runs, world.runs_with_a_bad_value) =
            (with(Fault::Spoilt), with(Fault::BadValue));
        let down = self.outages.iter().filter(|(_, window, _)| window.contains(self.now));
        world.down = down.map(|(provider, _, reply)| (*provider, reply.clone())).collect();
        let is_cut = self.now < day(DAYS - QUIET_DAYS) && self.random.random_bool(0.15);
        world.cuts_iem_at = is_cut.then(|| self.random.random());
    }

    /// Does what a worker does until `end`. The clock jumps to whatever is due next.
    async fn work_until(&mut self, end: Time) {
        let pool = self.following.database.pool.clone();
        loop {
            let next = "SELECT provider, due_at FROM feeds UNION ALL SELECT provider, due_at FROM places ORDER BY 2 LIMIT 1";
            let (name, due_at): (String, Time) =
                sqlx::query_as(next).fetch_one(&pool).await.unwrap();
            if due_at.max(self.now) >= end {
                return self.now = self.now.max(end);
            }
            self.now = self.now.max(due_at);
            self.set_world();
            let (provider, started) = (Provider::named(&name).unwrap(), Instant::now());
            self.step_or_die(provider).await;
            // The database keeps the rate by its own clock, so the rest that it asks for is taken here.
            let rest = "UPDATE providers SET free_at = 'epoch' FROM providers old WHERE old.name = $1 AND providers.name = $1
                        RETURNING extract(epoch FROM old.free_at - clock_timestamp())::float8";
            let rest: f64 = sqlx::query_scalar(rest).bind(&name).fetch_one(&pool).await.unwrap();
            self.now += started.elapsed() + Duration::from_secs_f64(rest.max(0.0));
            self.note_current_run().await;
        }
    }

    async fn step_or_die(&mut self, provider: &'static Provider) {
        let Following { store, client, providers, database } = &self.following;
        let (requests, dies) = (providers.world().requests.len(), self.random.random_bool(0.04));
        let delay = Duration::from_millis(self.random.random_range(0..30));
        let death = async {
            while !dies || providers.world().requests.len() == requests {
                tokio::time::sleep(Duration::from_millis(5)).await;
            }
            tokio::time::sleep(delay).await;
        };
        tokio::select! {
            stepped = step(store, client, provider, self.now) => drop(stepped.unwrap()),
            () = death => {
                // A restart takes longer than the dead worker's last statement.
                let busy = "SELECT count(*) > 1 FROM pg_stat_activity WHERE xact_start IS NOT NULL AND backend_type = 'client backend'";
                while sqlx::query_scalar(busy).fetch_one(&database.pool).await.unwrap() {}
                assert!(note_settings(store, client, provider, self.now).await.unwrap());
            }
        }
    }

    async fn note_current_run(&mut self) {
        let newest = "SELECT last_run, (SELECT min(issued_at) FROM issued_predictions WHERE init_time = last_run) FROM coverage";
        let newest = sqlx::query_as(newest).fetch_optional(&self.following.database.pool).await;
        if let Some::<(Time, Option<Time>)>((run, issued_at)) = newest.unwrap()
            && self.now - run < TimeDelta::days(2)
        {
            self.current.entry(run).or_insert_with(|| issued_at.expect("a current run is issued"));
        }
    }

    /// The newest run that the provider has been giving for the last 20 minutes.
    fn expected_run(&self) -> Option<Time> {
        let since = self.now - TimeDelta::minutes(20);
        let is_down = |(provider, window, _): &(_, Window, _)| {
            *provider == "dynamical" && window.start < self.now && since < window.end
        };
        let today = midnight(self.now);
        let is_there = !matches!(self.fault_at(today, since), Some(Fault::Missing | Fault::Spoilt));
        (is_there && !self.outages.iter().any(is_down)).then_some(today)
    }

    async fn check_the_morning(&self) {
        let (store, now) = (&self.following.store, self.now);
        if !tick(store, now, Start::AtOnce).await.unwrap().is_empty() {
            worker::train_what_is_queued(store).await;
        }
        issuing::replace_raw(store, &mut None, now).await.unwrap();
        let serving = ServingCache::new(store.clone(), 1 << 24).await.unwrap();
        let request = serde_json::from_value(json!({"as_of": now})).unwrap();
        let outlook = Outlook::of(&serving, &"floirac".parse().unwrap(), &request).await.unwrap();
        assert!(outlook.calibrated, "{now}: {:?}", outlook.notes);
        assert!(Some(outlook.init_time) >= self.expected_run(), "{now}: {}", outlook.init_time);
    }
}

#[tokio::test]
async fn every_run_is_stored_and_every_morning_has_a_calibrated_forecast() {
    let seed = std::env::var("OKTACAST_TEST_SEED").map_or(20, |seed| seed.parse().unwrap());
    let mut simulation = Simulation::start(seed).await;
    for name in ["dynamical", "iem"] {
        let (Following { store, client, .. }, provider) =
            (&simulation.following, Provider::named(name).unwrap());
        while !note_settings(store, client, provider, simulation.now).await.unwrap() {}
    }
    simulation.work_until(march("20 09:30")).await;
    simulation.check_the_morning().await;
    for morning in (1..DAYS).map(day) {
        // The worker is off at night, which keeps the test short.
        simulation.now = morning + TimeDelta::minutes(simulation.random.random_range(390..430));
        simulation.work_until(morning + TimeDelta::hours(8)).await;
        simulation.check_the_morning().await;
    }

    let pool = &simulation.following.database.pool;
    let stored = "SELECT init_time, count(*), count(*) FILTER (WHERE position('\\x0000c07f' IN members) > 0) FROM forecasts GROUP BY 1 ORDER BY 1";
    let stored: Vec<(Time, i64, i64)> = sqlx::query_as(stored).fetch_all(pool).await.unwrap();
    let expected = (-HISTORY_DAYS..DAYS).map(day).filter_map(|run| {
        match simulation.fault_at(run, simulation.now) {
            None => Some((run, LEADS, 0)),
            Some(Fault::BadValue) => Some((run, LEADS, 1)),
            Some(Fault::Partial) => Some((run, 24, 0)),
            Some(Fault::Missing | Fault::Spoilt) => None,
        }
    });
    assert_eq!(stored, Vec::from_iter(expected));

    let issued = "SELECT init_time, min(issued_at), max(issued_at) FROM issued_predictions GROUP BY 1 ORDER BY 1";
    let issued: Vec<(Time, Time, Time)> = sqlx::query_as(issued).fetch_all(pool).await.unwrap();
    assert_eq!(
        Vec::from_iter(issued.iter().map(|own| own.0)),
        Vec::from_iter(simulation.current.keys().copied())
    );
    // The first run went out raw, and one that came in parts is issued again when the rest comes.
    for (run, first, last) in issued.into_iter().skip(1) {
        let came_in_parts =
            matches!(simulation.faults.get(&run), Some((Fault::Partial | Fault::BadValue, _)));
        assert!(
            came_in_parts || [first, last] == [simulation.current[&run]; 2],
            "{run} was issued twice"
        );
    }
    let hours = (HISTORY_DAYS + DAYS - 1) * 24 + 8;
    assert_eq!(simulation.following.count("observations").await, hours);
}
