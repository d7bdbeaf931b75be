//! Every record passes through here on its way to the sink. It collects counts, faults and warnings.

use std::collections::{BTreeMap, HashMap, HashSet};

use encoding_rs::Encoding;
use oktacast_science::domain::{Position, SkyReport, Station, StationId};

use super::{
    omissions::{Omission, Omissions},
    option_usage::ReadOption,
    plausibility::Plausibility,
    station_ids::{folded_id, similar_id_warning},
    units::Units,
};
use crate::{
    Fault, Input, MAX_LISTED_FAULTS, ReadError, ReadOptions, Reading, Record, Refusal, RowLocation,
    Subject,
    bytes::text::TextDecoding,
    fault::{OverLimit, excerpt},
};

pub const MAX_STATIONS: usize = 200_000;
pub const NEAR_KM: f64 = 40.0;
const PREVIEW_RECORDS: usize = 5;

/// Takes each record as it is read.
pub type Sink<'a> = dyn FnMut(RowLocation, Record) -> anyhow::Result<()> + 'a;

pub struct Collector<'a> {
    pub subject: Subject,
    pub options: &'a ReadOptions,
    pub decoding: TextDecoding,
    pub units: Units,
    pub reading: Reading,
    omissions: Omissions,
    plausibility: Plausibility,
    has_forecasts: bool,
    stored_stations: &'a dyn Fn() -> anyhow::Result<Vec<Station>>,
    sink: &'a mut Sink<'a>,
    faults: Vec<Fault>,
    stations: HashSet<StationId>,
    kept_in_place: HashSet<StationId>,
    similar_ids: HashMap<String, StationId>,
    described: HashMap<StationId, (RowLocation, Station)>,
    /// Loaded on demand, and kept up to date from then on.
    positions: Option<BTreeMap<StationId, Position>>,
}

impl<'a> Collector<'a> {
    pub fn new(
        subject: Subject,
        options: &'a ReadOptions,
        stored_stations: &'a dyn Fn() -> anyhow::Result<Vec<Station>>,
        sink: &'a mut Sink<'_>,
    ) -> Result<Self, ReadError> {
        let code_page = |label: &String| {
            let cause = format!("`{}` is not a known encoding", excerpt(label));
            let unknown = Fault::new(cause, "use a name such as windows-1250 or iso-8859-2");
            Encoding::for_label_no_replacement(label.as_bytes()).ok_or(unknown.in_field("encoding"))
        };
        options.sensor_scale()?;
        let stated = options.encoding.as_ref().map(code_page).transpose()?;
        Ok(Self {
            subject,
            options,
            decoding: TextDecoding { stated, ..TextDecoding::default() },
            units: Units::default(),
            reading: Reading::default(),
            omissions: Omissions::default(),
            plausibility: Plausibility::default(),
            has_forecasts: false,
            stored_stations,
            sink,
            faults: Vec::new(),
            stations: HashSet::new(),
            kept_in_place: HashSet::new(),
            similar_ids: HashMap::new(),
            described: HashMap::new(),
            positions: None,
        })
    }

    pub fn begin_file(&mut self, input: &Input) {
        self.units.begin_file();
        self.reading.files.push(input.name.clone());
    }

    pub fn location(&self, row: u32) -> RowLocation {
        RowLocation { file: self.reading.files.len().saturating_sub(1) as u32, row }
    }

    /// Notes the format of a file, and refuses it if it `holds` something other than is wanted.
    pub fn note_format(&mut self, format: &'static str, holds: Subject) -> Result<(), ReadError> {
        self.reading.formats.insert(format.into());
        let route = match (holds, self.subject) {
            (Subject::Forecasts, Subject::Observations | Subject::Stations) => "forecasts",
            (Subject::Observations, Subject::Pairs | Subject::Forecasts | Subject::Stations) => {
                "observations"
            }
            _ => return Ok(()),
        };
        let cause = format!("this is {format}, which holds {route}");
        Err(Fault::new(cause, format!("post it to /v1/{route}, or use `oktacast import`")).into())
    }

