//! What the unit tests share. All data here are synthetic.

use std::{
    collections::BTreeMap,
    ops::Range,
    sync::atomic::{AtomicUsize, Ordering},
};

use proptest::test_runner::{Config, RngSeed};

use crate::{
    domain::{
        Archive, Feature, Forecast, Observation, SkyReport, Station, StationHistory, StationId,
        Time, Window,
    },
    methods::{LocalMethod, Method, TrainingSet},
    simulation::Simulation,
};

/// The same cases on every run.
pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(8), failure_persistence: None, ..Config::default() }
}

pub fn method(name: &str) -> Method {
    name.parse().unwrap()
}

pub fn local(name: &str) -> LocalMethod {
    method(name).local().unwrap()
}

pub fn simulated_set(cases: usize) -> TrainingSet {
    let history = Simulated::new(1, 2010..2016, &[48]).first_history();
    let pairs: Vec<_> = history.pairs(false).take(cases).collect();
    TrainingSet::new(&pairs, &Feature::ALL, cases * 4 / 5)
}

type Pairs = Vec<(Forecast, Option<SkyReport>)>;

/// Stations in memory, whose pairs a test may tamper with.
pub struct Simulated {
    ids: Vec<StationId>,
    /// How often the work may ask before it is abandoned.
    pub patience: AtomicUsize,
    pub stations: BTreeMap<StationId, (Station, Pairs)>,
}

impl Simulated {
    pub fn new(stations: usize, years: Range<i32>, leads: &[i64]) -> Self {
        let simulation = Simulation::small(years, leads);
        let station = |index| {
            let pairs = simulation.pairs(index).map(|(forecast, report)| (forecast, Some(report)));
            (simulation.station(index).id, (simulation.station(index), pairs.collect()))
        };
        let stations: BTreeMap<_, _> = (0..stations).map(station).collect();
        Self { ids: stations.keys().cloned().collect(), patience: usize::MAX.into(), stations }
    }

    pub fn first_history(&self) -> StationHistory {
        self.history(&self.ids[0], Window::all_time()).unwrap()
    }
}

impl Archive for Simulated {
    fn stations(&self) -> &[StationId] {
        &self.ids
    }

    fn span(&self) -> Option<(Time, Time)> {
        let pairs = self.stations.values().flat_map(|(_, pairs)| pairs);
        let times = pairs.map(|(forecast, _)| forecast.valid_time());
        times.clone().min().zip(times.max())
    }

    fn is_abandoned(&self) -> bool {
        self.patience
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1))
            .is_err()
    }

    fn forecasts(&self, station: &StationId, _: Window) -> anyhow::Result<Vec<Forecast>> {
        Ok(self.stations[station].1.iter().map(|(forecast, _)| forecast.clone()).collect())
    }

    fn history(&self, station: &StationId, _: Window) -> anyhow::Result<StationHistory> {
        let (station, pairs) = &self.stations[station];
        let observed =
            pairs.iter().filter_map(|(forecast, report)| Some((forecast.valid_time(), (*report)?)));
        let observed =
            observed.collect::<BTreeMap<_, _>>().into_iter().map(|(valid_time, report)| {
                Observation { valid_time, report, kind: Default::default() }
            });
        Ok(StationHistory::new(
            station.clone(),
            pairs.iter().map(|(forecast, _)| forecast.summary()).collect(),
            observed.collect(),
        ))
    }
}
