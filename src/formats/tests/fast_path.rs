//! The fast path for documented JSON must agree with the general reader.

use proptest::{collection::vec, option, prelude::*, sample::select, test_runner::TestRunner};
use serde_json::json;

use super::*;

/// Mostly a usual value, and now and then one that some check has a rule for.
fn mostly(usual: impl Strategy<Value = Value> + 'static, rare: Value) -> BoxedStrategy<Value> {
    prop_oneof![30 => usual, 1 => select(rare.as_array().unwrap().clone())].boxed()
}

fn row() -> impl Strategy<Value = Value> {
    let number = |most: f64| option::weighted(0.8, 0.0..most).prop_map(|number| json!(number));
    let cover = || mostly(number(1.0), json!([-0.0, -0.01, 1.01, 1.5, -999]));
    let fields = [
        ("station", mostly(Just(json!("7")), json!(["07", "7.0", " 7 ", "A", "a", "", ".."]))),
        (
            "init_time",
            mostly(
                Just(json!("2020-01-01T01:00:00+01:00")),
                json!([
                    "2020-01-01",
                    "2020-01-01T00:00:00.7Z",
                    "0001-01-01T00:00:00Z",
                    "03/04/2015",
                    "3.4.15"
                ]),
            ),
        ),
        ("lead_hours", mostly(Just(json!(6)), json!([6.0, 6.5, -1, 500, 1200, 2401, 3_600_000]))),
        ("hres", cover()),
        ("ctrl", cover()),
        (
            "ens",
            mostly(
                vec(cover(), 0..3).prop_map(Value::from),
                json!([null, vec![1; 1000], vec![1; 1001]]),
            ),
        ),
        ("precip", mostly(number(9.0), json!([-0.5, -2, 5001, -999]))),
    ];
    let (names, values): (Vec<_>, Vec<_>) = fields.into_iter().unzip();
    // A null is written out in some rows, and left out in others.
    (values, any::<bool>()).prop_map(move |(values, keeps_nulls)| {
        names
            .iter()
            .copied()
            .zip(values)
            .filter(|(_, value)| keeps_nulls || !value.is_null())
            .collect()
    })
}

/// The records with their locations, and what a reply says about the input.
type Outcome = (Vec<(RowLocation, String)>, Value, Option<f64>);

fn outcome(records: Vec<(RowLocation, Record)>, mut reading: Reading) -> Outcome {
    // Only a dry run shows them, and that never takes the fast path.
    reading.columns.clear();
    // As text, since a missing member is NaN and so unequal to itself.
    let records = records.into_iter().map(|(location, record)| (location, format!("{record:?}")));
    (records.collect(), json!(reading), reading.wet_mean())
}

fn by_fast_path(input: &Input) -> Option<Outcome> {
    let forecasts = input.canonical_forecasts(&ReadOptions::default())?;
    let reading = Reading::of_json(forecasts.iter().map(|(.., forecast)| forecast));
    let records =
        forecasts.into_iter().map(|(at, id, forecast)| (at, Record::Forecast(id, forecast, None)));
    Some(outcome(records.collect(), reading))
}

/// `None` after a fault or a warning.
fn by_general_reader(input: &Input) -> Option<Outcome> {
    let (options, mut records) = (&ReadOptions::default(), Vec::new());
    let reader = Reader { subject: Subject::Forecasts, options, stored_stations: &|| Ok(vec![]) };
    let reading = reader.read(vec![input.clone()], &mut |location, record| {
        records.push((location, record));
        Ok(())
    });
    Some(outcome(records, reading.ok().filter(|reading| reading.warnings.is_empty())?))
}

#[test]
fn it_gives_what_the_general_reader_gives_unless_that_objects() {
    let accepted = std::cell::Cell::new(0);
    let result = TestRunner::new(seeded(2000)).run(&vec(row(), 1..14), |rows| {
        let input = Input::from_bytes(Value::from(rows).to_string());
        let fast = by_fast_path(&input);
        accepted.set(accepted.get() + u32::from(fast.is_some()));
        prop_assert_eq!(fast, by_general_reader(&input));
        Ok(())
    });
    result.unwrap();
    assert!((400..1600).contains(&accepted.get()), "the cases are one-sided: {accepted:?}");
}

#[test]
fn it_leaves_other_forms_and_any_option_to_the_general_reader() {
    let row = r#""station":"A","init_time":"2020-01-01T00:00:00Z","lead_hours":6,"hres":1"#;
    let is_taken = |text: String, options: &str| {
        let options = serde_urlencoded::from_str(options).unwrap();
        Input::from_bytes(text).canonical_forecasts(&options).is_some()
    };
    assert!(is_taken(format!("[{{{row}}}]"), ""));
    assert!(!is_taken(format!("[{{{row}}}]"), "cloud_unit=percent"));
    assert!(!is_taken(format!(r#"[{{{row},"x_wind":3}}]"#), ""));
    assert!(!is_taken(format!(r#"[{{{row},"hres":0}}]"#), ""));
    assert!(!is_taken(r#"[["A","2020-01-01T00:00:00Z",6,1,1,[],0]]"#.into(), ""));
}
