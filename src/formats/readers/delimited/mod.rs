//! CSV and its relatives.

mod header;
mod publishers;

use std::io::BufRead;

use csv::StringRecord;

use self::{
    header::{Header, cells_of, csv_reader},
    publishers::{Ids, Publisher},
};
use super::{Format, unsupported};
use crate::{
    Fault, Input, ReadError, ReadOptions, Subject,
    bytes::{
        input::Limited,
        start::Start,
        text::{self, MAX_LINE_BYTES, Text},
    },
    fault::excerpt,
    records::{effects::Setting, intake::Intake, station_ids::station_id},
    rows::{Cell, Columns, Conventions, Naming, Rows},
    spreadsheet,
};

pub struct Delimited;

impl Format for Delimited {
    fn recognizes(&self, start: &Start<'_>) -> Result<bool, ReadError> {
        Ok(!start.text()?.is_empty())
    }

    fn read(&mut self, input: &Input, intake: &mut Intake<'_>) -> Result<(), ReadError> {
        let head = text::head(input, &intake.decoding)?;
        let naming = Naming::new(intake.options)?;
        let header = Header::find(&head, &naming)
            .map_err(|fault| unsupported::refuse_binary(&head).err().unwrap_or(fault))?;
        let publisher = Publisher::of(&header.cells);
        let mut skipped_lines = header.offset + 1;

        let columns = if let Some(publisher) = publisher {
            skipped_lines += if publisher.ids == Ids::InHeader { 2 } else { 0 };
            publisher_columns(publisher, &header, &head, naming, intake)
        } else {
            intake.found("table", Subject::Anything)?;
            warn_of_titles(&head, &header, intake);
            Columns::new(header.cells.clone(), &naming, intake).map_err(ReadError::from)
        };
        let columns = columns.map_err(|error| in_row(error, header.offset as u32 + 1))?;

        let mut conventions = Conventions::new(input, intake);
        let sample = head.split_inclusive('\n').skip(skipped_lines).take(1000).collect::<String>();
        for record in
            csv_reader(sample.as_bytes(), header.separator).records().map_while(Result::ok)
        {
            let cells = cells_of(&record, header.separator).enumerate();
            cells
                .filter(|(column, _)| columns.is_measured(*column))
                .for_each(|(_, c)| conventions.preview(c.trim()));
        }

        let mut text = Text::new(input, &intake.decoding)?;
        for _ in 0..skipped_lines {
            text.skip_until(b'\n')?;
        }
        let table = Table { header: &header, columns: &columns, publisher, skipped_lines };
        table.read(text, Rows::new(intake, conventions))
    }
}

fn in_row(mut error: ReadError, row: u32) -> ReadError {
    if let ReadError::Refused(refusal) = &mut error {
        refusal.0.iter_mut().for_each(|fault| fault.row = fault.row.or(Some(row)));
    }
    error
}

fn warn_of_titles(head: &str, header: &Header, intake: &mut Intake<'_>) {
    let has_words =
        |line: &&str| line.chars().any(char::is_alphanumeric) && !line.starts_with("sep=");
    if let Some(title) = head.lines().take(header.offset).find(has_words) {
        let (line, title) = (header.offset + 1, excerpt(title));
        intake.warn(format!(
            "the header is on line {line}; what stands above it (`{title}`) was not read"
        ));
    }
}

fn publisher_columns(
    publisher: &Publisher,
    header: &Header,
    head: &str,
    naming: Naming,
    intake: &mut Intake<'_>,
) -> Result<Columns, ReadError> {
    intake.found(publisher.format, publisher.holds)?;
    let in_header = head.lines().nth(header.offset + 1).filter(|_| publisher.ids == Ids::InHeader);
    let in_header = in_header.and_then(|line| line.split(char::from(header.separator)).next());
    let station =
        intake.options.given_station()?.map(Ok).or(in_header.map(station_id)).transpose()?;
    intake.reading.effects.obey_if(Setting::Station, publisher.ids != Ids::AsWritten);
    // The publisher fixes the units and the subject, whatever the upload says.
    let options = ReadOptions {
        station: station.map(|station| station.to_string()),
        okta_unit: Some(publisher.okta_unit),
        ..ReadOptions::default()
    };
    let naming = naming.for_publisher(publisher.names);
    Ok(Columns::with(
        header.cells.clone(),
        &naming,
        publisher.holds,
        &options,
        &mut intake.reading,
    )?)
}

