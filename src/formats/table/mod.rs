//! Tables: delimited text and Parquet.

mod delimited;
mod header;
mod parquet;
mod publishers;

pub use self::{delimited::read_delimited, parquet::read_parquet};
