//! Open-Meteo's CSV: a table of places, and below it one for each time step that was asked for.

use std::collections::BTreeMap;

use csv::StringRecord;
use oktacast_science::domain::{Position, rfc3339};
use serde_json::{Map, Value, json};

use super::{OpenMeteo, Reply, no_hours, series::parse_key};
use crate::{
    Fault, Input, ReadError,
    bytes::{start::FileStart, text},
    fault::OverLimit,
    fields::Element,
    readers::{
        Format,
        delimited::{Body, Header},
    },
    records::collector::Collector,
    rows::{Cell, Conventions},
};

const MAX_VALUES: usize = 4_000_000;
const OFFSET: &str = "utc_offset_seconds";

pub struct CsvExport;

impl Format for CsvExport {
    fn recognizes(&self, start: &FileStart<'_>) -> Result<bool, ReadError> {
        Ok(places_header(start.text()?).is_some())
    }

    fn read(&mut self, input: &Input, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        let header =
            places_header(&text::head(input, &collector.decoding)?).ok_or_else(no_hours)?;
        let (mut body, mut record) =
            (Body::new(input, &header, header.offset + 1, collector)?, StringRecord::new());
        let mut tables = Tables {
            conventions: Conventions::new(input, collector),
            places: Vec::new(),
            current: None,
            hourly: None,
            values: 0,
        };
        while let Some(line) = body.next(&mut record)? {
            let cells: Vec<&str> = record.iter().map(str::trim).collect();
            if cells.iter().take(2).any(|cell| cell.eq_ignore_ascii_case("time")) {
                tables.end_table(collector);
                tables.current = Some(Table::new(&cells));
            } else if let Err(fault) = tables.take(line, &cells, &header) {
                collector.reject(collector.location(line), fault)?;
            }
            if tables.values > MAX_VALUES {
                return Err(
                    OverLimit(format!("the export has more than {MAX_VALUES} values")).into()
                );
            }
        }
        tables.end_table(collector);
        tables.emit(collector)
    }
}

fn places_header(head: &str) -> Option<Header> {
    let is_there = head
        .lines()
        .take(20)
        .any(|line| line.to_ascii_lowercase().replace(' ', "_").contains(OFFSET));
    let header = is_there.then(|| Header::first_with(head, OFFSET))??;
    (!header.names.iter().any(|name| name == "station")).then_some(header)
}

struct Tables {
    conventions: Conventions,
    /// Each with its `location_id`, which a single place goes without, and its offset.
    places: Vec<(String, Option<Position>, i64)>,
    current: Option<Table>,
    /// The last one with cloud cover: current and quarter-hourly values come first.
    hourly: Option<Table>,
    values: usize,
}

struct Table {
    /// The variables, with their units.
    columns: Vec<(String, Option<String>)>,
    is_wanted: Vec<bool>,
    /// By `location_id`, the lines and each column's values.
    rows: BTreeMap<String, (Vec<u32>, Vec<Vec<Value>>)>,
}

impl Table {
    fn new(header: &[&str]) -> Self {
        let column = |cell: &&str| {
            let cell = cell.to_lowercase();
            let (name, unit) =
                cell.split_once('(').map_or((&cell[..], None), |(name, unit)| (name, Some(unit)));
            (name.trim().replace(' ', "_"), unit.map(|unit| unit.trim_end_matches(')').to_owned()))
        };
        let named = header.iter().rposition(|cell| !cell.is_empty()).map_or(0, |last| last + 1);
        let columns: Vec<_> = header[..named].iter().map(column).collect();
        Self {
            is_wanted: columns.iter().map(|(name, _)| parse_key(name).is_some()).collect(),
            columns,
            rows: BTreeMap::new(),
        }
    }
}

