//! Records as rows of PostgreSQL's binary COPY format, for the staging table.

use std::collections::HashMap;

use crate::{
    domain::{Forecast, LeadTime, Station, StationId, Time},
    formats::{Place, Record},
};

pub const CREATE_TABLE: &str = "
    CREATE TEMPORARY TABLE staged (
        place bigint, valid_time timestamptz, init_time timestamptz, station integer,
        hres real, ctrl real, precip real, lead_hours smallint, okta smallint,
        members bytea, predictors jsonb
    ) ON COMMIT DROP";
pub const COPY: &str = "COPY staged FROM STDIN (FORMAT binary)";
const FIELDS: i16 = 11;
const SIGNATURE: &[u8] = b"PGCOPY\n\xff\r\n\0\0\0\0\0\0\0\0\0";
const POSTGRES_EPOCH_SECONDS: i64 = 946_684_800;

pub fn packed(place: Place) -> i64 {
    i64::from(place.file) << 32 | i64::from(place.row)
}

pub fn unpacked(place: i64) -> Place {
    Place { file: (place >> 32) as u32, row: place as u32 }
}

/// What an upload says about one station.
pub struct StagedStation {
    pub id: StationId,
    pub details: Option<Station>,
    /// The first and last valid time of its forecasts, and their latest run.
    pub span: Option<[Time; 3]>,
    /// The latest run seen at each lead. While these only rise, no key has come twice.
    latest_runs: Vec<(LeadTime, Time)>,
}

pub struct Staging {
    pub buffer: Vec<u8>,
    /// Staged rows name a station by its position here, counted from 1 like SQL arrays.
    pub stations: Vec<StagedStation>,
    positions: HashMap<StationId, usize>,
    pub forecasts: u64,
    pub observations: u64,
    pub may_repeat_forecasts: bool,
    /// How many lie beyond `horizon`, and the latest time of those.
    pub future_runs: (u64, Time),
    pub future_observations: (u64, Time),
    horizon: Time,
}

impl Staging {
    pub fn new() -> Self {
        Self {
            buffer: SIGNATURE.to_vec(),
            stations: Vec::new(),
            positions: HashMap::new(),
            forecasts: 0,
            observations: 0,
            may_repeat_forecasts: false,
            future_runs: Default::default(),
            future_observations: Default::default(),
            // Clocks differ, and a report is often made some minutes before its hour.
            horizon: chrono::Utc::now() + chrono::TimeDelta::hours(1),
        }
    }

    pub fn add(&mut self, place: Place, record: Record) -> serde_json::Result<()> {
        let position = *self.positions.entry(record.station().clone()).or_insert_with(|| {
            self.stations.push(StagedStation {
                id: record.station().clone(),
                details: None,
                span: None,
                latest_runs: Vec::new(),
            });
            self.stations.len() - 1
        });
        let observation = record.observation();
        let (valid_time, forecast) = match record {
            Record::Station(station) => {
                self.stations[position].details = Some(station);
                return Ok(());
            }
            Record::Observation(_, observation) => (observation.valid_time, None),
            Record::Forecast(_, forecast, _) => (forecast.valid_time(), Some(forecast)),
        };
        self.observations += u64::from(observation.is_some());
        let times =
            [forecast.as_ref().map(|f| f.init_time), observation.map(|seen| seen.valid_time)];
        for (future, time) in
            [&mut self.future_runs, &mut self.future_observations].into_iter().zip(times)
        {
            if let Some(time) = time.filter(|&time| time > self.horizon) {
                *future = (future.0 + 1, future.1.max(time));
            }
        }
        let forecast = forecast.as_ref().inspect(|forecast| self.note(position, forecast));
        let micros =
            |time: Time| ((time.timestamp() - POSTGRES_EPOCH_SECONDS) * 1_000_000).to_be_bytes();

        self.buffer.extend(FIELDS.to_be_bytes());
        self.field(Some(packed(place).to_be_bytes()));
        self.field(Some(micros(valid_time)));
        self.field(forecast.map(|forecast| micros(forecast.init_time)));
        self.field(Some((position as i32 + 1).to_be_bytes()));
        for value in
            forecast.map_or([None; 3], |f| [f.ensemble.hres(), f.ensemble.ctrl(), f.precip])
        {
            self.field(value.map(f32::to_be_bytes));
        }
        self.field(forecast.map(|forecast| forecast.lead.hours().to_be_bytes()));
        self.field(observation.map(|seen| i16::from(seen.report.code()).to_be_bytes()));
        let members = forecast.map_or(&[][..], |forecast| forecast.ensemble.member_slots());
        self.buffer.extend((4 * members.len() as i32).to_be_bytes());
        members.iter().for_each(|cover| self.buffer.extend(cover.to_le_bytes()));
        let predictors = forecast
            .map(|forecast| &forecast.predictors)
            .filter(|predictors| !predictors.is_empty());
        let mut jsonb = None;
        if let Some(predictors) = predictors {
            // Binary jsonb is a version byte and the text.
            serde_json::to_writer(jsonb.insert(vec![1]), &predictors.to_map())?;
        }
        self.field(jsonb);
        Ok(())
    }

    pub fn finish(&mut self) {
        self.buffer.extend((-1i16).to_be_bytes());
    }

    fn field(&mut self, value: Option<impl AsRef<[u8]>>) {
        let bytes = value.as_ref().map(AsRef::as_ref);
        self.buffer.extend(bytes.map_or(-1, |bytes| bytes.len() as i32).to_be_bytes());
        self.buffer.extend_from_slice(bytes.unwrap_or_default());
    }

    fn note(&mut self, position: usize, forecast: &Forecast) {
        self.forecasts += 1;
        let station = &mut self.stations[position];
        let (valid, run) = (forecast.valid_time(), forecast.init_time);
        let [first, last, last_run] = station.span.unwrap_or([valid, valid, run]);
        station.span = Some([first.min(valid), last.max(valid), last_run.max(run)]);
        match station.latest_runs.binary_search_by_key(&forecast.lead, |(lead, _)| *lead) {
            Ok(found) => {
                self.may_repeat_forecasts |=
                    std::mem::replace(&mut station.latest_runs[found].1, run) >= run
            }
            Err(gap) => station.latest_runs.insert(gap, (forecast.lead, run)),
        }
    }
}
