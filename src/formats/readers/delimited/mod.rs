//! CSV and its relatives.

mod body;
mod header;
mod publishers;
mod reports;
mod units_rows;

use csv::StringRecord;

pub use self::{body::Body, header::Header};
use self::{
    header::{cells_of, csv_reader, record_of},
    publishers::{IdLayout, Publisher},
    reports::ReportTable,
};
use super::{Format, unsupported};
use crate::{
    Input, ReadError, ReadOptions, Subject,
    bytes::{start::FileStart, text},
    fault::excerpt,
    options::{CloudUnit, DateOrder},
    records::{
        collector::Collector,
        option_usage::ReadOption,
        station_ids::{StationAlias, station_id},
    },
    rows::{Cell, ColumnMapping, Columns, Conventions, Rows},
    spreadsheet,
};

const MAX_CLOSING_LINES: usize = 20;

/// Whether a text is a table that can be read, whatever its cells hold.
pub fn has_header(head: &str) -> bool {
    let column_mapping = ColumnMapping::default();
    Header::find(head, &column_mapping).is_ok_and(|header| {
        header.is_publishers() || header.cells.iter().any(|cell| column_mapping.is_observed(cell))
    })
}

pub fn is_sure_table(head: &str, options: &ReadOptions) -> bool {
    let column_mapping = ColumnMapping::new(options).unwrap_or_default();
    Header::find(head, &column_mapping).is_ok_and(|header| header.is_sure(&column_mapping))
}

pub struct Delimited;

impl Format for Delimited {
    fn recognizes(&self, start: &FileStart<'_>) -> Result<bool, ReadError> {
        Ok(!start.text()?.is_empty())
    }

    fn read(&mut self, input: &Input, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        let head = text::head(input, &collector.decoding)?;
        let column_mapping = ColumnMapping::new(collector.options)?;
        let header = match Header::find(&head, &column_mapping) {
            // Workbooks have sheets of notes, in which a line may happen to be a column's name.
            found
                if input.sheets > 1
                    && !found.as_ref().is_ok_and(|header| header.is_sure(&column_mapping)) =>
            {
                collector
                    .omit("sheet", "without known columns")
                    .named(input.name.as_deref().unwrap_or_default());
                return Ok(());
            }
            found => {
                found.map_err(|fault| unsupported::refuse_unknown(&head).err().unwrap_or(fault))?
            }
        };
        if let Some(table) = ReportTable::of(&header.names) {
            return table.read(input, &header, collector);
        }
        let publisher = Publisher::of(&header.names);
        let mut skipped_lines = header.offset + 1;

        let columns = if let Some(publisher) = publisher {
            skipped_lines += if publisher.ids == IdLayout::InHeader { 2 } else { 0 };
            publisher_columns(publisher, &header, &head, column_mapping, collector)
        } else {
            collector.note_format("table", Subject::Anything)?;
            warn_of_titles(&head, &header, collector);
            let columns = Columns::new(header.cells.clone(), &column_mapping, collector);
            let check = |columns: Columns| {
                if input.sheets > 0 {
                    columns.check_for_workbook().map(|()| columns)
                } else {
                    Ok(columns)
                }
            };
            columns.and_then(check).map_err(ReadError::from)
        };
        let mut columns = columns.map_err(|error| in_row(error, header.offset as u32 + 1))?;
        let units = publisher.is_none().then(|| units_rows::below(&header, &head, &columns));
        for cells in units.unwrap_or_default() {
            skipped_lines += 1;
            collector.omit("row", "of units").named(&format!("row {skipped_lines}"));
            let stated = cells.iter().map(|cell| CloudUnit::stated(cell));
            columns.take_units(stated, collector.options, &mut collector.reading);
        }

        let mut conventions = Conventions::new(input, collector);
        if publisher.is_some_and(|publisher| publisher.ids == IdLayout::InTitle) {
            conventions.assume_date_order(DateOrder::Mdy);
        }
        let sample = head.split_inclusive('\n').skip(skipped_lines).take(1000).collect::<String>();
        for record in
            csv_reader(sample.as_bytes(), header.separator).records().map_while(Result::ok)
        {
            let cells = cells_of(&record, header.separator).enumerate();
            cells
                .filter(|(column, _)| columns.is_measured(*column))
                .for_each(|(_, c)| conventions.preview(c.trim()));
        }

        let mut body = Body::new(input, &header, skipped_lines, collector)?;
        let last_read = (0..header.cells.len()).rfind(|&column| columns.is_read(column));
        body.allow_short_rows(last_read.map_or(0, |last| last + 1));
        read_rows(body, &columns, publisher, Rows::new(collector, conventions))
    }
}