struct Table<'a> {
    header: &'a Header,
    columns: &'a Columns,
    publisher: Option<&'a Publisher>,
    skipped_lines: usize,
}

impl Table<'_> {
    fn read(&self, text: Text, mut rows: Rows<'_, '_>) -> Result<(), ReadError> {
        let text = Limited::new(text, MAX_LINE_BYTES, "a row (is a quote left open?) takes");
        let mut reader = csv_reader(text, self.header.separator);
        let (mut record, mut last) = (StringRecord::new(), None);
        while reader.read_record(&mut record).map_err(unreadable)? {
            reader.get_mut().reset();
            // From the record's end, since its start lies before any blank lines.
            let inner_lines = record.as_slice().bytes().filter(|&byte| byte == b'\n').count();
            let line = (self.skipped_lines + reader.position().line() as usize)
                .saturating_sub(1 + inner_lines);
            let line = u32::try_from(line.max(self.skipped_lines + 1)).unwrap_or(u32::MAX);
            if self.holds_no_data(&record) {
                continue;
            }
            if self.publisher.is_some_and(|publisher| publisher.last_row_only) {
                last = Some((line, record.clone()));
            } else {
                self.take(line, &record, &mut rows)?;
            }
        }
        if let Some((line, record)) = last {
            self.take(line, &record, &mut rows)?;
        }
        rows.finish()
    }

    /// An empty row, a comment, or the header again, as in files that were joined.
    fn holds_no_data(&self, record: &StringRecord) -> bool {
        let trimmed = |cell| {
            str::trim_matches(cell, |c: char| c.is_whitespace() || "\u{1a}\u{feff}".contains(c))
        };
        let cells = cells_of(record, self.header.separator).map(trimmed);
        let mut filled = cells.clone().filter(|cell| !cell.is_empty());
        match filled.next() {
            None => true,
            Some(first) if first.starts_with('#') => record.len() != self.columns.len(),
            Some(_) => cells.eq(self.header.cells.iter().map(String::as_str)),
        }
    }

    fn take(
        &self,
        line: u32,
        record: &StringRecord,
        rows: &mut Rows<'_, '_>,
    ) -> Result<(), ReadError> {
        let cells = cells_of(record, self.header.separator);
        if let Some(fault) = self.misfit(cells.clone(), rows.intake) {
            return rows.intake.reject(rows.intake.place(line), fault);
        }
        let station_column = self.columns.station_column();
        let replaced =
            self.publisher.filter(|publisher| publisher.ids == Ids::ZeroPadded).map(|_| {
                let written =
                    station_column.and_then(|column| record.get(column)).unwrap_or_default();
                self.columns
                    .station
                    .as_ref()
                    .map_or(format!("{:0>5}", written.trim()), |id| id.to_string())
            });
        let cells = cells.enumerate().map(|(column, cell)| match &replaced {
            Some(station) if Some(column) == station_column => Cell::text(station),
            _ => Cell::text(spreadsheet::from_cell(cell)),
        });
        rows.take(line, self.columns, cells)
    }

    /// The fault of a row whose cells do not line up with the header.
    fn misfit<'c>(
        &self,
        cells: impl Iterator<Item = &'c str>,
        intake: &mut Intake<'_>,
    ) -> Option<Box<Fault>> {
        let named =
            self.header.cells.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        let (mut count, mut overflows) = (0, false);
        for (column, cell) in cells.enumerate() {
            count += 1;
            match self.header.cells.get(column) {
                Some(name) if !name.is_empty() => {}
                _ if cell.trim().is_empty() => {}
                Some(_) => {
                    intake.warn(format!("column {} has no name and was not read", column + 1))
                }
                None => overflows = true,
            }
        }
        (overflows || count < named).then(|| {
            Fault::new(
                format!("the row has {count} cells, and the header has {}", self.header.cells.len()),
                "give every column a cell, and quote cells that hold the separator, such as decimal commas",
            )
        })
    }
}

fn unreadable(error: csv::Error) -> ReadError {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error.into(),
        other => {
            Fault::new(format!("the table cannot be read ({other:?})"), "save it as UTF-8 CSV")
                .into()
        }
    }
}
