//! Made-up reports in the publishers' layouts.

use oktacast_science::domain::{Archive, Window};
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
    assert_mentions(
        &reading.warnings.concat(),
        &["2 reports without cloud cover: 99002, 99004", "1 bulletin in another code"],
    );
    assert_mentions(&refusal("", SYNOP), &["month=2024-03"]);
    assert_mentions(
        &refusal("month=2024-02", SYNOP.replace("AAXX 15", "AAXX 30")),
        &["row 3", "not a day and hour of 2024-02"],
    );
    assert_mentions(
        &refusal("month=2024-02", SYNOP.replace("11470 ", "1147 ")),
        &["row 4", "three groups"],
    );
}

#[test]
fn a_synop_correction_replaces_the_report_and_an_archive_gives_the_date() {
    let corrected = format!("{SYNOP}SMXX01 XXXX 150600 CCA\nAAXX 15061 99001 11470 30303=");
    let options = serde_urlencoded::from_str("month=2024-02").unwrap();
    let (original, correction) = corrected.split_at(SYNOP.len());
    let forecast = "station,init_time,lead_hours,hres\n99001,2024-02-15,6,1";
    for files in [[original, correction, forecast], [correction, original, forecast]] {
        let inputs = files.map(|file| Input::from_bytes(file.to_owned()));
        let (archive, _) = FileArchive::read(inputs.into(), &options, &[]).unwrap();
        let history = archive.history(&archive.stations()[0], Window::all_time()).unwrap();
        assert_eq!(
            Vec::from_iter(history.observations().iter().map(|seen| seen.report.code())),
            [3]
        );
    }
    assert_eq!(
        read("", "202311150600 AAXX 15061 99001 11470 30303=").0[0]["valid_time"],
        "2023-11-15T06:00:00Z"
    );
}

#[test]
fn other_codes_and_sequence_numbers_are_no_stations() {
    let framed = "\u{1}\n00101\nSMXX01 XXXX 010000\nAAXX 01001\n99001 12470 60301=\n\u{3}\u{1}\n00102\n\
        USXX01 XXXX 010000\nTTAA 51001 99002 99012 10232=\n\u{3}\u{1}\n00103\nSMXX02 XXXX 010000\nAAXX 01001\n99003 12470 70301\n\u{3}";
    for text in [framed.to_owned(), framed.replace(['\u{1}', '\u{3}'], "")] {
        let (records, reading) = read("month=2024-02", text);
        assert_eq!(column(&records, "station"), json!(["99001", "99003"]));
        assert_eq!(
            reading.warnings,
            ["left out 1 bulletin in another code than land SYNOP: USXX01"]
        );
    }
    assert_mentions(
        &refusal("month=2024-02", "AAXX 01001\n9001 12470 60301 10232="),
        &["row 2", "`9001 12470 60301`"],
    );
}

#[test]
fn a_month_that_may_have_turned_draws_a_warning_and_a_refusal_is_quoted() {
    let turning = "AAXX 31181 99001 12470 60301=\nAAXX 01001 99001 12470 60301=";
    assert_mentions(&warnings("month=2024-01", turning), &["span two months"]);
    assert_mentions(
        &refusal("", "#Sorry, your quota is used up\n"),
        &["Ogimet", "your quota is used up"],
    );
}

#[test]
fn isd_tells_its_kinds_apart_and_reads_a_metar_by_its_layers() {
    let file = [
        ("0000", "FM-12", "GF103991"),
        ("0020", "FM-15", "GA1021+007321999GA2071+009001999GF199999"),
        ("0140", "FM-15", "GA1041"),
    ]
    .map(|(clock, kind, groups)| isd(&format!("20200101{clock}"), kind, groups))
    .concat();
    let (records, _) = read("", &file);
    assert_eq!(
        column(&records, "valid_time"),
        json!(["2020-01-01T00:00:00Z", "2020-01-01T00:00:00Z", "2020-01-01T02:00:00Z"])
    );
    assert_eq!(
        (column(&records, "okta"), column(&records, "okta_kind")),
        (json!([3, 7, 4]), json!(["metar", "metar"]))
    );
    let (records, reading) = read("okta_kind=metar", &file);
    assert_eq!(
        (column(&records, "okta"), &records[1]["valid_time"]),
        (json!([7, 4]), &json!("2020-01-01T00:00:00Z"))
    );
    assert_mentions(&reading.warnings[0], &["1 report of the kind"]);
}

#[test]
fn ghcnh_has_a_total_only_from_a_synop() {
    let table = "STATION|DATE|sky_cover_layer_1|sky_cover_layer_1_Quality_Code|sky_cover_layer_2|sky_cover_summation_1|REM\n\
        X|2024-01-01T00:00:00|FEW:01|1|SCT:03||SYN05299001 11470 50303 10250\n\
        X|2024-01-01T00:50:00|FEW:01|1|SCT:03||\n\
        X|2024-01-01T01:50:00|||||MET050METAR XXXX 010150Z 00000KT CAVOK\n\
        X|2024-01-01T02:50:00|OVC:08|7|||MET050METAR XXXX 010250Z 00000KT OVC010\n";
    let (records, reading) = read("", table);
    assert_eq!(
        (column(&records, "okta"), column(&records, "okta_kind")),
        (json!([5, 4, 0]), json!(["metar", "metar"]))
    );
    assert_mentions(&reading.warnings[0], &["1 report without cloud cover"]);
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
        json!(["2020-01-01T01:00:00Z", "2020-01-01T00:58:00Z", "2020-01-01T01:20:00Z"])
    );
    assert_eq!(
        (column(&records, "okta"), &records[1]["station"]),
        (json!([1, 2, 3]), &json!("KXXX"))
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
