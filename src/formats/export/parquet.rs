use std::{io::Write, sync::Arc};

use anyhow::Context;
use oktacast_science::domain::{Forecast, OktaKind, SkyReport, StationId};
use parquet::{
    basic::Compression,
    data_type::{ByteArray, ByteArrayType, DataType, FloatType, Int32Type, Int64Type},
    file::{
        properties::WriterProperties,
        writer::{SerializedFileWriter, SerializedRowGroupWriter},
    },
    schema::parser::parse_message_type,
};

use super::{Layout, PairWriter};

/// Bounds the memory that a row group takes before it is written.
const VALUES_PER_GROUP: usize = 2_000_000;

pub struct ParquetPairs<W: Write + Send> {
    layout: Layout,
    out: SerializedFileWriter<W>,
    stations: Column<ByteArrayType>,
    init_times: Column<Int64Type>,
    leads: Column<Int32Type>,
    oktas: Column<Int32Type>,
    values: Vec<Column<FloatType>>,
    kinds: Option<Column<ByteArrayType>>,
}

struct Column<T: DataType> {
    values: Vec<T::T>,
    /// 1 for each row that has a value and 0 for each null.
    present: Vec<i16>,
}

impl<T: DataType> Column<T> {
    fn new() -> Self {
        Self { values: Vec::new(), present: Vec::new() }
    }

    fn push(&mut self, value: Option<T::T>) {
        self.present.push(value.is_some().into());
        self.values.extend(value);
    }

    fn flush<W: Write + Send>(
        &mut self,
        group: &mut SerializedRowGroupWriter<'_, W>,
    ) -> anyhow::Result<()> {
        let mut writer = group.next_column()?.context("the schema has too few columns")?;
        writer.typed::<T>().write_batch(&self.values, Some(&self.present), None)?;
        *self = Self::new();
        Ok(writer.close()?)
    }
}

impl<W: Write + Send> ParquetPairs<W> {
    pub fn new(layout: Layout, out: W) -> anyhow::Result<Self> {
        let values: String =
            layout.value_columns().map(|name| format!("optional float {name};")).collect();
        let kinds = if layout.has_kinds { "optional binary okta_kind (STRING);" } else { "" };
        let schema = parse_message_type(&format!(
            "message pairs {{
                optional binary station (STRING);
                optional int64 init_time (TIMESTAMP(MILLIS, true));
                optional int32 lead_hours;
                optional int32 okta;
                {values}
                {kinds}
            }}"
        ))?;
        let properties = WriterProperties::builder().set_compression(Compression::SNAPPY).build();
        Ok(Self {
            out: SerializedFileWriter::new(out, Arc::new(schema), Arc::new(properties))?,
            stations: Column::new(),
            init_times: Column::new(),
            leads: Column::new(),
            oktas: Column::new(),
            values: layout.value_columns().map(|_| Column::new()).collect(),
            kinds: layout.has_kinds.then(Column::new),
            layout,
        })
    }

    fn write_group(&mut self) -> anyhow::Result<()> {
        let mut group = self.out.next_row_group()?;
        self.stations.flush(&mut group)?;
        self.init_times.flush(&mut group)?;
        self.leads.flush(&mut group)?;
        self.oktas.flush(&mut group)?;
        self.values.iter_mut().try_for_each(|column| column.flush(&mut group))?;
        self.kinds.iter_mut().try_for_each(|column| column.flush(&mut group))?;
        group.close()?;
        Ok(())
    }
}

impl<W: Write + Send> PairWriter for ParquetPairs<W> {
    fn write(
        &mut self,
        station: &StationId,
        forecast: &Forecast,
        seen: Option<(SkyReport, OktaKind)>,
    ) -> anyhow::Result<()> {
        self.stations.push(Some(ByteArray::from(station.as_str())));
        self.init_times.push(Some(forecast.init_time.timestamp_millis()));
        self.leads.push(Some(forecast.lead.hours().into()));
        self.oktas.push(seen.map(|(report, _)| report.code().into()));
        if let Some(kinds) = &mut self.kinds {
            kinds.push(seen.map(|(_, kind)| kind.name().into()));
        }
        for (column, value) in self.values.iter_mut().zip(self.layout.values(forecast)) {
            column.push(value);
        }
        if self.leads.values.len() * (self.values.len() + 16) >= VALUES_PER_GROUP {
            self.write_group()?;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> anyhow::Result<()> {
        if !self.leads.values.is_empty() {
            self.write_group()?;
        }
        self.out.close()?;
        Ok(())
    }
}
