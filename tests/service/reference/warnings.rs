//! The warnings fire on real data that were spoilt, and hardly ever on the data as they are.

use std::collections::BTreeMap;

use serde_json::json;

use super::{bytes, gunzipped};
use crate::support::*;

const CODES: [&str; 3] = ["unseen_hour", "input_out_of_range", "inverted_observations"];

/// A table of pairs whose first columns are the station, the run, the lead and the okta.
#[derive(Clone)]
struct Table {
    header: String,
    rows: Vec<Vec<String>>,
}

impl Table {
    fn of(csv: &str) -> Self {
        let mut lines = csv.lines();
        let header = lines.next().unwrap().to_owned();
        assert!(header.starts_with("station,init_time,lead_hours,okta,"), "{header}");
        Self {
            header,
            rows: lines.map(|line| line.split(',').map(String::from).collect()).collect(),
        }
    }

    fn csv(&self) -> String {
        self.rows.iter().fold(self.header.clone(), |text, row| text + "\n" + &row.join(","))
    }

    fn runs(&self, starts: std::ops::Range<&str>) -> Self {
        let rows = self.rows.iter().filter(|row| starts.contains(&&row[1][..]));
        Self { header: self.header.clone(), rows: rows.cloned().collect() }
    }

    /// `change` gets a value with the values of its run up to it.
    fn with(&self, name: &str, change: impl Fn(&[f64]) -> f64) -> Self {
        let (mut table, column) =
            (self.clone(), self.header.split(',').position(|own| own == name).unwrap());
        for run in table.rows.chunk_by_mut(|a, b| a[..2] == b[..2]) {
            let mut values = Vec::new();
            for cell in run.iter_mut().map(|row| &mut row[column]).filter(|cell| !cell.is_empty()) {
                values.push(cell.parse().unwrap());
                *cell = change(&values).to_string();
            }
        }
        table
    }

    /// The percentage of the observed cases that get each code.
    fn flagged(&self, api: &Client) -> BTreeMap<&'static str, f64> {
        let answers = api.post("/v1/predict", self.csv()).json(200)["predictions"].take();
        let observed =
            self.rows.iter().zip(answers.as_array().unwrap()).filter(|(row, _)| !row[3].is_empty());
        let observed = Vec::from_iter(observed.map(|(_, answer)| answer));
        assert!(observed.iter().all(|answer| answer["method"] == "auto") && !observed.is_empty());
        let share = |code| {
            let flagged = observed
                .iter()
                .filter(|own| own["note_codes"].as_array().unwrap().contains(&json!(code)));
            (code, 100.0 * flagged.count() as f64 / observed.len() as f64)
        };
        CODES.map(share).into()
    }
}

fn start() -> Service {
    let service = Service::start(&[]);
    service.api.send("PUT", "/v1/sources/default", r#"{"methods": []}"#).json(200);
    service
}

fn assert_quiet(what: &str, shares: BTreeMap<&str, f64>) {
    println!("{what}: {shares:.2?}");
    assert!(shares.values().sum::<f64>() < 1.0, "{what}: {shares:?}");
}

fn assert_upload_is_quiet(api: &Client, path: &str, body: impl AsRef<[u8]>) {
    let warnings = api.send("POST", path, body).json(200)["warnings"].to_string();
    assert!(!warnings.contains("run against") && !warnings.contains("precip is"), "{warnings}");
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn arome_is_flagged_only_in_another_unit_or_period_or_inverted() {
    let (Service { api, .. }, all) = (&start(), Table::of(&gunzipped("arome_pairs.csv.gz")));
    let (history, later) = (all.runs("2014".."2015"), all.runs("2015".."2017"));
    assert_upload_is_quiet(api, "/v1/pairs", history.csv());
    api.train(json!({"methods": ["auto"], "year": 2015}));
    assert_quiet("AROME", later.flagged(api));
    for (from, until) in
        [("2015", "2015-04"), ("2015-04", "2015-07"), ("2015-07", "2015-10"), ("2015-10", "2016")]
    {
        assert_upload_is_quiet(api, "/v1/pairs?dry_run=true", later.runs(from..until).csv());
    }

    let last = |values: &[f64]| values[values.len() - 1];
    let year = later.runs("2015".."2016");
    // Each lead has the hour before it, which stands for the three since the lead before.
    let daily_sums = year.with("precip", |values| {
        3.0 * values.iter().rev().take(8).map(|mm| mm.max(0.0)).sum::<f64>()
    });
    let in_percent = year.with("x_low_cloud", |values| 100.0 * last(values));
    for (what, table) in [("daily sums", &daily_sums), ("percent", &in_percent)] {
        let share = table.flagged(api)["input_out_of_range"];
        println!("AROME with {what}: {share:.1} %");
        assert!(share > 50.0, "{what}: {share}");
    }
    let warnings =
        |table: Table| api.post("/v1/pairs?dry_run=true", table.csv()).json(200)["warnings"].take();
    assert_mentions(warnings(daily_sums), &["its period or its unit"]);
    let inverted = year.with("okta", |values| (8.0 - last(values)).abs());
    assert_mentions(
        warnings(inverted),
        &["run against the forecasts at `07015`, `07149`, `07690`"],
    );
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn new_york_is_flagged_only_at_night_by_a_model_of_its_daytime_reports() {
    let Service { api, .. } = &start();
    assert_upload_is_quiet(api, "/v1/pairs", bytes("hourly/nyc_forecasts.csv.gz"));
    let observations = gunzipped("hourly/nyc_observations.csv.gz");
    assert_upload_is_quiet(api, "/v1/observations", &observations);
    let later = Table::of(&api.get("/v1/pairs").text()).runs("2025".."2026");
    api.train(json!({"methods": ["auto"], "year": 2025}));
    assert_quiet("New York", later.flagged(api));

    api.delete("/v1/observations?all=true").json(200);
    let is_day = |row: &&str| !row.starts_with("KLGA") || ("12".."22").contains(&&row[16..18]);
    api.post("/v1/observations", Vec::from_iter(observations.lines().filter(is_day)).join("\n"))
        .json(200);
    api.train(json!({"methods": ["auto"], "year": 2025}));
    let share = later.flagged(api)["unseen_hour"];
    assert!(
        (45.0..55.0).contains(&share),
        "the leads of 00, 03, 06 and 09 UTC are half of all: {share}"
    );
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn the_networks_of_norway_and_korea_are_not_flagged() {
    let Service { api, .. } = &start();
    for name in ["meps_stations.csv", "hourly/korea_stations.csv"] {
        api.send("POST", "/v1/stations", bytes(name)).json(200);
    }
    let meps = gunzipped("meps_pairs.csv.gz");
    assert_upload_is_quiet(api, "/v1/pairs", &meps);
    api.train(json!({"methods": ["auto"], "year": 2020}));
    assert_quiet("MEPS, a year on", Table::of(&meps.replace("2019-02", "2020-02")).flagged(api));

    api.delete("/v1/sources/default").json(200);
    api.send("PUT", "/v1/sources/default", r#"{"methods": []}"#).json(200);
    assert_upload_is_quiet(api, "/v1/pairs", bytes("hourly/korea_ecmwf.csv.gz"));
    assert_upload_is_quiet(api, "/v1/observations", bytes("hourly/korea_oktas.csv.gz"));
    let all = Table::of(&api.get("/v1/pairs").text());
    let middle =
        &all.rows[all.rows.iter().take_while(|row| row[0] == all.rows[0][0]).count() / 2][1];
    api.train(json!({"methods": ["auto"], "until": middle}));
    assert_quiet("Korea", all.runs(middle.as_str().."2027").flagged(api));
}
