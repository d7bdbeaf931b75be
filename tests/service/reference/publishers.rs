//! Each file of the reference data's `publishers`, with the values or the message that its README gives.

use std::collections::BTreeSet;

use super::{bytes, data};
use crate::support::*;

/// The files, the options, what the answer says, and what is then stored. `!` starts the text of a
/// refusal. In a stored row, `*` stands for any text.
type Case = (&'static str, &'static str, &'static [&'static str], &'static [&'static str]);

const ENSEMBLE: &[&str] = &["BER,*,24,,,0.500*,0.550*,0.600*,4.4*"];
const DUMP: &[&str] = &["BER,2007-01-22T00:00:00Z,96,,,0.24816*,,0.12626*"];
const PERCENT: &str = "cloud_unit=percent";

const FORECASTS: [Case; 26] = [
    (
        "forecast_without_run.csv",
        "init_time=2025-06-01T00:00Z&cloud_unit=percent",
        &[],
        &["BER,*,12,,0.7,*", "BER,*,13,,0.46,*"],
    ),
    ("const_grid_simple.grib2", "", &[], &["BER,*,6,,1,,"]),
    (
        "open_meteo_ensemble_export_local.csv",
        "init_time=2025-06-01",
        &[],
        &["BER,*,12,,,0.7,0.6,0.9,", "BER,*,14,,,1,0.95,1,"],
    ),
    (
        "open_meteo_historical_forecast_60d.json",
        "init_time=2025-06-01",
        &["longer than any weather model", "joins many runs"],
        &[],
    ),
    ("cfgrib_dump.csv", PERCENT, &["`BER` is not moved"], DUMP),
    ("cfgrib_dump.json", PERCENT, &["`BER` is not moved"], DUMP),
    ("cfgrib_dump.parquet", PERCENT, &["`BER` is not moved"], DUMP),
    ("cfgrib_dump.xlsx", PERCENT, &["`BER` is not moved"], DUMP),
    ("converted_228.grib2", "", &[], ENSEMBLE),
    ("hres_converted.grib2", "", &[], &["BER,*,24,,0.500*,,4.0*", "BER,*,48,,0.500*,,4.0*"]),
    (
        "gefs_gep10_f78_tcc_tp.grib2",
        "",
        &["a mean over up to 6 h"],
        &["PAR,*,78,,,,,,,,,,,,,0.91,", "TYO,*,78,*,0.41,"],
    ),
    ("ens.grib1", "", &[], ENSEMBLE),
    ("rap_lambert_tcc.grib2", "", &["outside the grid: BER, LON, PAR"], &["OKC,*,1,,1,,"]),
    ("ecmwf_reforecast_pdt60.grib2", "", &[], &["BER,*,24,,,0.4,0.5,0.6,"]),
    ("paired_perturbations.grib2", "", &[], &["BER,*,24,,,0.5,0.9,0.8,0.1,0.2,"]),
    (
        "gfs_falling_run_total.grib2",
        "",
        &["precipitation sum", "below −1 mm"],
        &["BER,*,120,,0.8,,0", "BER,*,144,,0.6,,"],
    ),
    (
        "icon_d2_quarter_hour_rain.grib2",
        "",
        &["3 GRIB fields at a step that is not a whole hour"],
        &["BER,*,3,,0.75,,1"],
    ),
    (
        "open_meteo_export_real.csv",
        "init_time=2024-11-14",
        &[],
        &[
            "*x_high_cloud,x_low_cloud,x_mid_cloud",
            "BER,*,0,,,0.7,0,0.46,0.03,0.27",
            "BER,*,1,,,0.46,*",
            "BER,*,2,,,1,*",
        ],
    ),
    (
        "open_meteo_previous_runs.json",
        "",
        &["nominal"],
        &["BER,2025-05-31T00:00:00Z,24,,,0.2,", "BER,2025-05-30T03:00:00Z,48,,,0.9,"],
    ),
    (
        "open_meteo_error.json",
        "",
        &["!Daily API request limit exceeded. Please try again tomorrow."],
        &[],
    ),
    ("pq_duck_interval.parquet", "", &["`note`"], &["A,2020-01-01T12:00:00Z,24,3,0.5,,0.1,,0.3,"]),
    (
        "arome_stations.csv arome_tcdc.grib2",
        "",
        &["masked or has no value: LIS", "PMO"],
        &["MAD,*"],
    ),
    ("zip_of_gz.zip", "", &["!unpacks to more than 64 MiB"], &[]),
    (
        "gefs_c00.nc",
        "init_time=2020-10-03",
        &["masked or has no value: TUS"],
        &["TUS,*,3,,0,,", "TUS,*,12,,0,,", "TUS,*,15,,0.55,,"],
    ),
    ("fractions_stations.csv fractions_under_0_6_1.grib2", "", &["looks like fractions"], &[]),
    ("fractions_under_0_6_1.grib2", "cloud_unit=fraction", &[], &["S*,24,,1,,"]),
];