impl Tables {
    fn take(&mut self, line: u32, cells: &[&str], header: &Header) -> Result<(), Box<Fault>> {
        let Some(table) = &mut self.current else { return self.take_place(cells, header) };
        let (named, more) = cells.split_at(table.columns.len().min(cells.len()));
        if named.len() < table.columns.len() || more.iter().any(|cell| !cell.is_empty()) {
            let cause = format!(
                "the row has {} cells, and its header has {}",
                cells.len(),
                table.columns.len()
            );
            return Err(Fault::new(cause, "export it again"));
        }
        let mut values = Vec::new();
        for (column, (name, _)) in table.columns.iter().enumerate() {
            let cell = Cell::text(cells[column]);
            let value = match (name.as_str(), cells[column].parse::<i64>()) {
                ("time", Ok(unix)) if (9..=10).contains(&cells[column].len()) => Ok(json!(unix)),
                ("time", _) => self.conventions.time(&cell).map(|time| json!(time.map(rfc3339))),
                _ if table.is_wanted[column] => {
                    self.conventions.number(&cell).map(|number| json!(number))
                }
                _ => continue,
            };
            values.push((column, value.map_err(|fault| fault.in_field(name))?));
        }
        let place = if table.columns[0].0 == "location_id" { cells[0] } else { "" };
        let (lines, columns) = table.rows.entry(place.into()).or_insert_with(|| {
            self.values += table.columns.len();
            (Vec::new(), vec![Vec::new(); table.columns.len()])
        });
        self.values += values.len();
        lines.push(line);
        values.into_iter().for_each(|(column, value)| columns[column].push(value));
        Ok(())
    }

    fn take_place(&mut self, cells: &[&str], header: &Header) -> Result<(), Box<Fault>> {
        let cell = |name: &str| {
            header
                .names
                .iter()
                .position(|own| own == name)
                .and_then(|at| cells.get(at))
                .copied()
                .unwrap_or_default()
        };
        let mut number = |name: &str| {
            self.conventions.number(&Cell::text(cell(name))).map_err(|fault| fault.in_field(name))
        };
        let position = number("latitude")?.zip(number("longitude")?);
        let offset = number(OFFSET)?
            .ok_or_else(|| Cell::Blank.not_a("a number of seconds").in_field(OFFSET))?;
        self.places.push((
            cell("location_id").into(),
            position.map(|(latitude, longitude)| Position { latitude, longitude }),
            offset as i64,
        ));
        self.values += header.names.len();
        Ok(())
    }

    fn end_table(&mut self, collector: &mut Collector<'_>) {
        let is_cover = |(name, _): &(String, _)| {
            parse_key(name).is_some_and(|key| key.element == Element::Cloud(None))
        };
        let mut other = self.current.take();
        if other.as_ref().is_some_and(|table| table.columns.iter().any(is_cover)) {
            std::mem::swap(&mut other, &mut self.hourly);
        }
        let rows =
            other.iter().flat_map(|table| table.rows.values()).map(|(lines, _)| lines.len() as u64);
        collector.omit_many(
            rows.sum(),
            "row",
            "of tables other than the hourly one with cloud cover",
        );
    }

    fn emit(self, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        let no_cover =
            || Fault::new("the export holds no cloud cover", "ask for `hourly=cloud_cover`");
        let Table { columns, mut rows, .. } = self.hourly.ok_or_else(no_cover)?;
        let units = Value::from_iter(columns.iter().cloned());
        let mut open_meteo = OpenMeteo::default();
        for (id, position, offset_seconds) in self.places {
            let (lines, values) = rows.remove(&id).ok_or_else(no_hours)?;
            let named = columns.iter().zip(values).filter(|((name, _), _)| name != "location_id");
            let hourly: Map<_, _> =
                named.map(|((name, _), values)| (name.clone(), Value::Array(values))).collect();
            let row_of = &|index: usize| lines[index];
            open_meteo.read(
                &Reply { position, offset_seconds, hourly: &hourly, units: &units, row_of },
                collector,
            )?;
        }
        if let Some((lines, _)) = rows.values().next() {
            return Err(Fault::new(
                "the row belongs to none of the places listed above it",
                "export it again",
            )
            .in_row(lines[0])
            .into());
        }
        self.conventions.finish(collector);
        Ok(open_meteo.finish(collector)?)
    }
}
