//! Made-up reports in the publishers' layouts.

use proptest::prelude::*;
use serde_json::json;

use super::*;

pub const SYNOP: &str = "ZCZC 001\nSMXX01 XXXX 150600\nAAXX 15061\n99001 11470 70303 10250\n333 81820=\n99002 NIL=\n\
    99003 41/00 92404 10191=\n99004 46/// /2404=\nNNNN\nSMXX02 XXXX 150600\nBBXX\n99005 15061 99123 10456=\nNNNN\n";

pub fn isd(time: &str, kind: &str, groups: &str) -> String {
    format!("000099999912345{time}4-33500+151250{kind}+0042{:9<54}ADD{groups}REMMET GF108991\n", "")
}

#[test]
fn synop_gives_n_of_land_reports_in_the_stated_month() {
    let (records, reading) = read("month=2024-02", SYNOP);
    assert_eq!(
        (column(&records, "station"), column(&records, "okta")),
        (json!(["99001", "99003"]), json!([7, 9]))
    );
    assert_eq!(records[0]["valid_time"], "2024-02-15T06:00:00Z");
    assert_mentions(&reading.warnings[0], &["2 reports"]);
    assert_mentions(&refusal("", SYNOP), &["month=2024-03"]);
    assert_mentions(
        &refusal("month=2024-02", SYNOP.replace("AAXX 15", "AAXX 30")),
        &["row 3", "no day and hour of 2024-02"],
    );
    assert_mentions(
        &refusal("month=2024-02", SYNOP.replace("11470 ", "1147 ")),
        &["row 4", "three groups"],
    );
}

#[test]
fn a_synop_correction_replaces_the_report_and_an_archive_gives_the_date() {
    let corrected = format!("{SYNOP}SMXX01 XXXX 150600 CCA\nAAXX 15061 99001 11470 30303=");
    assert_eq!(column(&read("month=2024-02", corrected).0, "okta"), json!([3, 9]));
    assert_eq!(
        read("", "202311150600 AAXX 15061 99001 11470 30303=").0[0]["valid_time"],
        "2023-11-15T06:00:00Z"
    );
}

#[test]
fn isd_takes_the_total_in_oktas_or_else_the_summation() {
    let groups = [
        "GF104991",
        "GF109991",
        "GD14991+003055GF199999",
        "GD11991+003055GD23061+006055",
        "GF199999",
        "GF105993",
    ];
    let file: String = (0..)
        .zip(groups)
        .map(|(hour, groups)| isd(&format!("20200101{hour:02}00"), "FM-15", groups))
        .collect();
    let (records, _) = read("", file);
    assert_eq!(column(&records, "okta"), json!([4, 9, 8, 6]));
    assert_eq!(
        records[0],
        json!({"id": "999999-12345", "name": null, "latitude": -33.5, "longitude": 151.25, "elevation": 42.0})
    );
}

#[test]
fn the_routine_isd_report_moves_onto_its_hour() {
    let file = [("0053", "FM-15", 1), ("0058", "FM-16", 2), ("0120", "FM-16", 3)].map(
        |(clock, kind, okta)| isd(&format!("20200101{clock}"), kind, &format!("GF10{okta}991")),
    );
    let (records, _) = read("station=KXXX", file.concat());
    assert_eq!(
        column(&records, "valid_time"),
        json!(["2020-01-01T00:58:00Z", "2020-01-01T01:00:00Z", "2020-01-01T01:20:00Z"])
    );
    assert_eq!(
        (column(&records, "okta"), &records[1]["station"]),
        (json!([2, 1, 3]), &json!("KXXX"))
    );
}

#[test]
fn national_archives_are_known_by_their_headers() {
    let french = "numer_sta;date;t;n;\n09999;20200101030000;280.1;90;\n09999;20200101060000;mq;101;\n09999;20200101090000;1;mq;\n";
    assert_eq!(column(&read("", french).0, "okta"), json!([7, 9]));

    let product =
        b"STATIONS_ID;MESS_DATUM;QN_8;V_N_I; V_N;eor\r\n   999;2020010103;  3;  P;  -1;eor\r\n";
    let places = b"Stations_id;Stationshoehe;Geogr.Breite;Geogr.Laenge;Stationsname\n 999;1;50;7;Alt\n 999;2;51;8;K\xf6ln\n";
    let (records, _) = read(
        "",
        zip(&[
            ("Metadaten_Geographie.txt", places),
            ("Metadaten_Geraete.html", b"<p>"),
            ("produkt_n.txt", product),
        ]),
    );
    assert_eq!((&records[0]["name"], &records[0]["latitude"]), (&json!("Köln"), &json!(51.0)));
    assert_eq!(
        records[1],
        json!({"station": "00999", "valid_time": "2020-01-01T03:00:00Z", "okta": 9})
    );

    let current = "surface observations;Parameter description;cloud_cover_total\n10999;Unit;%\nDatum;Uhrzeit;W\n02.01.20;05:00;63\n02.01.20;04:00;---\n";
    assert_eq!(
        read("", current).0,
        [json!({"station": "10999", "valid_time": "2020-01-02T05:00:00Z", "okta": 5})]
    );
    assert_mentions(
        &read_all(Subject::Pairs, "", french).unwrap_err().to_string(),
        &["/v1/observations"],
    );
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn synop_and_isd_give_back_what_was_encoded(oktas in prop::collection::vec(0u8..10, 1..20), gap in "[ \n]{1,3}") {
        let reports = oktas.iter().enumerate().map(|(at, okta)| format!("990{at:02}{gap}11470{gap}{okta}0303{gap}333{gap}88888={gap}"));
        let bulletin = format!("AAXX{gap}01001{gap}{}", reports.collect::<String>());
        prop_assert_eq!(column(&read("month=2020-01", bulletin).0, "okta"), json!(oktas));
        let records = oktas.iter().enumerate().map(|(at, okta)| isd(&format!("20200101{at:02}55"), "FM-15", &format!("GF10{okta}991")));
        prop_assert_eq!(column(&read("", records.collect::<String>()).0, "okta"), json!(oktas));
    }
}
