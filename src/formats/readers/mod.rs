//! One module for each format, and the list that picks among them.

mod bulletins;
mod delimited;
mod dynamical;
mod grib;
mod isd;
mod json;
mod netcdf;
mod open_meteo;
mod parquet;
mod unsupported;

use crate::{
    Fault, Input, ReadError,
    bytes::start::FileStart,
    records::{collector::Collector, option_usage::ReadOption},
};

/// A reader of one format. One instance reads all files of an upload, so it can keep state across them.
trait Format {
    /// An error is for a file of this format that cannot be read.
    fn recognizes(&self, start: &FileStart<'_>) -> Result<bool, ReadError>;

    fn read(&mut self, input: &Input, collector: &mut Collector<'_>) -> Result<(), ReadError>;

    /// Emits the records that could not be completed before the last file was read.
    fn finish(self: Box<Self>, _: &mut Collector<'_>) -> Result<(), ReadError> {
        Ok(())
    }
}

pub struct Formats(Vec<Box<dyn Format>>);

impl Formats {
    /// The first that recognizes a file reads it: binary formats come before text, and tables last.
    pub fn all() -> Self {
        Self(vec![
            Box::new(parquet::Parquet),
            Box::new(netcdf::NetCdf::default()),
            Box::new(grib::Grib::default()),
            Box::new(json::Json),
            Box::new(isd::Isd),
            Box::new(bulletins::Synop),
            Box::new(bulletins::Metar),
            Box::new(open_meteo::CsvExport),
            Box::new(delimited::Delimited),
        ])
    }

    pub fn read(&mut self, input: &Input, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        let start = FileStart::of(input, &collector.decoding)?;
        unsupported::refuse(&start.bytes)?;
        for format in &mut self.0 {
            if format.recognizes(&start)? {
                if start.was_decoded() {
                    // A table's title may name the product that it was made from.
                    let (head, options) = (start.text()?, collector.options);
                    let fault = unsupported::refuse_text(head).err();
                    fault
                        .filter(|_| !delimited::is_sure_table(head, options))
                        .map_or(Ok(()), Err)?;
                }
                let is_text = start.was_decoded() && input.sheets == 0;
                collector.reading.option_usage.mark_used_if(ReadOption::Encoding, is_text);
                return format.read(input, collector);
            }
        }
        Err(Fault::new("the input is empty", "send a table with a header, JSON or NDJSON").into())
    }

    pub fn finish(self, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        self.0.into_iter().try_for_each(|format| format.finish(collector))
    }
}
