//! A user's first year, replayed on AROME with its dates moved so that the stored part ends today.

use chrono::{DateTime, Datelike, NaiveDate, TimeDelta, Utc};
use oktacast::{Okta, Pmf};
use serde_json::{Value, json};

use super::gunzipped;
use crate::support::*;

/// The runs from this day on are scored.
const TODAY: &str = "2015-11-15";
/// One station keeps the test quick. OKTACAST_REPLAY_STATIONS can name others.
const STATIONS: &str = "07149";

#[derive(Clone)]
struct Row {
    fields: Value,
    /// Days from its valid time to now.
    age: i64,
    lead: i64,
    is_this_year: bool,
}

fn arome(prefix: &str) -> Vec<Row> {
    let (text, now) = (gunzipped("arome_pairs.csv.gz"), Utc::now());
    let shift = now.date_naive() - TODAY.parse::<NaiveDate>().unwrap();
    let names: Vec<&str> = text.lines().next().unwrap().split(',').collect();
    let stations = std::env::var("OKTACAST_REPLAY_STATIONS").unwrap_or(STATIONS.into());
    let rows =
        text.lines().skip(1).filter(|line| stations.contains(&line[..5])).filter_map(|line| {
            let cells = names.iter().zip(line.split(',')).filter(|(_, cell)| !cell.is_empty());
            let mut fields: Value = cells.map(|(name, cell)| (*name, cell)).collect();
            let text = |name: &str| fields[name].as_str().map(String::from);
            let start = text("init_time")?.parse::<DateTime<Utc>>().unwrap() + shift;
            let lead: i64 = text("lead_hours")?.parse().unwrap();
            let (valid, station) = (start + TimeDelta::hours(lead), text("station")?);
            (fields["init_time"], fields["station"]) =
                (json!(start), json!(format!("{prefix}{station}")));
            let age = if valid < now { (now - valid).num_days() } else { -1 };
            // A run that is partly past belongs to neither side.
            (age >= 0 || start > now).then(|| Row {
                fields,
                age,
                lead,
                is_this_year: valid.year() == now.year(),
            })
        });
    rows.collect()
}

fn number(row: &Row, name: &str) -> Option<f64> {
    row.fields[name].as_str()?.parse().ok()
}

/// Synthetic members around the real run.
fn with_members(mut row: Row, members: u32) -> Row {
    let hres = number(&row, "hres").unwrap();
    let offset = |member: u32| (f64::from(member) + 0.5) / f64::from(members) - 0.5;
    row.fields["ens"] = (0..members).map(|m| (hres + 0.3 * offset(m)).clamp(0.0, 1.0)).collect();
    row.fields["hres"] = Value::Null;
    row
}

fn mirrored(mut row: Row) -> Row {
    if let Some(okta) = number(&row, "okta").filter(|&okta| okta < 9.0 && row.is_this_year) {
        row.fields["okta"] = json!(8.0 - okta);
    }
    row
}

/// What each of two uploads holds. The scored runs are shaped as the second would be.
type Upload = fn(Row) -> Option<Row>;

const STORIES: [(&str, [Upload; 2]); 5] = [
    (
        "corrected",
        [|row| (row.age < 330).then(|| mirrored(row)), |row| (row.age < 330).then_some(row)],
    ),
    ("back-filled", [|row| (row.age < 45).then_some(row), |row| (row.age < 330).then_some(row)]),
    ("december", [|_| None, |row| (row.age < i64::from(Utc::now().ordinal()) + 28).then_some(row)]),
    (
        "members",
        [
            |row| (row.age >= 100).then(|| with_members(row, 20)),
            |row| (row.age < 100).then(|| with_members(row, 4)),
        ],
    ),
    ("leads", [|row| (row.lead <= 12).then_some(row), |row| (row.age < 250).then_some(row)]),
];

fn crps(api: &Client, source: &str, rows: &[Row]) -> f64 {
    let body = Value::from_iter(rows.iter().map(|row| row.fields.clone()));
    let answer = api.post(&format!("/v1/predict?source={source}"), body).json(200);
    let scores = rows.iter().zip(answer["predictions"].as_array().unwrap()).filter_map(
        |(row, prediction)| {
            assert_eq!(prediction["method"], "auto", "{prediction}");
            assert!(!prediction["notes"].to_string().contains("out of date"), "{prediction}");
            let pmf = Pmf::from_weights(numbers(&prediction["pmf"]).try_into().unwrap()).unwrap();
            Some(pmf.crps(Okta::new(number(row, "okta")? as u8)?))
        },
    );
    let scores: Vec<f64> = scores.collect();
    scores.iter().sum::<f64>() / scores.len() as f64
}

#[test]
#[ignore = "slow, and needs OKTACAST_REFERENCE_DATA"]
fn left_alone_the_service_scores_within_five_percent_of_a_training_run() {
    let Service { api, .. } = &Service::start(&[]);
    let rows = |name: &str, upload: Upload, is_past: bool| -> Vec<Row> {
        arome(name).into_iter().filter(|row| (row.age >= 0) == is_past).filter_map(upload).collect()
    };
    for step in 0..2 {
        for (name, uploads) in STORIES {
            let body =
                Value::from_iter(rows(name, uploads[step], true).into_iter().map(|row| row.fields));
            api.post(&format!("/v1/pairs?source={name}"), body).json(200);
        }
        STORIES.iter().for_each(|(name, _)| drop(api.at_rest(name)));
    }
    for (name, [_, upload]) in STORIES {
        let later = rows(name, upload, false);
        let unattended = crps(api, name, &later);
        api.succeeded(
            api.start(&format!("/v1/training-runs?source={name}"), json!({"until": Utc::now()})),
        );
        let reference = crps(api, name, &later);
        println!("{name}: {unattended:.5} left alone, {reference:.5} after a training run");
        assert!(unattended < 1.05 * reference, "{name}");
    }
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn eight_months_are_backtested_by_walking_forward() {
    let (folder, text) = (Folder::new(), gunzipped("arome_pairs.csv.gz"));
    let is_kept =
        |line: &&str| line.starts_with("station") || ("2015-02".."2015-10").contains(&&line[6..13]);
    folder.write("short.csv", text.lines().filter(is_kept).collect::<Vec<_>>().join("\n"));
    let report = |flags: &str| -> Value {
        serde_json::from_str(&output_of(
            &mut folder.command(&format!("backtest short.csv --json {flags}")),
        ))
        .unwrap()
    };
    let (all, walked) = (report("--methods raw"), report("--methods raw,auto"));
    assert_eq!(json!([all["refresh_days"], walked["refresh_days"]]), json!([null, 30]));
    assert!(walked["cases"].as_f64().unwrap() > 0.8 * all["cases"].as_f64().unwrap());
    assert!(walked["summary"][1]["crps_skill"].as_f64() > Some(0.3), "{}", walked["summary"]);
}
