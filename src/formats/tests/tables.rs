//! One table, saved in the ordinary ways.

use proptest::prelude::*;

use super::*;
use crate::export::{ExportFormat, Layout};

const CLEAN: &str = "\
station,init_time,lead_hours,okta,hres,ens_1,ens_2,precip,x_low_cloud
Münster,2020-01-25T12:00:00Z,24,7,0.875,0.5,1,1.25,0.25
07015,2020-02-03T00:00:00Z,6,,0,,0.125,0,
";

#[test]
fn every_ordinary_way_of_saving_gives_the_clean_result() {
    let utf16 = |text: &str, order: fn(u16) -> [u8; 2]| {
        text.encode_utf16().flat_map(order).collect::<Vec<u8>>()
    };
    let (header, rows) = CLEAN.split_once('\n').unwrap();
    let texts = [
        CLEAN.replace(',', ";").replace('.', ","),
        CLEAN.replace(',', "\t"),
        CLEAN.replace(',', " | "),
        CLEAN.replace(",,", ",NA,").replace(",\n", ",NA\n").replace(',', "   "),
        CLEAN.replace('\n', "\r\n"),
        CLEAN.replace('\n', "\r"),
        CLEAN.replace('\n', ",,\n"),
        CLEAN.trim_end().into(),
        CLEAN.replace('ü', "u\u{308}"),
        format!("\u{feff}{CLEAN}\u{1a}"),
        format!(
            "sep=,\nCloud at each station, by date\n\n{header}\n,,,\n# checked\n{rows}\n\n{header}\n"
        ),
        format!("{}\n{rows}", header.to_uppercase().replace('_', " ").replace(',', " , ")),
        CLEAN
            .lines()
            .map(|line| format!("\"{}\"\n", line.replace(',', "\",\"").replace('.', ",")))
            .collect(),
        CLEAN
            .replace("2020-01-25T12:00:00Z", "1/25/2020 12:00 PM")
            .replace("2020-02-03T00:00:00Z", "2/3/2020 12:00 AM"),
        CLEAN.replace("07015", "=\"07015\"").replace("0.875", "87.5%"),
    ];
    let bytes = [
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_be_bytes),
        utf16(CLEAN, u16::to_le_bytes),
        encoding_rs::WINDOWS_1252.encode(CLEAN).0.into(),
        gzip(CLEAN.as_bytes()),
        [bzip2(&CLEAN.as_bytes()[..50]), bzip2(&CLEAN.as_bytes()[50..])].concat(),
        zip(&[
            ("__MACOSX/._a.csv", b"\0"),
            ("README.txt", b"About"),
            ("data/a.csv.gz", &gzip(CLEAN.as_bytes())),
        ]),
    ];
    let (clean, _) = read("", CLEAN);
    let lines: Vec<String> = clean.iter().map(Value::to_string).collect();
    let json = [
        serde_json::to_string_pretty(&clean).unwrap(),
        lines.join("\r\n\n"),
        lines.concat().replace("null", "NaN"),
        format!("\u{feff}{{\"pairs\": [{}]}}", lines.join(",")),
    ];
    for variant in texts.into_iter().chain(json).map(String::into_bytes).chain(bytes) {
        let read = read_all(Subject::Pairs, "", &variant)
            .map(|(records, _)| records)
            .map_err(|error| error.to_string());
        assert_eq!(read.as_ref(), Ok(&clean), "{}", String::from_utf8_lossy(&variant));
    }
}

#[test]
fn a_guessed_code_page_is_reported_and_can_be_stated() {
    let table = encoding_rs::WINDOWS_1250.encode("station,name\nA,Łódź\n").0;
    assert_mentions(&read("", &table).1.warnings[0], &["windows-1252", "encoding="]);
    assert_eq!(read("encoding=windows-1250", &table).0[0]["name"], "Łódź");
}

