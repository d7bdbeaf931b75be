//! Blends of AROME with a second source. That source is synthetic, so its gains show no real skill.

use std::fmt::Write;

use rand::{RngExt, SeedableRng, rngs::StdRng};
use serde_json::Value;

use super::gunzipped;
use crate::support::*;

/// AROME's rows from before `until`, with a cover made from the observed one and a uniform draw.
fn second_source(arome: &str, until: &str, cover: impl Fn(f64, f64) -> f64) -> String {
    let mut generator = StdRng::seed_from_u64(1);
    let mut csv = String::from("station,init_time,lead_hours,hres\n");
    for line in arome.lines().skip(1) {
        let cells = Vec::from_iter(line.split(','));
        let observed = cells[3].parse::<f64>().map_or(0.5, |okta| okta.min(8.0) / 8.0);
        let cover = cover(observed, generator.random());
        if cells[1] < until {
            writeln!(csv, "{},{cover:.3}", cells[..3].join(",")).unwrap();
        }
    }
    csv
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn a_second_source_helps_only_if_it_is_useful_and_in_time() {
    let (folder, arome) = (Folder::new(), gunzipped("arome_pairs.csv.gz"));
    folder.write("arome.csv", &arome);
    let crps = |flags: &str| {
        let words = format!(
            "backtest --json --input arome=arome.csv --methods auto --from-year 2015 --issue-hours 0,12 \
             --leads 3,6,9,12,15,18,21,24{flags}"
        );
        let report: Value = serde_json::from_str(&output_of(&mut folder.command(&words))).unwrap();
        (report["cases"].as_u64().unwrap(), report["summary"][0]["crps"].as_f64().unwrap())
    };
    let (cases, alone) = crps("");
    let change = |until, cover: fn(f64, f64) -> f64, flags: &str| {
        folder.write("second.csv", second_source(&arome, until, cover));
        let (own_cases, both) = crps(&format!(" --input second=second.csv{flags}"));
        assert_eq!(own_cases, cases);
        100.0 * (both / alone - 1.0)
    };

    let partly_right = |observed, draw| 0.4 * observed + 0.6 * draw;
    let useful = change("2100", partly_right, "");
    let noise = change("2100", |_, draw| draw, "");
    let late = change("2100", |observed, _| observed, " --available-after second=36");
    let dropped_out = change("2014-12-30", partly_right, "");
    let changes = format!("CRPS in %: {useful:+.1}, {noise:+.1}, {late:+.1}, {dropped_out:+.1}");
    println!("{cases} cases, {alone:.5} alone; {changes}");
    assert!(useful < -5.0 && noise < 1.0 && late.abs() < 1.0 && dropped_out < 3.0, "{changes}");
}
