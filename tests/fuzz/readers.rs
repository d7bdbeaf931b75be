//! Fuzzes every reader. The corpus decides which: see docs/development.md.
#![no_main]

use oktacast_formats::{Input, ReadError, ReadOptions, Reader, Subject};
use oktacast_science::domain::Station;

/// The readers catch panics of the parquet and grib crates, so only ours end the run at once.
fn abort_on_our_panics() {
    std::panic::set_hook(Box::new(|panic| {
        if panic.location().is_some_and(|place| !place.file().contains("/registry/")) {
            eprintln!("{panic}");
            std::process::abort();
        }
    }));
}

libfuzzer_sys::fuzz_target!(init: abort_on_our_panics(), |bytes: &[u8]| {
    let options = ReadOptions {
        month: Some("2020-01".into()),
        init_time: Some("2024-03-30T23:00Z".into()),
        skip_bad_rows: bytes.len().is_multiple_of(2),
        ..ReadOptions::default()
    };
    let berlin = Station::unlocated("10384".parse().unwrap());
    let berlin = Station { latitude: Some(52.47), longitude: Some(13.4), ..berlin };
    let stored_stations = &|| Ok(vec![berlin.clone()]);
    let input = Input::from_bytes(bytes.to_vec());
    input.canonical_forecasts(&ReadOptions::default());
    let reader = Reader { subject: Subject::Anything, options: &options, stored_stations };
    if let Err(ReadError::Failed(error)) = reader.read(vec![input], &mut |_, _| Ok(())) {
        panic!("the input was taken for a failure of ours: {error}");
    }
});