#[test]
fn members_may_come_one_to_a_row_in_any_order() {
    let long = "station,init_time,lead_hours,member,cover,precip,okta
        A,2020-01-01,6,2,0.75,3,4\nA,2020-01-01,12,hres,1,,\nA,2020-01-01,6,0,0.5,1,4\nA,2020-01-01,6,1,0.25,2,\n";
    let wide = "station,init_time,lead_hours,hres,ctrl,ens_1,ens_2,precip,okta
        A,2020-01-01,6,,0.5,0.25,0.75,2,4\nA,2020-01-01,12,1,,,,,\n";
    assert_eq!(read("", long).0, read("", wide).0);
    assert_mentions(
        &refusal("", format!("{long}A,2020-01-01,6,2,0.8,3,4")),
        &["rows 2 and 6", "member 2"],
    );
}

#[test]
fn other_peoples_headers_are_mapped_and_unknown_ones_reported() {
    let theirs =
        CLEAN.replacen("station,init_time", "Ort,Lauf", 1).replacen("precip", "precipe", 1);
    assert_mentions(
        &refusal("", &theirs),
        &["row 1", "`station` column is missing", "`Ort`", "columns="],
    );
    let (records, reading) = read("columns=ort:station,Lauf:init_time", &theirs);
    assert_eq!(column(&records, "station"), column(&read("", CLEAN).0, "station"));
    assert_mentions(&reading.warnings[0], &["unknown column `precipe`", "is it `precip`?"]);
    assert_mentions(&refusal("", CLEAN.replacen("ens_2", "ENS 1", 1)), &["both read as `ens_1`"]);
}

#[test]
fn faults_name_the_line_of_the_file() {
    let table = "Title\r\n\r\nstation,name,lat,lon\r\n\r\nA,\"two\r\nlines\",1,2\r\n\r\nB,x,91,0\r\nC,cut\r\nD,x,1,5,2,5";
    let rows: Vec<String> = refusal("", table)
        .lines()
        .map(|line| line.split([',', ':']).next().unwrap().into())
        .collect();
    assert_eq!(rows, ["row 8", "row 9", "row 10"]);
}

#[test]
fn broken_json_names_the_row_and_the_line() {
    let good = r#"{"station": "A", "valid_time": "2020-01-01", "okta": 1}"#;
    for (rest, line) in [
        (",\n{\"station\": \"A\",\n \"okta\": }]", "line 4"),
        (",\n{\"station\"", "line 4"),
        (",\n7]", "line 3"),
    ] {
        assert_mentions(
            &refusal("", format!("[\n{good}{rest}")),
            &["row 2", "JSON is broken", line],
        );
    }
    assert_mentions(&refusal("", format!("[{good}")), &["expected `,` or `]`"]);
    assert_mentions(&refusal("", good.replace('}', ", \"okta\": 2}")), &["both read as `okta`"]);
}

proptest! {
    #![proptest_config(seeded(32))]

    #[test]
    fn an_export_reads_back_exactly(station in "[!-~äß][ -~]{0,8}[!-~]", seed in 0..100usize, value in -1e20f32..1e20) {
        let Ok(station) = station.parse::<oktacast_science::domain::StationId>() else { return Ok(()) };
        let simulation = oktacast_science::simulation::Simulation::small(2020..2021, &[0, 30]);
        let pairs = simulation.pairs(seed).take(6).enumerate().map(|(row, (mut forecast, report))| {
            forecast.predictors = (row % 2 == 0).then(|| ("höhe_2".into(), value)).into_iter().collect();
            (forecast, (row % 3 > 0).then_some((report, oktacast_science::domain::OktaKind::ALL[row % 2])))
        });
        let pairs: Vec<_> = pairs.collect();
        let expected: Vec<_> = pairs.iter().map(|(forecast, report)| Record::pair(station.clone(), forecast.clone(), *report).to_json()).collect();
        for format in [ExportFormat::Csv, ExportFormat::Parquet] {
            let mut file = Vec::new();
            let mut writer = format.writer(Layout { members: 12, predictors: vec!["höhe_2".into()], has_kinds: true, has_sunlight: false }, &mut file).unwrap();
            pairs.iter().for_each(|(forecast, report)| writer.write(&station, forecast, *report, None).unwrap());
            writer.finish().unwrap();
            prop_assert_eq!(&read("", &file).0, &expected);
        }
    }
}
