//! Input files as an archive, sorted by station into a temporary file so that size does not matter.

use std::{collections::BTreeMap, fs::File, io::Write, os::unix::fs::FileExt};

use anyhow::Context;
use oktacast_science::{
    domain::{
        Archive, Forecast, Observation, OktaKind, Station, StationHistory, StationId, Time, Window,
    },
    instruments::{Measurement, Truth, TruthSettings, hourly_means},
};
use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use crate::{
    Fault, Input, Rank, ReadError, ReadOptions, Reader, Reading, Record, RowLocation, Subject,
    records::precedence::not_outranked,
};

const BUFFERED_BYTES: usize = 4 << 20;

#[derive(Serialize, Deserialize)]
struct Row {
    location: RowLocation,
    forecast: Option<Forecast>,
    observation: Option<Observation>,
    rank: Option<Rank>,
    measurement: Option<Measurement>,
}

#[derive(Default)]
struct StationRows {
    details: Option<Station>,
    has_forecasts: bool,
    truth: Truth,
    buffer: Vec<u8>,
    /// Offsets and lengths in the file.
    blocks: Vec<(u64, usize)>,
}

pub struct FileArchive {
    file: File,
    written: u64,
    buffered: usize,
    by_station: BTreeMap<StationId, StationRows>,
    stations: Vec<StationId>,
    span: Option<(Time, Time)>,
    settings: TruthSettings,
}

/// A station's rows with each key once, and the pairs of rows that share a key and differ.
struct Distinct<T> {
    values: Vec<T>,
    conflicts: Vec<([RowLocation; 2], T)>,
}

impl FileArchive {
    /// `stations` are those of other files, at which grids are read too.
    pub fn read(
        inputs: Vec<Input>,
        options: &ReadOptions,
        stations: &[Station],
    ) -> Result<(Self, Reading), ReadError> {
        let file = tempfile::tempfile().context("cannot make a temporary file")?;
        let mut archive = Self {
            file,
            written: 0,
            buffered: 0,
            by_station: BTreeMap::new(),
            stations: Vec::new(),
            span: None,
            settings: TruthSettings {
                sensor_scale: options.sensor_scale()?,
                ..TruthSettings::default()
            },
        };
        let reader = Reader {
            subject: Subject::Anything,
            options,
            stored_stations: &|| Ok(stations.to_vec()),
        };
        let mut reading =
            reader.read(inputs, &mut |location, record| archive.add(location, record))?;
        archive.flush()?;
        for station in stations {
            if let Some(own) = archive
                .by_station
                .get_mut(&station.id)
                .filter(|own| own.truth.kind() == OktaKind::Sunlight)
            {
                own.details.get_or_insert_with(|| station.clone());
            }
        }
        archive.stations = archive
            .by_station
            .iter()
            .filter(|(_, own)| own.has_forecasts)
            .map(|(id, _)| id.clone())
            .collect();

        let conflicts = archive
            .by_station
            .par_iter()
            .filter(|(_, own)| own.has_forecasts || archive.stations.is_empty())
            .map(|(station, _)| archive.conflicts(station, &reading));
        let mut conflicts = conflicts.collect::<anyhow::Result<Vec<_>>>()?.concat();
        conflicts.sort_by_key(|fault| fault.row);
        reading.settle(conflicts, options)?;
        Ok((archive, reading))
    }

    /// Those that the files describe.
    pub fn described_stations(&self) -> Vec<Station> {
        self.by_station.values().filter_map(|own| own.details.clone()).collect()
    }

    fn add(&mut self, location: RowLocation, record: Record) -> anyhow::Result<()> {
        let own = self.by_station.entry(record.station().clone()).or_default();
        let (observation, rank) = (record.observation(), record.rank());
        let measurement = record.measurement();
        own.truth = Truth { settings: self.settings, held: own.truth.held.with(record.kind()) };
        let forecast = match record {
            Record::Station(station) => {
                own.details = Some(station);
                return Ok(());
            }
            Record::Observation(..) | Record::Measurement(..) => None,
            Record::Forecast(_, forecast, _) => Some(forecast),
        };
        if let Some(time) = forecast.as_ref().map(Forecast::valid_time) {
            own.has_forecasts = true;
            let (first, last) = self.span.unwrap_or((time, time));
            self.span = Some((first.min(time), last.max(time)));
        }
        let before = own.buffer.len();
        own.buffer = postcard::to_extend(
            &Row { location, forecast, observation, rank, measurement },
            std::mem::take(&mut own.buffer),
        )?;
        self.buffered += own.buffer.len() - before;
        if self.buffered >= BUFFERED_BYTES { self.flush() } else { Ok(()) }
    }

    fn flush(&mut self) -> anyhow::Result<()> {
        for own in self.by_station.values_mut().filter(|own| !own.buffer.is_empty()) {
            let block = std::mem::take(&mut own.buffer);
            self.file.write_all(&block).context("cannot write a temporary file")?;
            own.blocks.push((self.written, block.len()));
            self.written += block.len() as u64;
        }
        self.buffered = 0;
        Ok(())
    }

