//! Mistakes that are accepted, and must not pass in silence.

use chrono::{TimeDelta, Utc};
use serde_json::json;

use crate::support::*;

#[test]
fn the_latest_run_is_the_newest_that_has_begun_and_tells_its_age() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    let run = |days: i64| {
        let start = (Utc::now() + TimeDelta::days(days)).format("%FT%H:00:00Z").to_string();
        api.post("/v1/pairs", json!([with(forecast("A"), json!({"init_time": start}))])).json(200);
        start
    };
    let latest =
        || api.get("/v1/stations/A/forecast?method=raw").json(200)["predictions"][0].take();
    run(16_000);
    assert_mentions(&latest()["notes"], &["has not begun"]);
    run(-355);
    assert_eq!(latest()["notes"], json!(["the station's newest run is 355 days old"]));
    assert_mentions(
        &api.get("/v1/stations/A/scenarios").json(200)["runs"][0]["notes"],
        &["355 days old"],
    );
    let today = run(0);
    assert_eq!(json!([latest()["init_time"], latest()["notes"]]), json!([today, []]));
    assert_eq!(api.get("/v1/stations").json(200)["stations"][0]["last_run"], today);
    assert_eq!(api.get("/v1/stations/A").json(200)["last_run"], today);
}

#[test]
fn names_that_differ_only_in_case_are_pointed_out_and_found() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    api.post(
        "/v1/pairs?source=ifs",
        json!([forecast("SIM-0001"), forecast("Örebro"), forecast("a.b")]),
    )
    .json(200);
    for (slip, meant) in [("sim-0001", "`SIM-0001`"), ("örebro", "`Örebro`")] {
        assert_mentions(
            &api.post("/v1/pairs?dry_run=true", json!([forecast(slip)])).json(200)["warnings"],
            &[meant, "case"],
        );
        assert_mentions(&api.predict("", &forecast(slip))["notes"], &[meant]);
    }
    assert_mentions(&api.get("/v1/stations/sim-0001").json(404)["mend"], &["`SIM-0001`"]);
    assert_mentions(
        &api.get("/v1/stations?source=IFS").json(404)["detail"],
        &["did you mean `ifs`"],
    );
    assert_mentions(
        &api.post("/v1/predict?source=IFS", json!([forecast("A")])).json(200)["warnings"],
        &["`ifs`"],
    );
    let found = |text: &str| {
        each(&api.get(&format!("/v1/stations?search={text}")).json(200)["stations"], "id")
    };
    assert_eq!(
        [found("%C3%B6REB"), found("."), found("%5C(")],
        [json!(["Örebro"]), json!(["a.b"]), json!([])]
    );
}

#[test]
fn an_upload_names_a_new_source_future_dates_and_that_nothing_was_stored() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let warnings = |path: &str, body: &str| api.post(path, body).json(200)["warnings"].take();
    let one = json!([with(forecast("A"), json!({"okta": 4}))]).to_string();
    assert_eq!(warnings("/v1/pairs?source=ifs", &one), json!(["the source `ifs` is new"]));
    assert_eq!(warnings("/v1/pairs?source=ifs", &one), json!([]));
    assert_eq!(
        warnings("/v1/pairs?source=IFS", &one),
        json!(["the source `IFS` is new; did you mean `ifs`?"])
    );
    assert_mentions(
        warnings("/v1/forecasts", &one.replace("2015", "2172")),
        &["1 forecasts are of runs that have not begun"],
    );
    assert_mentions(
        warnings("/v1/observations", "station,time,okta\nA,2172-01-01,1"),
        &["in the future, up to 2172"],
    );

    folder.write("bad.csv", "station,init_time,lead_hours,hres\nA,2020-01-01,6,87");
    assert_mentions(
        warnings("/v1/pairs?skip_bad_rows=true", &folder.read("bad.csv")),
        &["all 1 rows were bad"],
    );
    assert_mentions(api.get("/metrics").text(), &["oktacast_empty_uploads_total 1"]);
    assert_mentions(
        failure_of(folder, "import bad.csv --skip-bad-rows"),
        &["no row that can be stored"],
    );
}

#[test]
fn patch_keeps_the_other_settings_and_put_names_those_it_resets() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    let send = |method, settings: serde_json::Value| {
        api.send(method, "/v1/sources/default", settings.to_string())
    };
    send("PATCH", json!({"window_years": 3, "min_pairs": 50})).json(200);
    let patched = send("PATCH", json!({"default_method": "gbm", "min_pairs": null})).json(200);
    assert_eq!(json!([patched["window_years"], patched["min_pairs"]]), json!([3, 200]));
    assert_mentions(&patched["warnings"], &["gbm, which `methods` does not train"]);
    assert_mentions(
        &api.get("/v1/sources/default/status").json(200)["summary"]["problems"],
        &["gbm"],
    );
    for (name, value) in
        [("keep_years", json!(0)), ("train_from", json!("May")), ("keep_yaers", json!(null))]
    {
        assert_eq!(send("PATCH", json!({name: value})).json(422)["field"], name);
    }
    api.send("PATCH", "/v1/sources/missing", "{}").json(404);
    assert_eq!(
        send("PUT", json!({"default_method": "auto"})).json(200)["warnings"],
        json!(["`window_years` was left out, and is reset from 3 to 5; PATCH would keep it"])
    );
}

#[test]
fn a_job_that_comes_to_nothing_says_why_and_is_counted() {
    let Service { api, .. } = &Service::trained(&["polr"]);
    let again = api.train(json!({"methods": ["polr"], "year": 2015}));
    assert_eq!(
        json!([again["models"], again["unchanged_models"], again["warnings"]]),
        json!([0, 4, []])
    );
    let early = api.train(json!({"methods": ["polr"], "until": "2172-01-01T00:00:00Z"}));
    assert_mentions(
        &early["warnings"],
        &["no model was trained: no pairs in the training window", "ends in the future"],
    );
    let report = api.report(json!({"methods": ["raw"], "from_year": 2020}));
    for warnings in [&report["warnings"], &api.job(report["id"].as_i64().unwrap())["warnings"]] {
        assert_mentions(warnings, &["no observed forecast", "have no forecast"]);
    }
    assert_mentions(
        &api.get("/v1/sources/default/status").json(200)["summary"]["problems"],
        &["no model", "no observed"],
    );
    assert_mentions(
        api.get("/metrics").text(),
        &[
            r#"oktacast_finished_jobs{source="default",kind="training",outcome="empty"} 1"#,
            r#"oktacast_finished_jobs{source="default",kind="report",outcome="empty"} 1"#,
            r#"oktacast_data_age_seconds{source="default",of="run"} "#,
        ],
    );
}
