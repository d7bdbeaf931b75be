//! What is learnt about an upload while its records go to the staging table.

use std::collections::HashMap;

use oktacast_formats::{Record, RowLocation};
use oktacast_science::domain::{Forecast, LeadTime, OktaKinds, Station, StationId, Time};

use super::plausibility::{SAMPLED_STATIONS, Sample};
use crate::store::upload::CopyRows;

/// What an upload says about one station.
pub struct StagedStation {
    pub id: StationId,
    pub details: Option<Station>,
    pub kinds: OktaKinds,
    pub sample: Sample,
    /// The first and last valid time of its forecasts, those that will be skipped included.
    pub span: Option<[Time; 2]>,
    /// The latest run seen at each lead. While these only rise, no key has come twice.
    latest_runs: Vec<(LeadTime, Time)>,
}

pub struct Staging {
    pub copy: CopyRows,
    /// Staged rows name a station by its position here, counted from 1 like SQL arrays.
    pub stations: Vec<StagedStation>,
    positions: HashMap<StationId, usize>,
    pub forecasts: u64,
    pub observations: u64,
    pub measurements: u64,
    pub has_ranks: bool,
    pub may_repeat_forecasts: bool,
    /// Whether the forecasts have come in the order of their stations' positions, runs and leads.
    pub is_sorted: bool,
    last_key: Option<(usize, Time, LeadTime)>,
    /// How many lie beyond `horizon`, and the latest time of those.
    pub future_runs: (u64, Time),
    pub future_observations: (u64, Time),
    horizon: Time,
}

impl Staging {
    pub fn new() -> Self {
        Self {
            copy: CopyRows::default(),
            stations: Vec::new(),
            positions: HashMap::new(),
            forecasts: 0,
            observations: 0,
            measurements: 0,
            has_ranks: false,
            may_repeat_forecasts: false,
            is_sorted: true,
            last_key: None,
            future_runs: Default::default(),
            future_observations: Default::default(),
            // Clocks differ, and a report is often made some minutes before its hour.
            horizon: chrono::Utc::now() + chrono::TimeDelta::hours(1),
        }
    }

    /// It adds the station if it is new.
    pub fn position(&mut self, id: &StationId) -> usize {
        *self.positions.entry(id.clone()).or_insert_with(|| {
            self.stations.push(StagedStation {
                id: id.clone(),
                details: None,
                kinds: OktaKinds::default(),
                sample: Sample::default(),
                span: None,
                latest_runs: Vec::new(),
            });
            self.stations.len() - 1
        })
    }

    pub fn add(&mut self, location: RowLocation, record: Record) -> serde_json::Result<()> {
        let position = self.position(record.station());
        self.stations[position].sample.add(&record, position < SAMPLED_STATIONS);
        let observation = record.observation();
        let forecast = match &record {
            Record::Station(station) => {
                self.stations[position].details = Some(station.clone());
                None
            }
            Record::Observation(..) | Record::Measurement(..) => None,
            Record::Forecast(_, forecast, _) => Some(forecast),
        };
        self.observations += u64::from(observation.is_some());
        self.measurements += u64::from(record.measurement().is_some());
        self.has_ranks |= record.rank().is_some();
        let kinds = &mut self.stations[position].kinds;
        *kinds = kinds.with(record.kind());
        let observed =
            observation.map(|seen| seen.valid_time).or(record.measurement().map(|own| own.time));
        let times = [forecast.map(|f| f.init_time), observed];
        for (future, time) in
            [&mut self.future_runs, &mut self.future_observations].into_iter().zip(times)
        {
            if let Some(time) = time.filter(|&time| time > self.horizon) {
                *future = (future.0 + 1, future.1.max(time));
            }
        }
        forecast.inspect(|forecast| self.note(position, forecast));
        self.copy.add(location, position, &record, &[])
    }

    fn note(&mut self, position: usize, forecast: &Forecast) {
        self.forecasts += 1;
        let key = Some((position, forecast.init_time, forecast.lead));
        self.is_sorted &= std::mem::replace(&mut self.last_key, key) < key;
        let station = &mut self.stations[position];
        let (valid, run) = (forecast.valid_time(), forecast.init_time);
        let [first, last] = station.span.unwrap_or([valid; 2]);
        station.span = Some([first.min(valid), last.max(valid)]);
        match station.latest_runs.binary_search_by_key(&forecast.lead, |(lead, _)| *lead) {
            Ok(found) => {
                self.may_repeat_forecasts |=
                    std::mem::replace(&mut station.latest_runs[found].1, run) >= run
            }
            Err(gap) => station.latest_runs.insert(gap, (forecast.lead, run)),
        }
    }
}