    /// The stations with a position: those stored, and those this upload has given.
    pub fn positions(&mut self) -> Result<&BTreeMap<StationId, Position>, ReadError> {
        let positions = match self.positions.take() {
            Some(positions) => positions,
            None => {
                let given = self.described.values().map(|(_, station)| station.clone());
                let all = (self.stored_stations)()?.into_iter().chain(given);
                all.filter_map(|station| Some((station.id.clone(), station.position()?))).collect()
            }
        };
        Ok(self.positions.insert(positions))
    }

    /// The station that a grid cell stands for, which in a global ensemble may lie some way off.
    pub fn station_near(&mut self, cell: Position) -> Result<Option<(StationId, f64)>, ReadError> {
        let in_band =
            self.positions()?.iter().filter(|(_, own)| (own.latitude - cell.latitude).abs() < 1.0);
        let near = in_band
            .map(|(id, own)| (id, cell.kilometres_to(*own)))
            .filter(|(_, km)| *km <= NEAR_KM);
        Ok(near.min_by(|a, b| a.1.total_cmp(&b.1)).map(|(id, km)| (id.clone(), km)))
    }

    pub fn warn(&mut self, warning: String) {
        self.reading.warn_capped(warning);
    }

    /// Notes that an option had an effect.
    pub fn mark_used(&mut self, option: ReadOption) {
        self.reading.option_usage.mark_used(option);
    }

    /// Counts one thing that is not passed on, as [`Omissions::add`] words it.
    pub fn omit(&mut self, noun: &'static str, why: &str) -> &mut Omission {
        self.omit_many(1, noun, why)
    }

    pub fn omit_many(&mut self, count: u64, noun: &'static str, why: &str) -> &mut Omission {
        self.omissions.add(count, noun, why)
    }

    /// Takes a bad row. The error ends the reading once enough faults are known.
    pub fn reject(&mut self, location: RowLocation, fault: Box<Fault>) -> Result<(), ReadError> {
        let mut fault = *self.reading.placed(fault, location);
        // A cause quotes the offending cell, whose letters a wrong guess may have garbled.
        let quotes_non_ascii = !fault.cause.is_ascii();
        if self.decoding.guessed.get() && quotes_non_ascii {
            fault.hint += "; the file is not UTF-8, so it may also need `encoding=`";
        }
        if self.options.skip_bad_rows {
            self.reading.skip(fault);
        } else {
            self.faults.push(fault);
        }
        if self.faults.len() == MAX_LISTED_FAULTS {
            return Err(ReadError::Refused(Refusal(std::mem::take(&mut self.faults))));
        }
        Ok(())
    }

    pub fn accept(&mut self, location: RowLocation, mut record: Record) -> Result<(), ReadError> {
        self.reading.rows += 1;
        match &mut record {
            Record::Station(station) => match self.described.get(&station.id) {
                Some((_, earlier)) if earlier == station => return Ok(()),
                Some(&(earlier, _)) => {
                    let what = format!("station `{}`", station.id);
                    let conflict = self.reading.conflict(earlier, location, &what);
                    return self.reject(location, Box::new(conflict));
                }
                None => {
                    drop(self.described.insert(station.id.clone(), (location, station.clone())))
                }
            },
            Record::Forecast(_, forecast, _) => {
                self.has_forecasts = true;
                if forecast.precip.is_some() && forecast.precip_hours.is_none() {
                    forecast.precip_hours = self.options.precip_hours;
                    self.reading.option_usage.mark_used(ReadOption::PrecipHours);
                }
                self.reading.count_precip(forecast);
                self.plausibility.check(forecast);
            }
            Record::Observation(..) | Record::Measurement(..) => {}
        }
        if record.observation().is_some_and(|seen| seen.report == SkyReport::Obscured) {
            self.reading.obscured += 1;
        }
        // Requests for predictions have no dry run.
        if self.subject != Subject::Forecasts && self.reading.preview.len() < PREVIEW_RECORDS {
            self.reading.preview.push(record.to_json());
        }
        self.emit(location, record)
    }