/// These list all that is stored.
const OBSERVATIONS: [Case; 14] = [
    ("ogimet_turn_of_month.csv", "", &[], &["11035,2000-01-31T12*,5", "11035,2000-02-01T12*,2"]),
    ("gts_temp.txt", "month=2024-01", &["USFR01"], &["07015,*,6"]),
    (
        "isd_european_metar.txt",
        "",
        &[],
        &["*T01:00:00Z,4,metar", "*T02:00:00Z,8,metar", "*T03:00:00Z,8,metar"],
    ),
    ("iem_asos_CXY.csv", "", &[], &["CXY,1996-01-01T00:00:00Z,8,metar"]),
    ("meteo_france_2026.csv", "", &[], &["07510,2026-01-01T00*,9", "07510,2026-01-01T03*,6"]),
    (
        "ogimet_text_two_stations.txt",
        "",
        &["1 report without cloud cover: 11180"],
        &["11035,2010-01-01T09*,9", "11035,*,7"],
    ),
    ("gts_csn5.txt", "month=2024-01", &[], &["07015,*,6", "07020,*,7"]),
    (
        "metar_collective.txt",
        "month=2024-01",
        &["2 text fragments"],
        &[
            "KALO,*,8,*",
            "KAMW,*,0,*",
            "KEST,*,8,*",
            "KMIA,*,8,*",
            "KSPS,2024-01-08T14:00:00Z,7,metar",
            "PAJN,*,7,*",
            "RJSK,*,7,*",
        ],
    ),
    (
        "GHCNh_USW00013967_por.psv",
        "",
        &["row 6"],
        &[
            "*2023-01-03T06*,7,metar",
            "*2023-01-03T12*,2,*",
            "*2023-01-12T09*,7,*",
            "*2025-02-03T16*,2,*",
        ],
    ),
    (
        "isd_global_hourly_94733099999.csv",
        "",
        &["1 report without"],
        &["947330-99999,*,1", "*,3", "*,8", "*,4"],
    ),
    ("isd_hour_2400.txt", "", &[], &["*07-01T23*,7", "*1943-07-02T00*,8", "*07-02T01*,9"]),
    (
        "dwd_126-BEOB.csv",
        "",
        &["1 row with an impossible cloud cover, taken for missing: 126"],
        &["*T09*,8", "*T11*,8"],
    ),
    ("pq_date_time.parquet", "", &[], &["A,2020-01-01T12:00:00Z,3"]),
    ("dwd_synop_with_gts_heading.bufr", "", &["!is BUFR"], &[]),
];
const CORRECTED: [&str; 2] = ["ro_original.txt", "ro_CCA_changed_N.txt"];

fn fits(row: &str, pattern: &str) -> bool {
    match pattern.split_once('*') {
        None => row == pattern,
        Some((start, rest)) => row
            .strip_prefix(start)
            .is_some_and(|row| (0..=row.len()).any(|at| fits(&row[at..], rest))),
    }
}

fn send(api: &Client, route: &str, (files, options, told, _): Case) {
    let mut answer = String::new();
    for file in files.split(' ') {
        let route = if file.ends_with("stations.csv") { "stations?" } else { route };
        let reply = api.send(
            "POST",
            &format!("/v1/{route}&{options}"),
            bytes(&format!("publishers/{file}")),
        );
        answer = reply.text();
        assert_eq!(
            reply.status != 200,
            told.iter().any(|text| text.starts_with('!')),
            "{file}: {answer}"
        );
    }
    assert_mentions(&answer, &Vec::from_iter(told.iter().map(|text| text.trim_start_matches('!'))));
    assert!(
        !answer.contains(['\u{fffd}', '\0']) && !answer.contains("had no effect"),
        "{files}: {answer}"
    );
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn forecasts_have_the_right_values() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    send(api, "", ("stations.csv", "", &[], &[]));
    for (number, case @ (files, .., expected)) in FORECASTS.into_iter().enumerate() {
        if files.ends_with(".nc") {
            api.post("/v1/stations", "station,lat,lon\nTUS,32,-110.5").json(200);
        }
        send(api, &format!("pairs?source=s{number}"), case);
        let stored = api.get(&format!("/v1/pairs?source=s{number}")).text();
        for pattern in expected {
            assert!(
                stored.lines().any(|row| fits(row, pattern)),
                "{files}: no {pattern} in {stored}"
            );
        }
    }
    assert_eq!(api.get("/v1/stations/BER").json(200)["latitude"], 52.5);
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn observations_have_the_right_values() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let stored = || api.get("/v1/pairs?table=observations").text();
    let forget = || folder.sql("WITH kinds AS (DELETE FROM okta_kinds) DELETE FROM observations");
    for case @ (files, .., expected) in OBSERVATIONS {
        send(api, "observations?", case);
        let stored = stored();
        let rows: Vec<&str> = stored.lines().skip(1).collect();
        assert!(
            rows.len() == expected.len()
                && rows.iter().zip(expected).all(|(row, pattern)| fits(row, pattern)),
            "{files}: {stored}"
        );
        forget();
    }
    for files in [CORRECTED, [CORRECTED[1], CORRECTED[0]]] {
        files
            .into_iter()
            .for_each(|file| send(api, "observations?", (file, "month=2023-01", &[], &[])));
        assert_mentions(stored(), &["\n15090,2023-01-17T18:00:00Z,4\n"]);
        forget();
    }
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn no_file_goes_untried() {
    let listed = FORECASTS.iter().chain(&OBSERVATIONS).flat_map(|(files, ..)| files.split(' '));
    let listed: BTreeSet<&str> =
        listed.chain(CORRECTED).chain(["README.md", "stations.csv"]).collect();
    for file in std::fs::read_dir(data("publishers")).unwrap() {
        let name = file.unwrap().file_name();
        assert!(listed.contains(name.to_str().unwrap()), "{name:?}");
    }
}