fn read_rows(
    mut body: Body<'_>,
    columns: &Columns,
    publisher: Option<&Publisher>,
    mut rows: Rows<'_, '_>,
) -> Result<(), ReadError> {
    let is_padded = publisher.is_some_and(|publisher| publisher.ids == IdLayout::ZeroPadded);
    let alias = is_padded.then(|| {
        StationAlias::new(rows.collector.options, &mut rows.collector.reading.option_usage)
    });
    let mut padded = alias.transpose()?.zip(columns.station_column());
    let mut take = |body: &mut Body<'_>, line: u32, record: &StringRecord| {
        let cells = match body.cells(record) {
            Ok(cells) => cells,
            Err(fault) => return rows.collector.reject(rows.collector.location(line), fault),
        };
        let mut station = None;
        if let Some((alias, column)) = &mut padded {
            let written = spreadsheet::from_cell(record.get(*column).unwrap_or_default()).trim();
            // pandas writes the numbers of a column with gaps as floats.
            let id = station_id(&format!("{:0>5}", written.strip_suffix(".0").unwrap_or(written)))
                .ok()
                .filter(|_| !written.is_empty());
            station = id
                .map(|id| alias.apply(id))
                .transpose()
                .map_err(|fault| fault.in_row(line))?
                .zip(Some(*column));
        }
        let cells = cells.enumerate().map(|(column, cell)| match &station {
            Some((id, own)) if *own == column => Cell::text(id.as_str()),
            _ => Cell::text(spreadsheet::from_cell(cell)),
        });
        rows.take(line, columns, cells)
    };
    let (mut record, mut last, mut closing) = (StringRecord::new(), None, Vec::new());
    let mut cut_off: Option<(u32, StringRecord)> = None;
    while let Some(line) = body.next(&mut record)? {
        cut_off.take().map_or(Ok(()), |(line, record)| take(&mut body, line, &record))?;
        if closing.len() < MAX_CLOSING_LINES && body.may_close(&record, columns.may_lack_numbers())
        {
            closing.push((line, record.clone()));
            continue;
        }
        closing.drain(..).try_for_each(|(line, record)| take(&mut body, line, &record))?;
        if publisher.is_some_and(|publisher| publisher.last_row_only) {
            last = Some((line, record.clone()));
        } else if columns.is_log() && body.is_short(&record) && !body.has_had_short_rows() {
            cut_off = Some((line, record.clone()));
        } else {
            take(&mut body, line, &record)?;
        }
    }
    last.map_or(Ok(()), |(line, record)| take(&mut body, line, &record))?;
    if let Some((line, _)) = cut_off {
        rows.collector.omit("row", "cut off at the end of the log").named(&format!("row {line}"));
    }
    for (line, record) in closing {
        rows.collector
            .omit("line", "below the table")
            .named(&format!("row {line} (`{}`)", excerpt(&Vec::from_iter(&record).join(" "))));
    }
    body.finish(rows.collector);
    rows.finish()
}

fn in_row(mut error: ReadError, row: u32) -> ReadError {
    if let ReadError::Refused(refusal) = &mut error {
        refusal.0.iter_mut().for_each(|fault| fault.row = fault.row.or(Some(row)));
    }
    error
}

fn warn_of_titles(head: &str, header: &Header, collector: &mut Collector<'_>) {
    let has_words =
        |line: &&str| line.chars().any(char::is_alphanumeric) && !line.starts_with("sep=");
    let is_ecsv = head.starts_with("# %ECSV");
    if !is_ecsv && let Some(title) = head.lines().take(header.offset).find(has_words) {
        let (line, title) = (header.offset + 1, excerpt(title));
        collector.warn(format!(
            "the header is on line {line}; what stands above it (`{title}`) was not read"
        ));
    }
}

fn publisher_columns(
    publisher: &Publisher,
    header: &Header,
    head: &str,
    column_mapping: ColumnMapping,
    collector: &mut Collector<'_>,
) -> Result<Columns, ReadError> {
    collector.note_format(publisher.format, publisher.holds)?;
    let in_header =
        head.lines().nth(header.offset + 1).filter(|_| publisher.ids == IdLayout::InHeader);
    let in_header = in_header.and_then(|line| line.split(char::from(header.separator)).next());
    let title =
        head.lines().take(header.offset).last().filter(|_| publisher.ids == IdLayout::InTitle);
    let title = title.and_then(|line| record_of(line, b','));
    let in_title = |column| title.as_ref()?.get(column);
    let in_header = in_header.or(in_title(0));
    let time_zone = match publisher.ids {
        IdLayout::InTitle => collector.options.time_zone.clone().or(in_title(3).map(String::from)),
        _ => None,
    };
    if publisher.ids == IdLayout::InTitle && time_zone.is_none() {
        collector
            .warn("TMY3 is in local standard time, but was read as UTC; give `time_zone`".into());
    }
    let station =
        collector.options.given_station()?.map(Ok).or(in_header.map(station_id)).transpose()?;
    collector
        .reading
        .option_usage
        .mark_used_if(ReadOption::Station, publisher.ids != IdLayout::AsWritten);
    // The publisher fixes the units and the subject, whatever the upload says.
    let options = ReadOptions {
        station: station.map(|station| station.to_string()),
        okta_unit: Some(publisher.okta_unit),
        time_zone,
        ..ReadOptions::default()
    };
    let column_mapping =
        column_mapping.for_publisher(&[publisher.names, publisher.more_names].concat());
    let columns = Columns::with(
        header.cells.clone(),
        &column_mapping,
        publisher.holds,
        &options,
        &mut collector.reading,
    )?;
    Ok(columns.lenient())
}
