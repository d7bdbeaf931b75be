//! Times, units and layouts that a reader must establish and not guess.

use serde_json::json;

use super::{robustness::GRIB, *};

fn valid_times(options: &str, table: &str) -> Value {
    column(&read(options, table).0, "valid_time")
}

#[test]
fn a_time_zone_moves_only_times_without_an_offset() {
    let table = "station,valid_time,okta\nA,2024-01-15 12:00,1\nA,2024-07-15 12:00,1\n\
                 A,2024-07-16T12:00Z,1\nA,1721217600,1";
    let fixed = ["2024-07-16T12:00:00Z", "2024-07-17T12:00:00Z"];
    for (zone, winter, summer) in [
        ("europe/oslo", "11:00", "10:00"),
        ("UTC-5", "17:00", "17:00"),
        ("+05:30", "06:30", "06:30"),
        ("UTC%2B1", "11:00", "11:00"),
    ] {
        let moved = [format!("2024-01-15T{winter}:00Z"), format!("2024-07-15T{summer}:00Z")];
        let expected = json!([moved[0], moved[1], fixed[0], fixed[1]]);
        assert_eq!(valid_times(&format!("time_zone={zone}"), table), expected, "{zone}");
    }
    assert_mentions(&refusal("time_zone=Oslo", table), &["`Oslo` is not a known time zone"]);
    let universal = "station,valid_time,okta\nA,2024-07-16T12:00Z,1";
    assert_mentions(&warnings("time_zone=UTC-5", universal), &["`time_zone` had no effect"]);
}

#[test]
fn an_hour_that_a_clock_change_skips_or_repeats_is_named() {
    let at = |time: &str| format!("station,date,time,okta\nA,{time},1");
    let zone = "time_zone=Europe/Berlin";
    assert_mentions(&refusal(zone, at("2024-03-31,02:30")), &["row 2", "02:30 does not occur"]);
    assert_mentions(&refusal(zone, at("2024-10-27,02:30")), &["occurs twice", "+02:00", "+01:00"]);
    assert_eq!(valid_times(zone, &at("2024-10-27,02:30+01:00")), json!(["2024-10-27T01:30:00Z"]));
    assert_eq!(valid_times(zone, &at("2024-10-27,12:00")), json!(["2024-10-27T11:00:00Z"]));
}

#[test]
fn a_header_tells_local_standard_and_universal_time() {
    let table = |header: &str| format!("station,{header},okta\nA,2024-07-01 07:00,8");
    let options = |header: &str| format!("columns={header}:valid_time");
    assert_mentions(&warnings(&options("Zeit (MEZ)"), table("Zeit (MEZ)")), &["says local time"]);
    for (header, hour) in [("t_local", 11), ("t (LST)", 12), ("t_utc", 7)] {
        let options = options(header) + "&time_zone=America/Toronto";
        let expected = json!([format!("2024-07-01T{hour:02}:00:00Z")]);
        assert_eq!(valid_times(&options, &table(header)), expected, "{header}");
    }
}

#[test]
fn dates_in_parts_are_joined() {
    for (header, cells) in [
        ("year,month,day,hour,minute", "2024,7,1,6,30"),
        ("YYYY,MM,DD,HH,MI", "2024,07,01,06,30"),
        ("Year,m,d,Time", "2024,7,1,06:30"),
        ("date,hour,minute", "20240701,6,30"),
        ("year,month,day,time", "2024,7,1,2024-07-01T06:30"),
        ("year,month,day,valid_time", "1999,1,1,2024-07-01T06:30"),
    ] {
        let table = format!("station,{header},okta\nA,{cells},3");
        assert_eq!(valid_times("", &table), json!(["2024-07-01T06:30:00Z"]), "{header}");
    }
    let table = "station,year,month,day,hour,okta\nA,2023,2,29,0,3";
    assert_mentions(&refusal("", table), &["row 2", "month 2 and day 29 do not form a valid date"]);
}

#[test]
fn the_advice_on_a_bare_time_works() {
    for (header, cells) in [("time", "2024-01-01 12:00"), ("date,time", "2024-01-01,12:00")] {
        let table = format!("station,{header},lead_hours,hres\nA,{cells},6,0.5");
        let (records, reading) = read("", &table);
        assert_eq!(records[0]["init_time"], "2024-01-01T06:00:00Z");
        let advice = reading.warnings[0].rsplit('`').nth(1).unwrap();
        let (records, reading) = read(advice, &table);
        assert_eq!(records[0]["init_time"], "2024-01-01T12:00:00Z", "{advice}");
        assert_eq!(reading.warnings, [""; 0]);
    }
}

