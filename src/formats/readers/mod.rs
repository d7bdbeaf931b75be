//! One module for each format.

pub mod delimited;
pub mod grib;
pub mod isd;
pub mod json;
pub mod parquet;
pub mod synop;
