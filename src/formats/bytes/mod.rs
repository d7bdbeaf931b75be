//! What all formats share: a file's storage, its compression and its text encoding.

pub mod compression;
pub mod input;
pub mod start;
pub mod text;
pub mod unpack;
mod workbook;
