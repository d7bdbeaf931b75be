//! Parquet files with the columns of a table. Members may also be a list column.

mod arrow_schema;

use std::panic::{AssertUnwindSafe, catch_unwind};

use chrono::DateTime;
use parquet::{
    basic::{ConvertedType, LogicalType, TimeUnit},
    column::reader::ColumnReader,
    errors::ParquetError,
    file::reader::{ChunkReader, FileReader, RowGroupReader, SerializedFileReader},
    record::Field,
    schema::types::{Type, TypePtr},
};

use super::Format;
use crate::{
    Fault, Input, ReadError, Subject,
    bytes::{input::Storage, start::FileStart},
    fault::{OverLimit, excerpt},
    records::{collector::Collector, times::Timestamp},
    rows::{Cell, ColumnMapping, Columns, Conventions, MAX_ROW_VALUES, Rows},
};

pub struct Parquet;

impl Format for Parquet {
    fn recognizes(&self, start: &FileStart<'_>) -> Result<bool, ReadError> {
        Ok(start.bytes.starts_with(b"PAR1"))
    }

    fn read(&mut self, input: &Input, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        collector.note_format("parquet", Subject::Anything)?;
        let input = input.seekable()?;
        // The parquet crate's row reader panics on some damaged files and some column types.
        let read = catch_unwind(AssertUnwindSafe(|| match &input.storage {
            Storage::Memory(bytes) => read_from(bytes.clone(), &input, collector),
            Storage::File(file) => read_from(file.try_clone()?, &input, collector),
        }));
        read.unwrap_or_else(|_| {
            Err(unreadable(ParquetError::General("its layout is not valid".into())))
        })
    }
}

fn unreadable(error: ParquetError) -> ReadError {
    let cause = format!("the Parquet file cannot be read ({})", excerpt(&error.to_string()));
    Fault::new(cause, "write it again with snappy, gzip, zstd or lz4, or send CSV").into()
}

fn read_from(
    source: impl ChunkReader + 'static,
    input: &Input,
    collector: &mut Collector<'_>,
) -> Result<(), ReadError> {
    let file = SerializedFileReader::new(source).map_err(unreadable)?;
    let chunks = file.metadata().row_groups().iter().flat_map(|group| group.columns());
    let sizes =
        chunks.map(|chunk| chunk.uncompressed_size().max(chunk.num_values()).unsigned_abs());
    input.count_unpacked(sizes.fold(0, u64::saturating_add))?;

    // The row reader builds each row whole, at 32 bytes a value, and only the mean length is known.
    for group in file.metadata().row_groups() {
        let values = group.columns().iter().map(|chunk| chunk.num_values().unsigned_abs());
        if values.fold(0, u64::saturating_add) / group.num_rows().unsigned_abs().max(1)
            > MAX_ROW_VALUES as u64
        {
            return Err(
                OverLimit(format!("the rows have more than {MAX_ROW_VALUES} values each")).into()
            );
        }
    }

    let metadata = file.metadata().file_metadata();
    let types = metadata.schema().get_fields();
    let headers = types.iter().map(|column| column.name().to_owned()).collect();
    let columns = Columns::new(headers, &ColumnMapping::new(collector.options)?, collector)?;
    let arrow = metadata
        .key_value_metadata()
        .into_iter()
        .flatten()
        .find(|entry| entry.key == "ARROW:schema");
    let durations = arrow
        .and_then(|entry| arrow_schema::duration_units(entry.value.as_deref()?))
        .unwrap_or_default();
    let decoder_of = |(column, of): (usize, &TypePtr)| match durations.get(column) {
        _ if !columns.is_read(column) => ColumnDecoder::Unread,
        Some(&Some(per_second)) => ColumnDecoder::Duration(per_second),
        _ => ColumnDecoder::of(of),
    };
    let decoders: Vec<ColumnDecoder> = types.iter().enumerate().map(decoder_of).collect();
    // The row reader is kept from the columns that it need not read, or cannot.
    let in_rows = types
        .iter()
        .zip(&decoders)
        .filter(|(_, decoder)| !matches!(decoder, ColumnDecoder::Unread | ColumnDecoder::Interval));
    let projection = Type::group_type_builder(metadata.schema().name())
        .with_fields(in_rows.map(|(of, _)| of.clone()).collect());
    let projection = projection.build().map_err(unreadable)?;

    let conventions = Conventions::new(input, collector);
    let (mut rows, mut numbers) = (Rows::new(collector, conventions), 1..u32::MAX);
    for group in 0..file.num_row_groups() {
        let group = file.get_row_group(group).map_err(unreadable)?;
        let intervals = types
            .iter()
            .zip(&decoders)
            .filter(|(_, decoder)| matches!(decoder, ColumnDecoder::Interval));
        let mut intervals = intervals
            .map(|(of, _)| intervals_in(&*group, of.name()))
            .collect::<Result<Vec<_>, _>>()
            .map_err(unreadable)?;
        for (row, number) in
            group.get_row_iter(Some(projection.clone())).map_err(unreadable)?.zip(&mut numbers)
        {
            input.check_not_abandoned()?;
            let row = row.map_err(unreadable)?;
            let (mut fields, mut intervals) = (row.get_column_iter(), intervals.iter_mut());
            let cells = decoders.iter().map(|decoder| match decoder {
                ColumnDecoder::Unread => None,
                ColumnDecoder::Interval => intervals.next().and_then(Iterator::next),
                _ => fields.next().map(|(_, field)| decoder.cell(field)),
            });
            let cells: Vec<Cell<'_>> = cells.map(|cell| cell.unwrap_or(Cell::Blank)).collect();
            rows.take(number, &columns, cells.into_iter())?;
        }
    }
    rows.finish()
}

