//! Parquet files with the columns of a table. Members may also be a list column.

use std::panic::{AssertUnwindSafe, catch_unwind};

use chrono::DateTime;
use parquet::{
    basic::{LogicalType, TimeUnit},
    errors::ParquetError,
    file::reader::{ChunkReader, FileReader, SerializedFileReader},
    record::Field,
    schema::types::Type,
};

use super::Format;
use crate::{
    Fault, Input, ReadError, Subject,
    bytes::{input::Storage, start::Start},
    fault::{OverLimit, excerpt},
    records::intake::Intake,
    rows::{Cell, Columns, Conventions, MAX_ROW_VALUES, Naming, Rows},
};

pub struct Parquet;

impl Format for Parquet {
    fn recognizes(&self, start: &Start<'_>) -> Result<bool, ReadError> {
        Ok(start.bytes.starts_with(b"PAR1"))
    }

    fn read(&mut self, input: &Input, intake: &mut Intake<'_>) -> Result<(), ReadError> {
        intake.found("parquet", Subject::Anything)?;
        let input = input.seekable()?;
        // The parquet crate's row reader panics on some damaged files and some column types.
        let read = catch_unwind(AssertUnwindSafe(|| match &input.storage {
            Storage::Memory(bytes) => read_from(bytes.clone(), &input, intake),
            Storage::File(file) => read_from(file.try_clone()?, &input, intake),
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
    intake: &mut Intake<'_>,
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

    let types = file.metadata().file_metadata().schema().get_fields();
    let headers = types.iter().map(|column| column.name().to_owned()).collect();
    let columns = Columns::new(headers, &Naming::new(intake.options)?, intake)?;
    let conventions = Conventions::new(input, intake);
    let mut rows = Rows::new(intake, conventions);
    for (number, row) in (1..u32::MAX).zip(file.get_row_iter(None).map_err(unreadable)?) {
        input.check_wanted()?;
        let row = row.map_err(unreadable)?;
        let cells = row.get_column_iter().zip(types).map(|((_, field), of)| match field {
            Field::Long(nanoseconds) if is_in_nanoseconds(of) => {
                Cell::Time(DateTime::from_timestamp_nanos(*nanoseconds))
            }
            _ => cell(field),
        });
        rows.take(number, &columns, cells)?;
    }
    rows.finish()
}

/// pandas' default timestamp, which the row reader hands over as a plain integer.
fn is_in_nanoseconds(column: &Type) -> bool {
    matches!(
        column.get_basic_info().logical_type_ref(),
        Some(LogicalType::Timestamp(timestamp)) if timestamp.unit == TimeUnit::NANOS
    )
}

fn cell(field: &Field) -> Cell<'_> {
    let time = |time: Option<_>| time.map_or(Cell::Other("a time out of range"), Cell::Time);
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
        Field::ListInternal(list) => Cell::List(list.elements().iter().map(cell).collect()),
        Field::Group(group) => Cell::Map(
            group.get_column_iter().map(|(name, field)| (name.as_str(), cell(field))).collect(),
        ),
        _ => Cell::Other("a value of another type"),
    }
}
