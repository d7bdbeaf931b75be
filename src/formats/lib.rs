//! Files and request bodies in, checked records out. The command line and HTTP share these readers.
//!
//! This crate is a part of `oktacast`, apart so that it builds once and optimized. Its interface
//! may change in any release: depend on `oktacast` itself.

mod assembly;
mod canonical;
mod detect;
pub mod export;
mod fault;
mod file_archive;
mod grib;
mod input;
mod intake;
mod isd;
mod json;
mod open_meteo;
mod options;
mod reading;
mod record;
mod rows;
pub mod spreadsheet;
mod synop;
mod table;
#[cfg(test)]
mod tests;
mod text;
mod times;
mod units;

pub use fault::{Fault, MAX_LISTED_FAULTS, OverLimit, ReadError, Refusal, excerpt};
pub use file_archive::FileArchive;
pub use input::{Input, Spool};
pub use intake::{resemble, twin_key, twin_warning};
pub use options::ReadOptions;
pub use reading::Reading;
pub use record::{Place, Record, Subject};
pub use times::parse_time;

use self::{detect::Format, intake::Intake};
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
                Format::Delimited => table::read_delimited(file, intake),
                Format::Parquet => table::read_parquet(file, intake),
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