/// How a column is read.
enum ColumnDecoder {
    Unread,
    Plain,
    /// pandas' default timestamp, which the row reader hands over as a plain integer.
    Nanoseconds {
        is_local: bool,
    },
    /// Any other timestamp without a zone.
    LocalTime,
    /// A duration or a time of day, with the number of its units in a second.
    Duration(f64),
    /// DuckDB's duration, at which the row reader panics.
    Interval,
}

impl ColumnDecoder {
    fn of(column: &Type) -> Self {
        match column.get_basic_info().logical_type_ref() {
            Some(LogicalType::Timestamp(timestamp)) if timestamp.unit == TimeUnit::NANOS => {
                Self::Nanoseconds { is_local: !timestamp.is_adjusted_to_u_t_c }
            }
            Some(LogicalType::Timestamp(timestamp)) if !timestamp.is_adjusted_to_u_t_c => {
                Self::LocalTime
            }
            Some(LogicalType::Time(time)) if time.unit == TimeUnit::NANOS => Self::Duration(1e9),
            _ if column.get_basic_info().converted_type() == ConvertedType::INTERVAL => {
                Self::Interval
            }
            _ => Self::Plain,
        }
    }

    fn cell<'a>(&self, field: &'a Field) -> Cell<'a> {
        match (self, field) {
            (&Self::Nanoseconds { is_local }, &Field::Long(count)) => {
                Cell::Time(Timestamp { time: DateTime::from_timestamp_nanos(count), is_local })
            }
            (Self::LocalTime, _) | (_, Field::Date(_)) => match cell(field) {
                Cell::Time(timestamp) => Cell::Time(Timestamp::local(timestamp.time)),
                other => other,
            },
            (Self::Duration(per_second), &Field::Long(count)) => {
                Cell::Seconds(count as f64 / per_second)
            }
            _ => cell(field),
        }
    }
}

/// An interval is its months, days and milliseconds, each in four bytes.
fn intervals_in(
    group: &dyn RowGroupReader,
    name: &str,
) -> Result<impl Iterator<Item = Cell<'static>> + use<>, ParquetError> {
    let column =
        group.metadata().columns().iter().position(|chunk| chunk.column_path().parts() == [name]);
    let Some(ColumnReader::FixedLenByteArrayColumnReader(mut reader)) =
        column.map(|at| group.get_column_reader(at)).transpose()?
    else {
        return Err(ParquetError::General("an interval is not 12 bytes".into()));
    };
    let (mut levels, mut values) = (Vec::new(), Vec::new());
    reader.read_records(
        group.metadata().num_rows() as usize,
        Some(&mut levels),
        None,
        &mut values,
    )?;
    let mut cells = values.into_iter().map(|bytes| match bytes.data().as_chunks().0 {
        &[[0, 0, 0, 0], days, milliseconds] => Cell::Seconds(
            86_400.0 * f64::from(i32::from_le_bytes(days))
                + f64::from(u32::from_le_bytes(milliseconds)) / 1e3,
        ),
        _ => Cell::Other("an interval of months"),
    });
    // A required column has no levels.
    let levels = levels.into_iter().chain(std::iter::repeat(1));
    Ok(levels.map_while(move |level| if level == 0 { Some(Cell::Blank) } else { cells.next() }))
}

fn cell(field: &Field) -> Cell<'_> {
    let time = |time: Option<_>| {
        time.map(Timestamp::universal).map_or(Cell::Other("a time out of range"), Cell::Time)
    };
    match field {
        Field::Null => Cell::Blank,
        Field::Byte(value) => Cell::Number((*value).into()),
        Field::Short(value) => Cell::Number((*value).into()),
        Field::Int(value) => Cell::Number((*value).into()),
        Field::Long(value) => Cell::Number(*value as f64),
        Field::UByte(value) => Cell::Number((*value).into()),
        Field::UShort(value) => Cell::Number((*value).into()),
        Field::UInt(value) => Cell::Number((*value).into()),
        Field::ULong(value) => Cell::Number(*value as f64),
        Field::Float16(value) => Cell::Number((*value).into()),
        Field::Float(value) => Cell::Number((*value).into()),
        Field::Double(value) => Cell::Number(*value),
        Field::Decimal(_) => {
            field.to_string().parse().map_or(Cell::Other("a decimal"), Cell::Number)
        }
        Field::Str(text) => Cell::text(text),
        Field::Bytes(bytes) => bytes.as_utf8().map_or(Cell::Other("binary data"), Cell::text),
        Field::Date(days) => time(DateTime::from_timestamp(i64::from(*days) * 86_400, 0)),
        Field::TimestampMillis(millis) => time(DateTime::from_timestamp_millis(*millis)),
        Field::TimestampMicros(micros) => time(DateTime::from_timestamp_micros(*micros)),
        Field::TimeMillis(millis) => Cell::Seconds(f64::from(*millis) / 1e3),
        Field::TimeMicros(micros) => Cell::Seconds(*micros as f64 / 1e6),
        Field::ListInternal(list) => Cell::List(list.elements().iter().map(cell).collect()),
        Field::Group(group) => Cell::Map(
            group.get_column_iter().map(|(name, field)| (name.as_str(), cell(field))).collect(),
        ),
        _ => Cell::Other("a value of another type"),
    }
}
