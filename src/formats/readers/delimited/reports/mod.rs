//! Archives with one coded report to a row, known by their headers.

mod ghcnh;
mod iem;
mod isd;

use std::collections::HashMap;

use csv::StringRecord;
use oktacast_science::domain::{Observation, OktaKind, SkyReport, Station, Time};

use super::{body::Body, header::Header};
use crate::{
    Fault, Input, ReadError, Subject,
    records::{
        collector::Collector,
        hourly::{Handling, Hourly, Report},
        station_ids::{StationAlias, station_id},
    },
    rows::{Cell, Conventions, station_name},
    spreadsheet,
};

const TABLES: [ReportTable; 4] = [iem::WITH_REPORTS, iem::WITH_LAYERS, isd::TABLE, ghcnh::TABLE];

pub struct ReportTable {
    format: &'static str,
    /// For each column that it must have, that column's names.
    needs: &'static [&'static [&'static str]],
    handling: Handling,
    caveat: Option<&'static str>,
    decode: fn(&mut Row<'_>) -> Result<Decoded, Box<Fault>>,
}

struct Decoded {
    id: String,
    time: Time,
    sky: Option<(SkyReport, OktaKind)>,
    is_special: bool,
    is_correction: bool,
}

struct Row<'a> {
    columns: &'a HashMap<&'a str, usize>,
    cells: Vec<&'a str>,
    conventions: &'a mut Conventions,
}

impl<'a> Row<'a> {
    /// The first of these columns that has a value. IEM writes M for none.
    fn text(&self, names: &[&str]) -> Option<&'a str> {
        let cells = names.iter().filter_map(|name| self.cells.get(*self.columns.get(name)?));
        cells
            .map(|cell| spreadsheet::from_cell(cell).trim())
            .find(|&cell| !cell.is_empty() && cell != "M")
    }

    fn needed(&self, names: &[&str]) -> Result<&'a str, Box<Fault>> {
        self.text(names).ok_or_else(|| {
            Fault::new("the value is blank", "download the file again").in_field(names[0])
        })
    }

    fn time(&mut self, names: &[&str]) -> Result<Time, Box<Fault>> {
        let cell = Cell::text(self.needed(names)?);
        let time = self
            .conventions
            .time(&cell)
            .and_then(|time| time.ok_or_else(|| cell.not_a("a date and time")));
        time.map_err(|fault| fault.in_field(names[0]))
    }

    /// The name and position that the row gives for its station. Invalid values are ignored.
    fn details(&mut self, station: Station) -> Station {
        let mut number = |names: &[&str], low: f64, high: f64| {
            let number = self.conventions.number(&Cell::text(self.text(names)?)).ok()??;
            (low..=high).contains(&number).then_some(number)
        };
        let (north, east) = (
            number(&["latitude", "lat"], -90.0, 90.0),
            number(&["longitude", "lon"], -180.0, 180.0),
        );
        let ((latitude, longitude), elevation) =
            (north.zip(east).unzip(), number(&["elevation"], -500.0, 9000.0));
        let name = self
            .text(&["name", "station_name"])
            .and_then(|name| station_name(&Cell::text(name)).ok());
        Station { name, latitude, longitude, elevation, ..station }
    }
}

impl ReportTable {
    /// By the normalized header. A table with oktas of its own is an ordinary one.
    pub fn of(names: &[String]) -> Option<&'static Self> {
        let has = |wanted: &[&str]| names.iter().any(|name| wanted.contains(&name.as_str()));
        TABLES
            .iter()
            .find(|table| table.needs.iter().all(|column| has(column)) && !has(&["okta", "oktas"]))
    }

    pub fn read(
        &self,
        input: &Input,
        header: &Header,
        collector: &mut Collector<'_>,
    ) -> Result<(), ReadError> {
        collector.note_format(self.format, Subject::Observations)?;
        self.caveat.into_iter().for_each(|caveat| collector.warn(caveat.into()));
        let columns = header.names.iter().map(String::as_str).zip(0..).collect();
        let (mut conventions, mut hourly) =
            (Conventions::new(input, collector), Hourly::new(self.handling));
        let mut alias = StationAlias::new(collector.options, &mut collector.reading.option_usage)?;
        let (mut body, mut record) =
            (Body::new(input, header, header.offset + 1, collector)?, StringRecord::new());
        while let Some(line) = body.next(&mut record)? {
            let location = collector.location(line);
            if record.iter().filter(|cell| !cell.trim().is_empty()).count() == 1 {
                collector.omit("row", "of a single cell").named(&format!("row {line}"));
                continue;
            }
            let decoded = body.cells(&record).and_then(|cells| {
                let mut row = Row {
                    columns: &columns,
                    cells: cells.collect(),
                    conventions: &mut conventions,
                };
                let decoded = (self.decode)(&mut row)?;
                Ok((row.details(Station::unlocated(station_id(&decoded.id)?)), decoded))
            });
            match decoded {
                Err(fault) => collector.reject(location, fault)?,
                Ok((station, Decoded { sky: None, .. })) => {
                    collector.omit("report", "without cloud cover").named(station.id.as_str())
                }
                Ok((
                    station,
                    Decoded { time, sky: Some((report, kind)), is_special, is_correction, .. },
                )) => {
                    let (id, seen) = (
                        alias.apply(station.id.clone()).map_err(|fault| fault.in_row(line))?,
                        Observation { valid_time: time, report, kind },
                    );
                    hourly.add(
                        id.clone(),
                        Report { location, seen, is_special, is_correction },
                        collector,
                    )?;
                    if station.name.is_some() || station.position().is_some() {
                        collector.accept_station_details(location, Station { id, ..station })?;
                    }
                }
            }
        }
        body.finish(collector);
        conventions.finish(collector);
        hourly.flush(collector)
    }
}
