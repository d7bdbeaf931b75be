//! Made-up METAR.

use proptest::prelude::*;
use serde_json::json;

use super::*;

const MONTH: &str = "month=2024-03";

fn okta(groups: &str) -> Value {
    let report = format!("METAR XXXX 010050Z 00000KT 9999 {groups}=");
    read(MONTH, report).0.first().map_or(Value::Null, |record| record["okta"].clone())
}

#[test]
fn the_largest_layer_before_any_trend_counts() {
    let cases = [
        ("SKC", json!(0)),
        ("CLR", json!(0)),
        ("NCD", json!(0)),
        ("NSC", json!(0)),
        ("CAVOK 10/05 Q1013", json!(0)),
        ("FEW020CB", json!(2)),
        ("SCT///", json!(4)),
        ("BKN010 SCT015TCU", json!(7)),
        ("FEW005 OVC020///", json!(8)),
        ("FG VV///", json!(9)),
        ("FEW020 Q1013 TEMPO BKN010", json!(2)),
        ("NSC BECMG OVC005", json!(0)),
        ("SCT020 RMK BKN V OVC", json!(4)),
        ("FEW030 Q1013 FM0200 OVC005", json!(2)),
        ("FEW030 Q1013 BLU 27010KT OVC005", json!(2)),
        ("//////CB", Value::Null),
        ("10/05 Q1013 NOSIG", Value::Null),
        ("NIL", Value::Null),
    ];
    for (groups, expected) in cases {
        assert_eq!(okta(groups), expected, "{groups}");
    }
}

#[test]
fn a_correction_stands_and_what_is_no_report_is_counted() {
    let bulletin = "SAXX01 XXXX 010100\nMETAR\nXAAA 010050Z FEW020=\nMETAR COR XAAA 010050Z OVC020=\nXAAA 010050Z FEW020=\n\
        XBBB O10050Z OVC010=\nTAF XAAA 010200Z 0103/0112 BKN010=\nSAXX01 XXXX 010100 CCA\nXCCC 010050Z SCT010=\nNNNN\nXCCC 010050Z CAVOK=";
    let (records, reading) = read(MONTH, bulletin);
    assert_eq!(column(&records, "okta"), json!([8, 4]));
    assert_mentions(
        &reading.warnings.concat(),
        &[
            "1 text fragment without a valid station and time: row 6",
            "1 TAF",
            "3 reports for a correction",
        ],
    );
    assert_mentions(&refusal("", bulletin), &["month=2024-03"]);
    assert_mentions(&refusal(&format!("{MONTH}&station=A"), bulletin), &["both `XAAA` and `XCCC`"]);
}

#[test]
fn a_table_in_local_time_or_without_the_reports_is_read_and_one_with_oktas_is_ordinary() {
    let local = "station,valid,metar\nXXX,2024-02-29 19:52,KXXX 010052Z 00000KT BKN010\n";
    assert_eq!(
        read("", local).0,
        [
            json!({"station": "XXX", "valid_time": "2024-03-01T01:00:00Z", "okta": 7, "okta_kind": "metar"})
        ]
    );
    let (records, reading) = read("", "station,valid,skyc1,skyc2\nXXX,2024-03-01 00:52,FEW,OVC\n");
    assert_eq!(records[0]["okta"], 8);
    assert_mentions(&reading.warnings[0], &["lose CAVOK", "data=metar"]);
    assert_eq!(
        read("", "station,valid_time,okta,metar\nA,2024-03-01,3,KXXX 010000Z OVC010\n").0[0]["okta"],
        3
    );
}

proptest! {
    #![proptest_config(seeded(64))]

    #[test]
    fn each_hour_gets_its_nearest_report_in_any_layout(
        reports in prop::collection::btree_map(0..300u32, 0..4usize, 1..12).prop_map(Vec::from_iter).prop_shuffle(),
    ) {
        let hours: std::collections::BTreeSet<u32> = reports.iter().map(|(minute, _)| (minute + 30) / 60).collect();
        let nearest = |hour: &u32| reports.iter().filter(|(minute, _)| (minute + 30) / 60 == *hour).min_by_key(|(minute, _)| (minute.abs_diff(60 * hour), *minute));
        let expected: Vec<_> = hours.iter().map(|hour| {
            let okta = [2, 4, 7, 8][nearest(hour).unwrap().1];
            json!({"station": "XXXX", "valid_time": format!("2024-03-01T{hour:02}:00:00Z"), "okta": okta, "okta_kind": "metar"})
        }).collect();
        let layouts = [
            ("", "XXXX 01HHMMZ 00000KT SKY\n"),
            ("", "SPECI XXXX 01HHMMZ 00000KT\r\r\n    SKY RMK AO2= "),
            ("", "2024/03/01 HH:MM\nXXXX 01HHMMZ 00000KT SKY\n\n"),
            ("", "XXXX,2024,03,01,HH,MM,METAR XXXX 01HHMMZ 00000KT SKY=\n"),
            ("#DEBUG: x\nstation\tvalid\tmetar\n", "XXXX\t2024-03-01 HH:MM\tXXXX 01HHMMZ 00000KT SKY\n"),
        ];
        for (header, layout) in layouts {
            let line = |&(minute, amount): &(u32, usize)| {
                let sky = ["FEW010", "SCT010", "BKN010", "OVC010"][amount];
                layout.replace("HH", &format!("{:02}", minute / 60)).replace("MM", &format!("{:02}", minute % 60)).replace("SKY", sky)
            };
            let text = format!("{header}{}", reports.iter().map(line).collect::<String>());
            prop_assert_eq!(&read(if layout.contains("2024") { "" } else { MONTH }, &text).0, &expected, "{}", text);
        }
    }
}
