//! Tests on the reference data, which is not part of the project. They are ignored unless
//! OKTACAST_REFERENCE_DATA names its folder.

mod blends;
mod feeds;
mod formats;
mod oversized;
mod publishers;
mod schedule;
mod scores;
mod warnings;

use std::path::{Path, PathBuf};

fn data(name: &str) -> PathBuf {
    Path::new(&std::env::var_os("OKTACAST_REFERENCE_DATA").expect("OKTACAST_REFERENCE_DATA is set"))
        .join(name)
}

fn bytes(name: &str) -> Vec<u8> {
    std::fs::read(data(name)).unwrap()
}

fn gunzipped(name: &str) -> String {
    std::io::read_to_string(flate2::read::GzDecoder::new(&bytes(name)[..])).unwrap()
}