    fn rows(
        &self,
        station: &StationId,
    ) -> anyhow::Result<(Distinct<Forecast>, Distinct<Observation>, Vec<Measurement>)> {
        let (mut forecasts, mut observations, mut block) = (Vec::new(), Vec::new(), Vec::new());
        let mut measurements = Vec::new();
        for &(offset, length) in
            self.by_station.get(station).into_iter().flat_map(|own| &own.blocks)
        {
            block.resize(length, 0);
            self.file.read_exact_at(&mut block, offset)?;
            let mut rest = block.as_slice();
            while !rest.is_empty() {
                let row: Row;
                (row, rest) = postcard::take_from_bytes(rest)?;
                forecasts.extend(row.forecast.map(|forecast| (row.location, forecast)));
                observations.extend(row.observation.map(|seen| (row.location, seen, row.rank)));
                measurements.extend(row.measurement);
            }
        }
        Ok((
            distinct(forecasts, |forecast| (forecast.init_time, forecast.lead)),
            distinct(highest_ranking(observations), |seen| (seen.valid_time, seen.kind)),
            hourly_means(measurements),
        ))
    }

    fn conflicts(&self, station: &StationId, reading: &Reading) -> anyhow::Result<Vec<Fault>> {
        let (forecasts, observations, _) = self.rows(station)?;
        let forecasts = forecasts
            .conflicts
            .into_iter()
            .map(|(locations, f)| (locations, f.init_time, Some(f.lead.hours())));
        let observations = observations
            .conflicts
            .into_iter()
            .map(|(locations, seen)| (locations, seen.valid_time, None));
        Ok(forecasts
            .chain(observations)
            .map(|(locations, time, lead)| reading.key_conflict(locations, station, time, lead))
            .collect())
    }
}

fn highest_ranking(
    mut rows: Vec<(RowLocation, Observation, Option<Rank>)>,
) -> Vec<(RowLocation, Observation)> {
    let key = |seen: &Observation| (seen.valid_time, seen.kind);
    rows.sort_by_key(|(_, seen, _)| key(seen));
    let at_each_time = rows
        .chunk_by(|a, b| key(&a.1) == key(&b.1))
        .flat_map(|rivals| not_outranked(rivals, |&(.., rank)| rank));
    at_each_time.map(|&(location, seen, _)| (location, seen)).collect()
}

/// Nothing says which of two different rows is right, so neither is kept.
fn distinct<T: PartialEq, K: Ord>(
    mut rows: Vec<(RowLocation, T)>,
    key: impl Fn(&T) -> K,
) -> Distinct<T> {
    rows.sort_by_key(|(_, value)| key(value));
    let mut result = Distinct { values: Vec::with_capacity(rows.len()), conflicts: Vec::new() };
    let mut rows = rows.into_iter().peekable();
    while let Some((first, value)) = rows.next() {
        let mut differing = None;
        while let Some((location, other)) = rows.next_if(|(_, other)| key(other) == key(&value)) {
            differing = differing.or((other != value).then_some(location));
        }
        match differing {
            Some(second) => result.conflicts.push(([first, second], value)),
            None => result.values.push(value),
        }
    }
    result
}

impl Archive for FileArchive {
    fn stations(&self) -> &[StationId] {
        &self.stations
    }

    fn span(&self) -> Option<(Time, Time)> {
        self.span
    }

    fn forecasts(&self, station: &StationId, _: Window) -> anyhow::Result<Vec<Forecast>> {
        Ok(self.rows(station)?.0.values)
    }

    fn has_sunlight(&self) -> bool {
        self.by_station.values().any(|own| own.truth.kind() == OktaKind::Sunlight)
    }

    fn history(&self, station: &StationId, _: Window) -> anyhow::Result<StationHistory> {
        let (forecasts, reports, hours) = self.rows(station)?;
        let own = self.by_station.get(station);
        let details = own
            .and_then(|own| own.details.clone())
            .unwrap_or_else(|| Station::unlocated(station.clone()));
        let truth = own.map(|own| own.truth).unwrap_or_default();
        let (sunlight, readings): (Vec<_>, Vec<_>) =
            hours.into_iter().partition(|hour| hour.kind == OktaKind::Sunlight);
        anyhow::ensure!(
            readings.is_empty()
                || truth.kind() != OktaKind::Sensor
                || truth.settings.sensor_scale.is_some(),
            "station `{station}` has a sensor's readings; give `--clear-at` and `--overcast-at`"
        );
        let instrument = truth.instrument(sunlight, details.position());
        let observations = match instrument.sunlight() {
            Some(record) => record.observations(Window::all_time()),
            None => {
                let scaled = readings.iter().filter_map(|&Measurement { time, kind, value }| {
                    Some(Observation {
                        valid_time: time,
                        kind,
                        report: truth.report(None, Some(value))?,
                    })
                });
                truth.select(scaled.chain(reports.values).collect())
            }
        };
        let forecasts = forecasts.values.iter().map(Forecast::summary).collect();
        Ok(StationHistory::new(details, forecasts, observations).with_instrument(instrument))
    }
}
