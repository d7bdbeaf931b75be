//! Files and request bodies in, checked records out. The command line and HTTP share these readers.
//!
//! This crate is a part of `oktacast`, apart so that it builds once and optimized. Its interface
//! may change in any release: depend on `oktacast` itself.

mod bytes;
mod codes;
pub mod export;
mod fault;
mod fields;
mod file_archive;
mod isolation;
mod options;
mod reader;
mod readers;
mod records;
mod rows;
pub mod spreadsheet;
#[cfg(test)]
mod testing;

pub use bytes::input::{Input, Spool};
pub use fault::{Fault, MAX_LISTED_FAULTS, OverLimit, ReadError, Refusal, excerpt, quotation};
pub use fields::grids::{Cone, Earth, ProjectedGrid, Projection};
pub use file_archive::FileArchive;
pub use isolation::{isolate_readers, run_reader_process};
pub use options::ReadOptions;
pub use reader::Reader;
pub use records::collector::Sink;
pub use records::record::{Rank, Record, RowLocation, Subject};
pub use records::station_ids::{folded_id, resemble, similar_id_warning};
pub use records::summary::Reading;
pub use records::times::parse_time;
pub use records::zones::time_zone_named;
