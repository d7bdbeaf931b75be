use std::{fmt::Write as _, io::Write};

use oktacast_science::domain::rfc3339;

use super::table::{Column, Table, Value};
use crate::spreadsheet;

pub struct CsvTable<W: Write> {
    out: csv::Writer<W>,
    cell: String,
}

impl<W: Write> CsvTable<W> {
    pub fn new(columns: &[Column], out: W) -> csv::Result<Self> {
        let mut out = csv::WriterBuilder::new().buffer_capacity(1 << 16).from_writer(out);
        out.write_record(columns.iter().map(|(name, _)| name))?;
        Ok(Self { out, cell: String::new() })
    }
}

impl<W: Write + Send> Table for CsvTable<W> {
    fn row(&mut self, values: &mut dyn Iterator<Item = Option<Value<'_>>>) -> anyhow::Result<()> {
        for value in values {
            self.cell.clear();
            match value {
                None => Ok(()),
                Some(Value::Text(text)) => self.cell.write_str(&spreadsheet::as_text(text)),
                Some(Value::Time(time)) => self.cell.write_str(&rfc3339(time)),
                Some(Value::Boolean(value)) => write!(self.cell, "{value}"),
                Some(Value::Int32(value)) => write!(self.cell, "{value}"),
                Some(Value::Int64(value)) => write!(self.cell, "{value}"),
                Some(Value::Float(value)) => write!(self.cell, "{value}"),
                // With a point or an exponent, so that readers take the column for floats.
                Some(Value::Double(value)) => write!(self.cell, "{value:?}"),
            }?;
            self.out.write_field(&self.cell)?;
        }
        Ok(self.out.write_record(None::<&[u8]>)?)
    }

    fn finish(mut self: Box<Self>) -> anyhow::Result<()> {
        Ok(self.out.flush()?)
    }
}
