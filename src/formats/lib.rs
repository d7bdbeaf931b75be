//! Files and request bodies in, checked records out. The command line and HTTP share these readers.
//!
//! This crate is a part of `oktacast`, apart so that it builds once and optimized. Its interface
//! may change in any release: depend on `oktacast` itself.

mod bytes;
mod detect;
pub mod export;
mod fault;
mod file_archive;
mod options;
mod readers;
mod records;
mod rows;
pub mod spreadsheet;
#[cfg(test)]
mod tests;

pub use bytes::input::{Input, Spool};
pub use fault::{Fault, MAX_LISTED_FAULTS, OverLimit, ReadError, Refusal, excerpt};
pub use file_archive::FileArchive;
pub use options::ReadOptions;
pub use records::intake::{resemble, twin_key, twin_warning};
pub use records::record::{Place, Record, Subject};
pub use records::summary::Reading;
pub use records::times::parse_time;

use self::{
    detect::Format,
    readers::{delimited, grib, isd, json, parquet, synop},
    records::intake::Intake,
};
use oktacast_science::domain::{self, Station};

/// What to read and how.
pub struct Reader<'a> {
    pub subject: Subject,
    pub options: &'a ReadOptions,
    /// Called only for formats that name no station, to find those with a position.
    pub stored_stations: &'a dyn Fn() -> anyhow::Result<Vec<Station>>,
}

/// Takes each record as it is read.
pub type Sink<'a> = dyn FnMut(Place, Record) -> anyhow::Result<()> + 'a;

impl Reader<'_> {
    /// Reads `inputs` as one upload. After an error the sink's records must be discarded.
    pub fn read(&self, inputs: Vec<Input>, sink: &mut Sink<'_>) -> Result<Reading, ReadError> {
        let mut intake = Intake::new(self, sink)?;
        let mut fields = grib::Fields::default();
        for input in inputs {
            detect::for_each_file(input, &mut intake, &mut |file, format, intake| match format {
                Format::Delimited => delimited::read(file, intake),
                Format::Parquet => parquet::read(file, intake),
                Format::Json => json::read(file, intake),
                Format::Grib => fields.read(file, intake),
                Format::Synop => synop::read(file, intake),
                Format::Isd => isd::read(file, intake),
            })?;
        }
        fields.finish(&mut intake)?;
        intake.finish()
    }
}
