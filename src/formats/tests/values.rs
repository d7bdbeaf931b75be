//! Units, ranges, codes and missing values.

use serde_json::json;

use super::*;

/// Forecasts at leads 0, 1, 2 … with these values in one column.
fn forecasts(name: &str, values: &[&str]) -> String {
    let rows =
        values.iter().enumerate().map(|(lead, value)| format!("A,2020-01-01,{lead},0.5,{value}\n"));
    format!("station,init_time,lead_hours,ctrl,{name}\n{}", rows.collect::<String>())
}

fn observed(options: &str, values: &str) -> Value {
    let rows = values
        .split(' ')
        .enumerate()
        .map(|(hour, value)| format!("A;2020-01-01T{hour:02};{value}\n"));
    column(
        &read(options, format!("station;valid_time;okta\n{}", rows.collect::<String>())).0,
        "okta",
    )
}

#[test]
fn percent_without_its_unit_is_refused_with_the_mend() {
    assert_mentions(
        &refusal("", forecasts("hres", &["0.5", "87"])),
        &["row 3", "`hres`", "87", "cloud_unit=percent"],
    );
}

#[test]
fn percent_that_never_passes_one_draws_a_warning() {
    let warnings =
        |values: &[&str]| read("cloud_unit=percent", forecasts("hres", values)).1.warnings.concat();
    assert_mentions(&warnings(&["0.9"; 30]), &["looks like fractions"]);
    assert_eq!([warnings(&["0.9"; 3]), warnings(&["90"; 30])], ["", ""]);
}

#[test]
fn cover_is_clamped_within_two_points_and_refused_beyond() {
    let (records, reading) =
        read("cloud_unit=percent", forecasts("hres", &["-2", "101", "100.00001", "1", "99"]));
    assert_eq!(
        (column(&records, "hres"), reading.clamped),
        (json!([0.0, 1.0, 1.0, 0.01, 0.99]), 3)
    );
    assert_eq!(column(&read("", forecasts("hres", &["1.0000001"])).0, "hres"), json!([1.0]));
    assert_mentions(
        &refusal("cloud_unit=percent", forecasts("hres", &["-2.1", "103"])),
        &["row 2", "row 3", "outside 0 to 100 %"],
    );
}

#[test]
fn slightly_negative_precipitation_is_zero() {
    assert_eq!(column(&read("", forecasts("precip", &["-0.09"])).0, "precip"), json!([0.0]));
    assert_eq!(
        column(&read("precip_unit=m", forecasts("precip", &["0.0025"])).0, "precip"),
        json!([2.5])
    );
    assert_mentions(&refusal("", forecasts("precip", &["-1.01"])), &["`precip`", "-1.01 mm"]);
}

#[test]
fn every_code_for_an_obscured_sky_is_nine() {
    assert_eq!(observed("", "9 -1"), json!([9, 9]));
    assert_eq!(observed("okta_unit=percent", "101 112 113"), json!([9, 9, 9]));
    assert_mentions(
        &refusal("", forecasts("okta", &["10", "2.5", "-2"])),
        &["row 2", "row 3", "row 4", "okta_unit=percent"],
    );
}

#[test]
fn observed_percentages_become_their_oktas() {
    for options in ["okta_unit=percent", "cloud_unit=percent"] {
        for percentages in [
            "0 10 25 40 50 60 75 90 100",
            "0 13 25 38 50 63 75 88 100",
            "0 12.5 25 37.5 50 62.5 75 87.5 100",
        ] {
            assert_eq!(observed(options, percentages), json!([0, 1, 2, 3, 4, 5, 6, 7, 8]));
        }
    }
    assert_mentions(
        &refusal("cloud_unit=percent", "station,valid_time,okta\nA,2020-01-01,7"),
        &["okta_unit=okta"],
    );
}

#[test]
fn the_usual_marks_mean_missing() {
    let marks = ["mq", "---", "NA", "NaN", "/", "-999", "", "#N/A", "null", "-999.0"];
    for name in ["hres", "okta", "precip"] {
        assert_eq!(column(&read("", forecasts(name, &marks)).0, name), json!(vec![(); 10]));
    }
}

#[test]
fn a_null_member_is_no_member() {
    let row = |ens| {
        json!([{"station": "A", "init_time": "2020-01-01", "lead_hours": 0, "ens": ens, "precip": [1, null, 2]}]).to_string()
    };
    let (records, _) = read("", row(json!([0.25, 0.75, null])));
    assert_eq!((&records[0]["ens"], &records[0]["precip"]), (&json!([0.25, 0.75]), &json!(1.5)));
    assert_mentions(&refusal("", row(json!([null]))), &["row 1", "no cloud value"]);
    assert_mentions(&refusal("", row(json!([0.5, "thick"]))), &["`ens[1]`", "not a number"]);
}

#[test]
fn an_id_without_its_leading_zero_draws_a_warning_that_names_both() {
    let (records, reading) =
        read("", "station,valid_time,okta\n07015,2020-01-01,1\n7015,2020-01-02,2");
    assert_eq!(column(&records, "station"), json!(["07015", "7015"]));
    assert_mentions(&reading.warnings[0], &["`7015`", "`07015`"]);
}

#[test]
fn day_and_month_are_settled_by_any_row_or_by_the_option() {
    let table = |more| format!("station,valid_time,okta\nA,03/04/2015,1\n{more}");
    let first = |options, more| {
        read(options, table(more)).0[0]["valid_time"].as_str().unwrap()[..10].to_owned()
    };
    assert_mentions(&refusal("", table("")), &["row 2", "03/04/2015", "date_order=dmy"]);
    assert_eq!([first("", "A,25/04/2015,1"), first("date_order=dmy", "")], ["2015-04-03"; 2]);
    assert_eq!([first("", "A,04/25/2015,1"), first("date_order=mdy", "")], ["2015-03-04"; 2]);
    assert_mentions(&refusal("", table("A,25/04/2015,1\nA,04/25/2015,1")), &["row 4"]);
}

#[test]
fn a_valid_time_may_replace_the_lead_but_not_contradict_it() {
    let table = |cells| {
        format!("station,init_time,valid_time,lead_hours,hres\nA,2020-01-01T12:00+01:00,{cells},1")
    };
    assert_eq!(read("", table("2020-01-02T11:00Z,")).0[0]["lead_hours"], 24);
    for cells in ["2020-01-02T11:00Z,25", "2020-01-02T11:30Z,", "2019-12-31T11:00Z,"] {
        assert_mentions(&refusal("", table(cells)), &["`valid_time`"]);
    }
}

#[test]
fn twenty_faults_are_listed_or_all_bad_rows_skipped() {
    let table = forecasts("hres", &["0.5", "bad"].repeat(30));
    assert_eq!(refusal("", &table).lines().count(), 20);
    let (records, reading) = read("skip_bad_rows=true", &table);
    assert_eq!((records.len(), reading.skipped, reading.skipped_rows[29].row), (30, 30, Some(61)));
}
