//! What each release stored must open whole in every later one.
//!
//! A folder of `tests/fixtures/releases` is made once, by `make_release.py`, and never changed.

use std::{fs, io::Read, path::Path};

use serde_json::{Value, json};

use crate::support::*;

/// How an answer departs from a release's. Later releases may add fields, and nothing else.
fn breaking_changes(now: &Value, then: &Value, path: &str) -> Vec<String> {
    match (now, then) {
        (Value::Object(now), Value::Object(then)) => {
            // Indexing would give null for a missing field, and so hide the loss of a null one.
            let changes = then.iter().flat_map(|(name, then)| match now.get(name) {
                Some(now) => breaking_changes(now, then, &format!("{path}.{name}")),
                None => vec![format!("{path}.{name} is gone")],
            });
            changes.collect()
        }
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            let items = now.iter().zip(then).enumerate();
            items
                .flat_map(|(at, (now, then))| breaking_changes(now, then, &format!("{path}[{at}]")))
                .collect()
        }
        _ if now == then => Vec::new(),
        _ => vec![format!("{path} was {then} and is {now}")],
    }
}

#[test]
fn the_comparison_allows_new_fields_and_notices_every_other_change() {
    let then = json!({"error": null, "jobs": [{"finished_at": null}], "skips": {}});
    let changes = |fields| breaking_changes(&with(then.clone(), fields), &then, "answer");
    assert_eq!(changes(json!({"new": 1, "skips": {"new": 1}})), [""; 0]);

    let without_error = json!({"jobs": [{"finished_at": null}], "skips": {}});
    assert_eq!(breaking_changes(&without_error, &then, "answer"), ["answer.error is gone"]);
    assert_eq!(changes(json!({"jobs": [{}]})), ["answer.jobs[0].finished_at is gone"]);
    assert_eq!(changes(json!({"error": 0})), ["answer.error was null and is 0"]);
    assert_eq!(changes(json!({"skips": null})), ["answer.skips was {} and is null"]);
    assert_eq!(
        changes(json!({"jobs": []})),
        [r#"answer.jobs was [{"finished_at":null}] and is []"#]
    );
}

fn gunzipped(path: &Path) -> String {
    let mut text = String::new();
    flate2::read::GzDecoder::new(fs::File::open(path).unwrap()).read_to_string(&mut text).unwrap();
    text
}

/// The tables of what users stored, as opposed to what oktacast can derive again.
const KEPT_TABLES: [&str; 11] = [
    "sources",
    "stations",
    "forecasts",
    "observations",
    "issued_predictions",
    "issued_updates",
    "models",
    "jobs",
    "reports",
    "api_keys",
    "feeds",
];

#[test]
fn the_database_of_every_release_opens_and_answers_as_it_did() {
    let releases: Vec<_> =
        fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/fixtures/releases"))
            .unwrap()
            .collect();
    assert!(!releases.is_empty());
    for release in releases.into_iter().map(|entry| entry.unwrap().path()) {
        let Service { folder, .. } = &Service::start(&["--no-worker"]);
        folder.sql("CREATE DATABASE restored");
        let dump = gunzipped(&release.join("database.sql.gz"));
        folder.sql_in("restored", &dump);
        let row_counts = || {
            let tables = KEPT_TABLES.iter();
            let tables = tables.filter(|name| dump.contains(&format!("TABLE public.{name} (")));
            let count = |name| folder.sql_in("restored", &format!("SELECT count(*) FROM {name}"));
            Vec::from_iter(tables.map(|name| (name, count(name).unwrap())))
        };
        let (before, url) = (row_counts(), folder.url("restored"));
        // A worker would go on with the feeds, and so change the answers.
        let (_server, api) =
            Process::serve(folder.command("serve --no-worker").env("DATABASE_URL", &url));
        assert_eq!(row_counts(), before);

        let expected: Value =
            serde_json::from_str(&gunzipped(&release.join("answers.json.gz"))).unwrap();
        let api = api
            .with_header("authorization", &format!("Bearer {}", expected["key"].as_str().unwrap()));
        for exchange in expected["exchanges"].as_array().unwrap() {
            let path = exchange["path"].as_str().unwrap();
            let reply = if exchange["body"].is_null() {
                api.get(path)
            } else {
                api.post(path, &exchange["body"])
            };
            let now =
                if exchange["answer"].is_string() { json!(reply.text()) } else { reply.json(200) };
            assert_eq!(breaking_changes(&now, &exchange["answer"], path), [""; 0], "{release:?}");
        }
        let _worker = Process::worker(folder.command("worker").env("DATABASE_URL", &url));
        for job in expected["waiting_jobs"].as_array().unwrap() {
            api.succeeded(job.as_i64().unwrap());
        }
    }
}
