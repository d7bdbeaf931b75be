//! Converts rows of named cells into records, for every tabular format.

mod builder;
mod cell;
mod cell_parser;
mod column_mapping;
mod columns;
mod date_time_parts;
mod measurements;
mod numbers;
mod role;
mod stated_units;
mod time_columns;

pub use cell::{Cell, Conventions};
pub use cell_parser::station_name;
pub use column_mapping::{ColumnMapping, report_unmapped};
pub use columns::Columns;
pub use role::{MAX_MEMBERS, Role, normalized};

use self::builder::{Finished, Row, RowBuilder};
use crate::{
    ReadError, RowLocation,
    records::{collector::Collector, members::ForecastAssembler, units::format_number},
};

/// A parsed value takes 16 times the bytes of `0,`, so values are counted before they are parsed.
pub const MAX_ROW_VALUES: usize = 20_000;

/// Reads the rows of one file.
pub struct Rows<'a, 'b> {
    pub collector: &'a mut Collector<'b>,
    pub conventions: Conventions,
    /// Forecasts that come one member to a row.
    assembler: ForecastAssembler,
}

impl<'a, 'b> Rows<'a, 'b> {
    pub fn new(collector: &'a mut Collector<'b>, conventions: Conventions) -> Self {
        Self { collector, conventions, assembler: ForecastAssembler::default() }
    }

    /// Takes one row, whose cells stand in the order of `columns`.
    pub fn take<'c>(
        &mut self,
        row: u32,
        columns: &Columns,
        cells: impl Iterator<Item = Cell<'c>>,
    ) -> Result<(), ReadError> {
        let location = self.collector.location(row);
        self.conventions.is_log = columns.is_log();
        let read =
            RowBuilder::read(columns, cells, &mut self.conventions, &mut self.collector.units);
        let Finished { row, details, measurements } =
            match read.and_then(|builder| builder.finish(columns, &mut self.conventions)) {
                Ok(finished) => finished,
                Err(fault) => return self.collector.reject(location, fault),
            };
        match details {
            Some(station) if columns.is_from_grid => {
                self.collector.accept_grid_point(location, station)?
            }
            Some(station) => self.collector.accept_station_details(location, station)?,
            None => {}
        }
        let mut measurements = measurements.into_iter();
        let row = match row {
            Row::NothingObserved(None) => measurements.next().map_or(row, Row::Whole),
            _ => row,
        };
        self.take_row(location, row, columns)?;
        measurements.try_for_each(|record| self.collector.accept_beside(location, record))
    }

    fn take_row(
        &mut self,
        location: RowLocation,
        row: Row,
        columns: &Columns,
    ) -> Result<(), ReadError> {
        match row {
            Row::RepeatedHour => {
                self.collector.omit("row", "in the hour that is repeated when summer time ends");
                Ok(())
            }
            Row::Whole(record) => self.collector.accept(location, record),
            Row::Member(part) => self.assembler.add(location, part, self.collector),
            Row::NothingObserved(Some(value)) => {
                self.collector
                    .omit("row", "with an impossible cloud cover, taken for missing")
                    .named(&format_number(value));
                Ok(())
            }
            Row::NothingObserved(None) => {
                self.collector.omit(
                    "row",
                    if columns.is_log() { "without a value" } else { "without cloud cover" },
                );
                Ok(())
            }
        }
    }

    pub fn finish(self) -> Result<(), ReadError> {
        self.conventions.finish(self.collector);
        self.assembler.finish(self.collector)
    }
}
