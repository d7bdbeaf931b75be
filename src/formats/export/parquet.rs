use std::{io::Write, sync::Arc};

use anyhow::{Context, bail};
use parquet::{
    basic::Compression,
    column::writer::ColumnWriter,
    data_type::ByteArray,
    file::{properties::WriterProperties, writer::SerializedFileWriter},
    schema::parser::parse_message_type,
};

use super::table::{Column, ColumnType, Table, Value};

/// Bounds the memory that a row group takes before it is written.
const VALUES_PER_GROUP: usize = 2_000_000;

pub struct ParquetTable<W: Write + Send> {
    out: SerializedFileWriter<W>,
    columns: Vec<Buffer>,
    rows: usize,
}

/// One column of a row group. Only the list of its own type is used.
#[derive(Default)]
struct Buffer {
    /// 1 for each row that has a value and 0 for each null.
    present: Vec<i16>,
    texts: Vec<ByteArray>,
    booleans: Vec<bool>,
    int32s: Vec<i32>,
    int64s: Vec<i64>,
    floats: Vec<f32>,
    doubles: Vec<f64>,
}

impl Buffer {
    fn push(&mut self, value: Option<Value<'_>>) {
        self.present.push(value.is_some().into());
        match value {
            None => {}
            Some(Value::Text(text)) => self.texts.push(text.into()),
            Some(Value::Time(time)) => self.int64s.push(time.timestamp_millis()),
            Some(Value::Boolean(value)) => self.booleans.push(value),
            Some(Value::Int32(value)) => self.int32s.push(value),
            Some(Value::Int64(value)) => self.int64s.push(value),
            Some(Value::Float(value)) => self.floats.push(value),
            Some(Value::Double(value)) => self.doubles.push(value),
        }
    }

    fn write_to(self, writer: &mut ColumnWriter<'_>) -> anyhow::Result<usize> {
        let present = Some(&self.present[..]);
        Ok(match writer {
            ColumnWriter::ByteArrayColumnWriter(own) => own.write_batch(&self.texts, present, None),
            ColumnWriter::BoolColumnWriter(own) => own.write_batch(&self.booleans, present, None),
            ColumnWriter::Int32ColumnWriter(own) => own.write_batch(&self.int32s, present, None),
            ColumnWriter::Int64ColumnWriter(own) => own.write_batch(&self.int64s, present, None),
            ColumnWriter::FloatColumnWriter(own) => own.write_batch(&self.floats, present, None),
            ColumnWriter::DoubleColumnWriter(own) => own.write_batch(&self.doubles, present, None),
            _ => bail!("the schema has a type that is not written"),
        }?)
    }
}

impl<W: Write + Send> ParquetTable<W> {
    pub fn new(columns: &[Column], out: W) -> anyhow::Result<Self> {
        let field = |(name, column_type): &Column| match column_type {
            ColumnType::Text => format!("optional binary {name} (STRING);"),
            ColumnType::Time => format!("optional int64 {name} (TIMESTAMP(MILLIS, true));"),
            ColumnType::Boolean => format!("optional boolean {name};"),
            ColumnType::Int32 => format!("optional int32 {name};"),
            ColumnType::Int64 => format!("optional int64 {name};"),
            ColumnType::Float => format!("optional float {name};"),
            ColumnType::Double => format!("optional double {name};"),
        };
        let schema = parse_message_type(&format!(
            "message table {{ {} }}",
            String::from_iter(columns.iter().map(field))
        ))?;
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        Ok(Self {
            out: SerializedFileWriter::new(out, Arc::new(schema), Arc::new(properties))?,
            columns: columns.iter().map(|_| Buffer::default()).collect(),
            rows: 0,
        })
    }

    fn write_group(&mut self) -> anyhow::Result<()> {
        let mut group = self.out.next_row_group()?;
        for column in &mut self.columns {
            let mut writer = group.next_column()?.context("the schema has too few columns")?;
            std::mem::take(column).write_to(writer.untyped())?;
            writer.close()?;
        }
        self.rows = 0;
        Ok(group.close().map(drop)?)
    }
}

impl<W: Write + Send> Table for ParquetTable<W> {
    fn row(&mut self, values: &mut dyn Iterator<Item = Option<Value<'_>>>) -> anyhow::Result<()> {
        self.columns.iter_mut().zip(values).for_each(|(column, value)| column.push(value));
        self.rows += 1;
        // A text takes as much as about twelve numbers.
        if self.rows * (self.columns.len() + 12) >= VALUES_PER_GROUP {
            self.write_group()
        } else {
            Ok(())
        }
    }

    fn finish(mut self: Box<Self>) -> anyhow::Result<()> {
        if self.rows > 0 {
            self.write_group()?;
        }
        Ok(self.out.close().map(drop)?)
    }
}