#[test]
fn tenths_follow_wmo_code_table_2700() {
    let rows = (0..=10).map(|tenths| format!("\nA,2024-01-01T{tenths:02}:00,{tenths}"));
    let table = String::from("station,valid_time,okta") + &rows.collect::<String>();
    let oktas = column(&read("okta_unit=tenths", &table).0, "okta");
    assert_eq!(oktas, json!([0, 1, 2, 2, 3, 4, 5, 6, 6, 7, 8]));
    assert_mentions(&refusal("", &table), &["row 12", "`okta_unit=tenths`"]);
    assert_mentions(&warnings("okta_unit=percent", &table), &["above 10", "`okta_unit=tenths`"]);

    let rows = (0..30).map(|lead| format!("\nA,2024-01-01,{lead},{}", lead % 11));
    let table = String::from("station,init_time,lead_hours,hres") + &rows.collect::<String>();
    assert_eq!(read("cloud_unit=tenths", &table).0[7]["hres"], 0.7);
    assert_mentions(&warnings("cloud_unit=percent", &table), &["`cloud_unit=tenths`"]);
}

#[test]
fn what_stands_around_a_table_is_named_and_not_read() {
    let preamble = "comment,about this file\n".repeat(700);
    let table =
        "station,valid_time,okta,note\n,UTC,%,\nA,2024-01-01T00:00,100,x\nA,2024-01-01T01:00,5";
    let (records, reading) = read("", format!("{preamble}{table}\nend data\n"));
    assert_eq!(column(&records, "okta"), json!([8, 1]));
    assert_mentions(
        &reading.warnings.join("\n"),
        &[
            "on line 701",
            "of units: row 702",
            "okta_unit=percent",
            "1 rows end",
            "row 705 (`end data`)",
        ],
    );
    // Neither a remark among the rows nor a row that is cut short passes.
    assert_mentions(&refusal("", format!("{table}\nend data\nA,2024-01-02,0")), &["row 5"]);
    assert_mentions(&refusal("", format!("{table}\nA,2024-01-0")), &["row 5", "2 cells"]);
    assert_mentions(&refusal("", format!("{table}\nBER")), &["row 5", "1 cells"]);
    let (stations, _) = read("", "station,lat,lon\nH,,\nBad Ems,,");
    assert_eq!(column(&stations, "id"), json!(["H", "Bad Ems"]));
}

#[test]
fn json_rows_may_lie_under_one_key() {
    let rows = json!([{"station": "A", "valid_time": "2024-01-01", "okta": 3}]);
    let body = json!({"count": 1, "data": rows, "sources": [{"id": 7}]});
    let (records, reading) = read("", body.to_string());
    assert_eq!(column(&records, "okta"), json!([3]));
    assert_eq!(reading.warnings, ["left out 2 keys beside the rows under `data`: count, sources"]);
    assert_mentions(&refusal("", json!({"a": rows, "b": rows}).to_string()), &["`a`, `b`"]);
}

#[test]
fn synop_reports_are_told_apart_without_their_equals_signs() {
    let reports = [
        "10384 11570 72005 10021 21012 30101 40163 52010\n333 10045 20003 55300 10123 84620 555 25002\n26010 24100 80000 10000",
        "10385 NIL",
        "10389 32970 00000 11005 21020\n22200 00051 10402",
        "11035 42560 3//// 1////",
    ];
    for (end, last) in [("=\n", "="), ("\n", ""), ("\n", "=")] {
        let bulletin = format!("AAXX 02061\n{}{last}", reports.join(end));
        let (records, reading) = read("month=2024-01", bulletin);
        assert_eq!(column(&records, "station"), json!(["10384", "10389", "11035"]));
        assert_eq!(column(&records, "okta"), json!([7, 0, 3]));
        assert_eq!(reading.warnings.join("").contains("lines 2 to 4"), end == "\n");
    }
}

#[test]
fn no_damaged_byte_drops_a_grib_message_in_silence() {
    let length = |at: usize| u64::from_be_bytes(GRIB[at + 8..at + 16].try_into().unwrap()) as usize;
    let (second, (whole, reading)) = (length(0), read("", GRIB));
    let count = |records: &[Value]| json!(records).to_string().matches("null").count();
    for at in (second..second + 180).chain(second + length(second) - 4..second + length(second)) {
        let mut damaged = GRIB.to_vec();
        damaged[at] ^= 0x41;
        if let Ok((records, own)) = read_all(Subject::Anything, "", damaged) {
            let has_all = records.len() > whole.len() || count(&records) <= count(&whole);
            assert!(has_all || own.warnings != reading.warnings, "byte {}", at - second);
        }
    }
    let mut damaged = GRIB.to_vec();
    damaged[second] = b'X';
    assert_mentions(&refusal("", damaged), &["row 2", "does not start with GRIB"]);
}

#[test]
fn known_texts_that_are_not_read_say_so() {
    for (text, kind) in [
        ("LOCATION,Oslo,-,NOR,IWEC,014880,59.9,10.6,1.0,17\nDESIGN CONDITIONS,0\n", "EPW"),
        (" KLGA   NBM V4.2 NBH GUIDANCE    1/05/2024  1300 UTC\n UTC  14 15\n SKY  80 75\n", "NBM"),
        ("<!DOCTYPE html><title>404</title>", "a web page"),
    ] {
        assert_mentions(&refusal("", text), &[kind, "which is not read"]);
    }
    let table = "From GFS MOS GUIDANCE tables\nstation,valid_time,okta\nA,2024-01-01,3";
    assert_eq!(read("", table).0.len(), 1);
}
