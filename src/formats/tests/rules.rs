//! The rules against silent misreads, which hold whatever the format.

use serde_json::json;

use super::*;

const FORECAST: &str = "station,init_time,lead_hours,hres\nA,2020-01-25T12:00Z,24,0.5\n";
const WITHOUT_RUN: &str = "station,valid_time,tcc\nA,2025-06-01 12:00,70\nA,2025-06-01 13:00,40\n";

#[test]
fn an_option_without_effect_is_reported() {
    let idle = "precip_unit=m&okta_unit=percent&date_order=dmy&station=B&init_time=2020-01-01&model=x\
                &month=2020-01&precip_hours=6&columns=site:station";
    for option in idle.split('&') {
        let name = option.split('=').next().unwrap();
        assert_mentions(&warnings(option, FORECAST), &[&format!("`{name}` had no effect")]);
    }
    let observed = "station,valid_time,okta\nA,2020-01-01,3\n";
    assert_mentions(&warnings("cloud_unit=okta", observed), &["`cloud_unit` had no effect"]);
    let binary = warnings("encoding=latin1&decimal=comma", robustness::GRIB);
    assert_mentions(&binary, &["`encoding` had no effect", "`decimal` had no effect"]);
}

#[test]
fn an_option_with_an_effect_is_not() {
    let table = "when;Wolken;precip;okta\n03/04/2015 12:00;50,5;1;50\n";
    let options = "cloud_unit=percent&precip_unit=inch&okta_unit=percent&date_order=dmy&decimal=comma\
                   &encoding=latin1&station=A&init_time=2015-04-03&columns=when:valid_time,wolken:hres";
    assert_eq!(warnings(options, table), "");
}

#[test]
fn cover_is_a_forecast_if_it_has_a_run_and_else_a_guess() {
    let (records, reading) = read("init_time=2025-06-01T00:00Z&cloud_unit=percent", WITHOUT_RUN);
    assert_eq!((column(&records, "hres"), reading.warnings), (json!([0.7, 0.4]), vec![]));

    let (records, reading) = read("cloud_unit=percent", WITHOUT_RUN);
    assert_eq!(column(&records, "okta"), json!([6, 3]));
    assert_mentions(&reading.warnings[0], &["`columns=tcc:okta`"]);
    assert_eq!(reading.guessed_observations.as_deref(), Some("tcc"));
    let (stated, reading) = read("cloud_unit=percent&columns=tcc:okta", WITHOUT_RUN);
    assert_eq!((stated, reading.guessed_observations), (records, None));
}

#[test]
fn a_file_in_percent_does_not_vouch_for_one_in_fractions() {
    let file = |cover: &str| {
        let rows: String =
            (0..30).map(|lead| format!("S{cover},2020-01-01,{lead},{cover}\n")).collect();
        format!("station,init_time,lead_hours,hres\n{rows}")
    };
    let both = zip(&[("a.csv", file("0.9").as_bytes()), ("b.csv", file("90").as_bytes())]);
    assert_mentions(&warnings("cloud_unit=percent", both), &["none of 30", "looks like fractions"]);
}

#[test]
fn a_run_longer_than_any_model_makes_draws_a_warning() {
    let long = FORECAST.replace(",24,", ",1000,");
    assert_mentions(&warnings("", &long), &["1000 h", "joins many runs"]);
    assert_eq!(warnings("", long.replace("hres", "ens_1")), "");
}

#[test]
fn counts_are_given_however_many_warnings_came_before() {
    let strange: String = (0..60).map(|number| format!(",strange{number}")).collect();
    let table = format!("station,valid_time,okta{strange}\nA,2020-01-01,{}\n", ",".repeat(60));
    assert_mentions(&warnings("", table), &["are not shown", "left out 1 row without cloud cover"]);
}