    /// Takes an instrument's value from a row that has already been counted.
    pub fn accept_beside(
        &mut self,
        location: RowLocation,
        record: Record,
    ) -> Result<(), ReadError> {
        self.accept(location, record)?;
        self.reading.rows -= 1;
        Ok(())
    }

    /// Takes a station's name or position from a row about something else. The first such row counts.
    pub fn accept_station_details(
        &mut self,
        location: RowLocation,
        station: Station,
    ) -> Result<(), ReadError> {
        if self.described.contains_key(&station.id) {
            return Ok(());
        }
        self.described.insert(station.id.clone(), (location, station.clone()));
        self.emit(location, Record::Station(station))
    }

    /// Like [`Self::accept_station_details`], for a position that may be a grid point's, and so moves no station.
    pub fn accept_grid_point(
        &mut self,
        location: RowLocation,
        station: Station,
    ) -> Result<(), ReadError> {
        let own = self.positions()?.get(&station.id).copied();
        let Some((own, point)) = own.zip(station.position()) else {
            return self.accept_station_details(location, station);
        };
        let km = own.kilometres_to(point);
        if self.kept_in_place.insert(station.id.clone()) && km >= 0.1 {
            self.warn(format!(
                "station `{}` is not moved to the position in the file, {km:.1} km away, which was taken for a grid point's",
                station.id
            ));
        }
        Ok(())
    }

    fn emit(&mut self, location: RowLocation, record: Record) -> Result<(), ReadError> {
        let id = record.station();
        if let (Some(positions), Record::Station(station)) = (&mut self.positions, &record) {
            positions.extend(station.position().map(|position| (id.clone(), position)));
        }
        if !self.stations.contains(id) {
            self.stations.insert(id.clone());
            if self.stations.len() > MAX_STATIONS {
                return Err(
                    OverLimit(format!("the input has more than {MAX_STATIONS} stations")).into()
                );
            }
            if let Some(similar) = self.similar_ids.insert(folded_id(id.as_str()), id.clone()) {
                self.warn(similar_id_warning(id.as_str(), similar.as_str()));
            }
        }
        if self.faults.is_empty() {
            (self.sink)(location, record).map_err(ReadError::of_sink)?;
        }
        Ok(())
    }

    /// Names the current file in an error that ends the reading, after the faults found before it.
    pub fn name_file_in(&mut self, mut error: ReadError) -> ReadError {
        let file = self.reading.files.last().cloned().flatten();
        match &mut error {
            ReadError::Refused(Refusal(faults)) => {
                for fault in faults.iter_mut().filter(|fault| fault.file.is_none()) {
                    fault.file.clone_from(&file);
                }
                faults.splice(..0, self.faults.drain(..));
            }
            ReadError::TooLarge(fault) => fault.file = file,
            ReadError::Failed(_) => {}
        }
        error
    }

    pub fn finish(mut self) -> Result<Reading, ReadError> {
        if !self.faults.is_empty() {
            return Err(ReadError::Refused(Refusal(self.faults)));
        }
        if self.decoding.guessed.get() {
            self.reading.warn(
                "text that is not UTF-8 was read as windows-1252; if names look wrong, give the \
                 code page as `encoding=`"
                    .into(),
            );
        }
        self.reading.option_usage.mark_used_if(ReadOption::Merge, self.has_forecasts);
        let mut warnings = self.units.warnings(self.options.cloud_unit);
        warnings.extend(self.plausibility.warning());
        warnings.extend(self.omissions.warnings());
        warnings.extend(self.reading.option_usage.warnings(self.options));
        warnings.into_iter().for_each(|warning| self.reading.warn(warning));
        self.reading.clamped = self.units.clamped();
        Ok(self.reading)
    }
}
