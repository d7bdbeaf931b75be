//! Tests of whole files. They link the optimized library, where unit tests would compile it again.

mod dynamical;
mod fast_path;
mod layouts;
mod logs;
mod metar;
mod observations;
mod open_meteo;
mod robustness;
mod rules;
mod saved;
mod tables;
#[path = "../testing.rs"]
mod testing;
mod values;

use oktacast_formats::*;
use oktacast_science::domain::Station;
use serde_json::Value;

use self::testing::seeded;

/// `options` is a query string.
fn read_all(
    subject: Subject,
    options: &str,
    bytes: impl AsRef<[u8]>,
) -> Result<(Vec<Value>, Reading), ReadError> {
    let options = serde_urlencoded::from_str(options).unwrap();
    let berlin = Station {
        latitude: Some(52.47),
        longitude: Some(13.4),
        ..Station::unlocated("10384".parse().unwrap())
    };
    let reader =
        Reader { subject, options: &options, stored_stations: &|| Ok(vec![berlin.clone()]) };
    let mut records = Vec::new();
    let reading =
        reader.read(vec![Input::from_bytes(bytes.as_ref().to_vec())], &mut |_, record| {
            records.push(record.to_json());
            Ok(())
        })?;
    Ok((records, reading))
}

#[track_caller]
fn read(options: &str, bytes: impl AsRef<[u8]>) -> (Vec<Value>, Reading) {
    read_all(Subject::Anything, options, bytes).unwrap()
}

#[track_caller]
fn refusal(options: &str, bytes: impl AsRef<[u8]>) -> String {
    read_all(Subject::Anything, options, bytes).expect_err("it was accepted").to_string()
}

#[track_caller]
fn warnings(options: &str, bytes: impl AsRef<[u8]>) -> String {
    read(options, bytes).1.warnings.join("\n")
}

fn column(records: &[Value], field: &str) -> Value {
    records.iter().filter_map(|record| record.get(field).cloned()).collect()
}

#[track_caller]
fn assert_mentions(text: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| text.contains(part)), "`{text}` lacks one of {parts:?}");
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packer = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::best());
    std::io::Write::write_all(&mut packer, bytes).unwrap();
    packer.finish().unwrap()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut packer = ::bzip2::write::BzEncoder::new(Vec::new(), ::bzip2::Compression::fast());
    std::io::Write::write_all(&mut packer, bytes).unwrap();
    packer.finish().unwrap()
}

fn zip(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut packer = ::zip::ZipWriter::new(std::io::Cursor::new(Vec::new()));
    for (name, bytes) in files {
        packer.start_file(*name, ::zip::write::SimpleFileOptions::default()).unwrap();
        std::io::Write::write_all(&mut packer, bytes).unwrap();
    }
    packer.finish().unwrap().into_inner()
}
