//! What each release stored must open whole in every later one.
//!
//! A folder of `tests/fixtures/releases` is made once, by `make_release.py`, and never changed.

use std::{fs, io::Read, path::Path};

use serde_json::{Value, json};

use crate::support::*;

/// Later releases may add fields, and nothing else.
fn assert_holds(now: &Value, then: &Value, place: &str) {
    match (now, then) {
        (_, Value::Object(fields)) => fields.iter().for_each(|(name, then)| {
            let place = format!("{place}.{name}");
            assert_holds(now.get(name).unwrap_or_else(|| panic!("{place} is gone")), then, &place)
        }),
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            now.iter().zip(then).for_each(|(now, then)| assert_holds(now, then, place))
        }
        _ => assert_eq!(now, then, "{place}"),
    }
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
            assert_holds(&now, &exchange["answer"], path);
        }
        let _worker = Process::worker(folder.command("worker").env("DATABASE_URL", &url));
        for job in expected["waiting_jobs"].as_array().unwrap() {
            api.succeeded(job.as_i64().unwrap());
        }
    }
}
