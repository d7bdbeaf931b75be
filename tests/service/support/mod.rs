mod client;
mod deadline;
mod process;
mod proxy;

use std::collections::HashMap;

use chrono::{NaiveDate, Utc};
use serde_json::{Value, json};

pub use self::{
    client::{Client, Reply},
    deadline::{DEADLINE, RunToEnd, wait_for},
    process::{Folder, Process, oktacast, output_of},
    proxy::Proxy,
};

/// A server with a worker and a database of its own.
pub struct Service {
    pub process: Process,
    pub api: Client,
    pub folder: Folder,
}

impl Service {
    pub fn start(flags: &[&str]) -> Self {
        let folder = Folder::new();
        let (process, api) = Process::serve(folder.command("serve").args(flags));
        Self { process, api, folder }
    }

    /// With two simulated stations from 2014 and 2015, and `methods` trained for 2015.
    pub fn trained(methods: &[&str]) -> Self {
        let service = Self::start(&[]);
        service.api.post("/v1/pairs", simulated(2, 2, "24,48")).json(200);
        service.api.train(json!({"methods": methods, "year": 2015}));
        service
    }
}

/// Synthetic pairs as CSV, from 2014 on, with HRES, CTRL and four members.
pub fn simulated(stations: usize, years: usize, leads: &str) -> String {
    let size = format!(
        "simulate --first-year 2014 --members 4 --stations {stations} --years {years} --leads {leads}"
    );
    output_of(oktacast().args(size.split(' ')))
}

/// The last `days` runs of two simulated years at a lead of 24 h, moved so that they end yesterday.
pub fn recent(days: usize) -> Vec<Vec<String>> {
    let (pairs, end) = (simulated(1, 2, "24"), NaiveDate::from_ymd_opt(2016, 1, 2).unwrap());
    let rows = pairs.lines().skip(1 + 730 - days).map(|line| {
        let mut cells: Vec<String> = line.split(',').map(String::from).collect();
        let day = cells[1][..10].parse::<NaiveDate>().unwrap() + (Utc::now().date_naive() - end);
        cells[1] = format!("{day}T12:00:00Z");
        cells
    });
    rows.collect()
}

pub fn csv(rows: &[Vec<String>]) -> String {
    let rows: Vec<String> = rows.iter().map(|cells| cells.join(",")).collect();
    format!(
        "station,init_time,lead_hours,okta,hres,ctrl,ens_1,ens_2,ens_3,ens_4,precip\n{}",
        rows.join("\n")
    )
}

/// A forecast in the layout of [`simulated`], valid in 2015.
pub fn forecast(station: &str) -> Value {
    json!({
        "station": station, "init_time": "2015-06-01T12:00:00Z", "lead_hours": 24,
        "hres": 0.9, "ctrl": 0.7, "ens": [0.5, 0.8, 1.0, 0.6], "precip": 0.4,
    })
}

pub fn with(mut object: Value, changes: Value) -> Value {
    object.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    object
}

/// What a command that must fail says.
#[track_caller]
pub fn failure(command: &mut std::process::Command) -> String {
    let output = command.run_to_end();
    assert!(matches!(output.status.code(), Some(1 | 2)), "{command:?}: {output:?}");
    String::from_utf8(output.stderr).unwrap()
}

#[track_caller]
pub fn failure_of(folder: &Folder, words: &str) -> String {
    failure(&mut folder.command(words))
}

/// What a command that must succeed says on standard error.
#[track_caller]
pub fn remarks_of(command: &mut std::process::Command) -> String {
    let output = command.run_to_end();
    assert!(output.status.success(), "{command:?}: {output:?}");
    String::from_utf8(output.stderr).unwrap()
}

pub fn each(list: &Value, field: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item[field].clone()).collect()
}

pub fn numbers(list: &Value) -> Vec<f64> {
    serde_json::from_value(list.clone()).unwrap()
}

#[track_caller]
pub fn assert_mentions(text: impl ToString, parts: &[&str]) {
    let text = text.to_string();
    assert!(parts.iter().all(|part| text.contains(part)), "`{text}` lacks one of {parts:?}");
}

/// The PMFs of a `--predictions` file, or of one laid out alike, by "station,init_time,lead_hours,method".
pub fn pmfs_by_key(csv: &str) -> HashMap<String, Vec<f64>> {
    let row = |line: &str| {
        let cells: Vec<&str> = line.split(',').collect();
        (cells[..4].join(","), cells[5..].iter().map(|cell| cell.parse().unwrap()).collect())
    };
    csv.lines().skip(1).map(row).collect()
}

pub fn key_of(prediction: &Value) -> String {
    let text = |field: &str| prediction[field].to_string().replace('"', "");
    ["station", "init_time", "lead_hours", "method"].map(text).join(",")
}
