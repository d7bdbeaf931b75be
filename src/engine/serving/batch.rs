//! The forecasts of one request.

use std::collections::{BTreeMap, HashMap};

use oktacast_formats::{Fault, RowLocation, export::PredictionFormat};
use oktacast_science::{
    blending::BlendInputs,
    domain::{Forecast, ForecastSummary, StationId, Time},
};

pub struct Case {
    pub location: RowLocation,
    pub station: StationId,
    pub forecast: Forecast,
    pub summary: ForecastSummary,
}

impl Case {
    pub fn new(location: RowLocation, station: StationId, forecast: Forecast) -> Self {
        Self { location, station, summary: forecast.summary(), forecast }
    }
}

/// A run at one station: positions of cases, in lead order.
pub type Run = Vec<usize>;

pub struct Batch {
    pub cases: Vec<Case>,
    /// In id order.
    pub stations: Vec<(StationId, Vec<Run>)>,
    /// For a blend, the runs that each station's forecasts are made from.
    pub(super) blends: HashMap<StationId, BlendInputs>,
    /// Nobody reads its probabilities, only which methods answer.
    pub(super) is_probe: bool,
}

impl Batch {
    /// A key that comes again starts another run, so a request may try out variants of a forecast.
    pub fn new(cases: Vec<Case>) -> Self {
        let mut order: Vec<usize> = (0..cases.len()).collect();
        let key = |&index: &usize| {
            (&cases[index].station, cases[index].summary.init_time, cases[index].summary.lead)
        };
        order.sort_by(|a, b| key(a).cmp(&key(b)));

        let by_station = order.chunk_by(|a, b| key(a).0 == key(b).0).map(|of_station| {
            let mut runs: BTreeMap<_, Run> = BTreeMap::new();
            for same_key in of_station.chunk_by(|a, b| key(a) == key(b)) {
                for (variant, index) in same_key.iter().enumerate() {
                    runs.entry((key(index).1, variant)).or_default().push(*index);
                }
            }
            (key(&of_station[0]).0.clone(), runs.into_values().collect())
        });
        Self { stations: by_station.collect(), cases, blends: HashMap::new(), is_probe: false }
    }

    /// Whether a file in that format can hold its answers. The parts of a merge may repeat a key.
    pub fn check_format(
        &self,
        format: PredictionFormat,
        are_parts: bool,
    ) -> Result<(), Box<Fault>> {
        let times = self.cases.iter().map(|case| case.summary.valid_time);
        match are_parts {
            true => format.check(self.run_keys().iter().map(|(id, _)| id), times),
            false => format.check(
                self.stations.iter().flat_map(|(id, runs)| runs.iter().map(move |_| id)),
                times,
            ),
        }
    }

    /// Each run's station and start, once and in order.
    pub fn run_keys(&self) -> Vec<(StationId, Time)> {
        let keys = self.stations.iter().flat_map(|(id, runs)| {
            runs.iter().map(|run| (id.clone(), self.cases[run[0]].summary.init_time))
        });
        let mut keys = Vec::from_iter(keys);
        keys.dedup();
        keys
    }
}
