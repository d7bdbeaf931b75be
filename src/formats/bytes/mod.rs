//! A file before its format matters: where it lies, how it is packed, and its encoding.

pub mod compression;
pub mod input;
pub mod start;
pub mod text;
pub mod unpack;
mod workbook;
