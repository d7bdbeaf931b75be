//! Fuzzes every reader. The corpus decides which: see docs/development.md.
#![no_main]

use std::io::Cursor;

use oktacast_formats::{Input, ReadError, ReadOptions, Reader, Subject};
use oktacast_science::domain::Station;
use zip::{CompressionMethod::Stored, write::SimpleFileOptions};

/// The readers catch panics of the crates that decode binary formats, so only ours end the run at once.
fn abort_on_our_panics() {
    std::panic::set_hook(Box::new(|panic| {
        if panic.location().is_some_and(|place| !place.file().contains("/registry/")) {
            eprintln!("{panic}");
            std::process::abort();
        }
    }));
}

/// A zip with the right checksums, since a changed part would otherwise never reach its reader.
fn repacked(bytes: &[u8]) -> Option<Vec<u8>> {
    let mut archive = zip::ZipArchive::new(Cursor::new(bytes)).ok()?;
    let mut mended = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for index in 0..archive.len().min(20) {
        let mut part =
            archive.by_index_raw(index).ok().filter(|part| part.compression() == Stored)?;
        let name = String::from_utf8_lossy(part.name_raw()).into_owned();
        mended.start_file(name, SimpleFileOptions::default().compression_method(Stored)).ok()?;
        std::io::copy(&mut part, &mut mended).ok()?;
    }
    Some(mended.finish().ok()?.into_inner())
}

libfuzzer_sys::fuzz_target!(init: abort_on_our_panics(), |bytes: &[u8]| {
    let options = ReadOptions {
        month: Some("2020-01".into()),
        init_time: Some("2024-03-30T23:00Z".into()),
        time_zone: bytes.len().is_multiple_of(3).then(|| "Europe/Berlin".into()),
        skip_bad_rows: bytes.len().is_multiple_of(2),
        ..ReadOptions::default()
    };
    let berlin = Station::unlocated("10384".parse().unwrap());
    let berlin = Station { latitude: Some(52.47), longitude: Some(13.4), ..berlin };
    let stored_stations = &|| Ok(vec![berlin.clone()]);
    let input = Input::from_bytes(repacked(bytes).unwrap_or_else(|| bytes.to_vec()));
    input.canonical_forecasts(&ReadOptions::default());
    let reader = Reader { subject: Subject::Anything, options: &options, stored_stations };
    if let Err(ReadError::Failed(error)) = reader.read(vec![input], &mut |_, _| Ok(())) {
        panic!("the input was taken for a failure of ours: {error}");
    }
});
