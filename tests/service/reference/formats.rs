//! Files as their publishers write them. The expected counts come from reading them with awk.

use serde_json::{Value, json};

use super::bytes;
use crate::support::*;

fn post(api: &Client, route: &str, file: &str) -> Value {
    api.send("POST", &format!("/v1/{route}"), bytes(&format!("formats/{file}"))).json(200)
}

/// Stored observations of each okta, then the obscured ones, at the stations that match.
fn okta_counts(folder: &Folder, stations: &str) -> [i64; 10] {
    let count = |okta| {
        format!(
            "SELECT count(*) FROM observations JOIN stations ON key = station WHERE okta = {okta} AND id LIKE '{stations}'"
        )
    };
    std::array::from_fn(|okta| folder.sql(&count(okta)).unwrap())
}

fn okta_at(folder: &Folder, station: &str, time: &str) -> Option<i64> {
    folder.sql(&format!("SELECT okta::bigint FROM observations JOIN stations ON key = station WHERE id = '{station}' AND valid_time = '{time}Z'"))
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn observation_files_are_read_to_the_right_values() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    post(api, "observations", "synop.201401.csv.gz");
    assert_eq!(okta_counts(folder, "%"), [151, 248, 265, 356, 299, 441, 843, 2194, 4545, 208]);
    assert_eq!(okta_at(folder, "07015", "2014-01-01T00:00"), Some(7));
    folder.sql("DELETE FROM observations");

    post(api, "observations", "dwd_observations_recent_N_akt.zip");
    assert_eq!(okta_counts(folder, "01766"), [0, 0, 0, 0, 1, 1, 2, 4, 0, 2]);
    assert_eq!(okta_at(folder, "01766", "2018-12-03T07:00"), Some(4));
    let station = api.get("/v1/stations/01766").json(200);
    assert_eq!(
        json!([station["name"], station["latitude"], station["elevation"]]),
        json!(["Münster/Osnabrück", 52.1344, 47.8])
    );

    post(api, "observations", "dwd_10315-BEOB.csv");
    assert_eq!(okta_counts(folder, "10315"), [2, 1, 1, 0, 1, 2, 2, 4, 12, 0]);
    assert_eq!(okta_at(folder, "10315", "2023-04-11T20:00"), Some(5));

    post(api, "observations?month=2022-03", "synop_gts_WX.00.txt");
    assert_eq!(okta_counts(folder, "78%"), [0, 1, 0, 0, 0, 1, 6, 51, 6, 1,]);
    assert_eq!(okta_at(folder, "78366", "2022-03-31T00:00"), Some(9));

    post(api, "observations", "isd_726430-14920-2015.txt");
    assert_eq!(okta_counts(folder, "726430-14920"), [45, 0, 3, 0, 7, 0, 0, 13, 77, 3]);
    assert_eq!(okta_at(folder, "726430-14920", "2015-01-01T01:00"), Some(0));
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn forecast_files_are_read_to_the_right_values() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    post(api, "stations", "postesSynop.csv");
    let lille = api.get("/v1/stations/07015").json(200);
    assert_eq!(
        json!([lille["name"], lille["longitude"], lille["elevation"]]),
        json!(["LILLE-LESQUIN", 3.0975, 47.0])
    );
    post(api, "forecasts?source=ifs", "ecmwf_ifs_oper_tcc.grib2");
    assert_mentions(
        api.get("/v1/pairs?source=ifs").text(),
        &["\n07015,2026-03-10T00:00:00Z,0,,0.7890625,,\n", "\n07690,2026-03-10T00:00:00Z,0,,1,,\n"],
    );

    let answer = post(
        api,
        "forecasts?station=Berlin&init_time=2026-09-30T12:00Z",
        "open_meteo_ensemble_berlin_excerpt.json",
    );
    assert_eq!(each(&answer["predictions"], "lead_hours"), Value::from_iter(10..34));
    assert_mentions(
        api.get("/v1/pairs").text(),
        &["\nBerlin,2026-09-30T12:00:00Z,16,,,0.8,1,1,0.77,1,0.67,0\n"],
    );
}
