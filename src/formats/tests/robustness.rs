//! Damaged and oversized input.

use proptest::prelude::*;

use super::*;

pub const GRIB: &[u8] = include_bytes!("../../../tests/fixtures/ensemble.grib2");

fn samples() -> Vec<Vec<u8>> {
    let table = "station;init_time;lead_hours;hres;ens_1;okta\nA;25.01.2020 12:00;24;0,5;1;7\n";
    vec![
        table.into(),
        gzip(table.as_bytes()),
        zip(&[("a.csv", table.as_bytes())]),
        read("", table).0[0].to_string().into(),
        super::open_meteo::reply("").to_string().into(),
        super::observations::SYNOP.into(),
        super::observations::isd("202001010053", "FM-15", "GD14991GF199999").into(),
        GRIB.into(),
        bzip2(table.as_bytes()),
        b"SAXX01 XXXX 010100 CCA\nMETAR XAAA 010050Z FEW020=\n2020/01/01 01:50\nXAAA 010150Z CAVOK"
            .into(),
        include_bytes!("../../../tests/fixtures/ensemble.grib1").into(),
        include_bytes!("../../../tests/fixtures/ensemble_classic.nc").into(),
        include_bytes!("../../../tests/fixtures/ensemble.nc").into(),
        include_bytes!("../../../tests/fixtures/members.xlsx").into(),
    ]
    .into_iter()
    .chain(saved::samples())
    .chain([dynamical::reply().to_string().into()])
    .collect()
}

const OPTIONS: &str = "month=2020-01&init_time=2024-03-25T00:00Z";

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn damage_is_read_or_refused_and_never_fails_the_reader(
        sample in prop::sample::select(samples()),
        edits in prop::collection::vec((any::<prop::sample::Index>(), prop::option::of(any::<u8>())), 1..4),
    ) {
        prop_assert!(read_all(Subject::Anything, OPTIONS, &sample).is_ok());
        let mut damaged = sample;
        for (place, byte) in edits {
            let place = place.index(damaged.len());
            damaged.splice(place..=place, byte);
        }
        prop_assert!(!matches!(read_all(Subject::Anything, OPTIONS, &damaged), Err(ReadError::Failed(_))));
    }
}

#[test]
fn a_file_cut_short_is_refused() {
    for sample in [
        &samples()[1],
        &samples()[2],
        &samples()[4],
        &samples()[8],
        &samples()[10],
        &samples()[11],
        &samples()[12],
        &samples()[13],
        GRIB,
    ] {
        assert!(matches!(
            read_all(Subject::Anything, OPTIONS, &sample[..sample.len() - 9]),
            Err(ReadError::Refused(_))
        ));
    }
}

#[test]
fn each_limit_is_a_refusal_that_names_it() {
    let header = "station,valid_time,okta\n";
    let bomb = [
        gzip(header.as_bytes()),
        gzip(format!("{:1000}\n", "").repeat(1000).as_bytes()).repeat(70),
    ]
    .concat();
    let half = [
        gzip(header.as_bytes()),
        gzip(format!("{:1000}\n", "").repeat(1000).as_bytes()).repeat(35),
    ]
    .concat();
    let nested = (0..4).fold(header.as_bytes().to_vec(), |inner, _| gzip(&inner));
    let members = format!(
        r#"{{"station":"A","init_time":"2020-01-01","lead_hours":0,"ens":{:?}}}"#,
        [0.5; 1001]
    );
    let inputs = [
        (bomb, "unpacks to more than 64 MiB"),
        (zip(&[("a.gz", &half), ("b.gz", &half)]), "unpacks to more than 64 MiB"),
        (nested, "nested more than 3 deep"),
        (format!("{header}\"{}", "a".repeat(2 << 20)).into(), "more than 1 MiB"),
        (
            format!("{{\"ens\": {}{}}}", "[".repeat(10_000), "]".repeat(10_000)).into(),
            "recursion limit",
        ),
        (format!("{{\"a\": \"{}\"}}", "a".repeat(17 << 20)).into(), "more than 16 MiB"),
        (members.into(), "at most 1000 members"),
        (b"GRIB\0\0\0\x02\xff\xff\xff\xff\xff\xff\xff\xff".to_vec(), "more than 256 MiB"),
    ];
    for (input, limit) in inputs {
        assert_mentions(&refusal("", &input), &[limit]);
    }
}

#[test]
fn a_row_is_refused_by_its_count_of_values_and_an_envelope_is_not() {
    let row = |members: usize| {
        format!(
            r#"{{"station":"A","init_time":"2020-01-01","lead_hours":6,"ens":[{}0]}}"#,
            "0,".repeat(members - 1)
        )
    };
    let envelope = |rows: &[String]| format!("{{\"forecasts\": [{}]}}", rows.join(",\n"));
    let read = |text: String| read_all(Subject::Forecasts, "", text).map(|(all, _)| all.len());
    assert_eq!(read(envelope(&vec![row(1000); 40])).unwrap(), 40);
    for text in [format!("[{},{}]", row(1), row(30_000)), envelope(&[row(1), row(30_000)])] {
        let refusal = read(text).unwrap_err().to_string();
        assert!(refusal.starts_with("row 2: the object has more than 20000 values"), "{refusal}");
    }
}

#[test]
fn an_abandoned_input_is_read_no_further() {
    let input =
        Input::from_bytes(format!("station,time,okta\n{}", "A,2020-01-01,1\n".repeat(100_000)));
    let (mut guard, mut records) = (Some(input.abandon_on_drop()), 0);
    let reader = Reader {
        subject: Subject::Anything,
        options: &ReadOptions::default(),
        stored_stations: &|| Ok(vec![]),
    };
    let read = reader.read(vec![input], &mut |_, _| {
        (guard, records) = (None, records + 1);
        Ok(())
    });
    assert!(read.is_err() && guard.is_none() && records < 20_000, "{records}");
}

#[test]
fn a_binary_file_is_named_and_not_quoted() {
    let bufr = b"\x01\r\r\n336\r\r\nISMD10 XXXX 161200\r\r\nBUFR\0\x15\xe7\x04\0\0\x16";
    assert_mentions(&refusal("", bufr), &["is BUFR", "pdbufr"]);
    let noise = refusal("", Vec::from_iter((0..=255u8).map(|byte| byte.wrapping_mul(37))));
    assert!(noise.is_ascii() && noise.contains("is binary"), "{noise}");
}
