use chrono::{Datelike, TimeDelta, Utc};
use serde_json::json;

use crate::support::*;

#[test]
fn recent_data_are_trained_with_no_operator() {
    let Service { api, folder, .. } = &Service::start(&[]);
    let year = (Utc::now() - TimeDelta::days(5)).year();
    output_of(&mut folder.command(&format!(
        "simulate pairs.csv --stations 1 --members 4 --leads 24 --years 1 --first-year {}",
        year - 1
    )));
    output_of(&mut folder.command("import pairs.csv"));
    let today = with(
        forecast("SIM-0001"),
        json!({"init_time": format!("{}T12:00:00Z", Utc::now().date_naive())}),
    );
    wait_for("the schedule", || (api.predict("", &today)["method"] == "auto").then_some(()));
    assert_eq!(each(&api.get("/v1/jobs").json(200)["jobs"], "scheduled"), json!([true]));
}

#[test]
fn one_stations_failure_stops_no_other_and_skips_are_explained() {
    let Service { api, folder, .. } = &Service::start(&[]);
    api.post("/v1/pairs", simulated(3, 1, "24")).json(200);
    api.post(
        "/v1/pairs",
        json!([with(forecast("short"), json!({"init_time": "2014-06-01T12:00:00Z", "okta": 1}))]),
    )
    .json(200);
    folder.sql("UPDATE forecasts SET hres = 7 WHERE station = (SELECT key FROM stations WHERE id = 'SIM-0002')");

    let job = api.train(json!({"methods": ["polr"], "year": 2015}));
    assert_eq!(
        json!([job["models"], job["failed_steps"], job["progress"]]),
        json!([2, 1, {"done": 4, "total": 4}])
    );
    assert_mentions(&job["warnings"], &["1 of 4 steps failed", "no valid cover"]);
    assert_mentions(api.get("/metrics").text(), &[r#"outcome="partly_failed"} 1"#]);
    let reason = |station: &str| {
        job["skipped"].as_array().unwrap().iter().find(|skip| skip["station"] == station).unwrap()["reason"].clone()
    };
    assert_mentions(reason("SIM-0002"), &["failed", "no valid cover"]);
    assert_eq!(reason("short"), "1 pairs in the training window, and 200 are needed");

    let alone = api.start(
        "/v1/training-runs",
        json!({"methods": ["polr"], "year": 2015, "stations": ["SIM-0002"]}),
    );
    wait_for("the job to fail", || (api.job(alone)["status"] == "failed").then_some(()));
}

#[test]
fn a_job_can_be_cancelled_while_it_waits_or_runs() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    api.post("/v1/pairs", simulated(30, 1, "24,48")).json(200);
    let start =
        |path| api.start(path, json!({"methods": ["rf", "gbm", "rfs", "gbms"], "year": 2015}));
    let cancel = |id| api.post(&format!("/v1/jobs/{id}/cancel"), "");
    let (waiting, running) = (start("/v1/training-runs"), start("/v1/training-runs"));
    assert_eq!(cancel(waiting).json(200)["status"], "cancelled");

    let _worker = Process::worker(&mut folder.command("worker"));
    wait_for("some progress", || (api.job(running)["progress"]["done"] != 0).then_some(()));
    let stopped = cancel(running).json(200);
    let next = api.train(json!({"methods": ["climatology"], "year": 2015}));
    assert!(
        stopped["progress"]["done"].as_u64() < Some(30)
            && api.job(running) == stopped
            && api.job(waiting)["models"] == 0
    );
    assert_eq!(api.get("/v1/models").json(200)["total"], stopped["models"].as_i64().unwrap() + 60);
    cancel(next["id"].as_i64().unwrap()).json(409);
}

#[test]
fn a_clearly_worse_model_is_held_back_until_an_operator_restores_it() {
    let Service { api, .. } = &Service::trained(&["polr"]);
    // From August 2015 the station's oktas are stored upside down.
    let pairs = simulated(1, 2, "24");
    let late = pairs
        .lines()
        .skip(1)
        .map(|line| line.split(',').collect::<Vec<_>>())
        .filter(|cells| cells[1] >= "2015-08");
    let mirrored = late.map(|cells| {
        format!("{},{},24,{}\n", cells[0], cells[1], 8 - cells[3].parse::<u8>().unwrap())
    });
    api.post(
        "/v1/observations",
        format!("station,init_time,lead_hours,okta\n{}", mirrored.collect::<String>()),
    )
    .json(200);

    let job = api.train(json!({"methods": ["polr"], "year": 2016, "stations": ["SIM-0001"]}));
    assert_mentions(&job["skipped"], &["is held back", "clearly worse"]);
    let in_2016 = with(forecast("SIM-0001"), json!({"init_time": "2016-03-01T12:00:00Z"}));
    let answering = |forecast| api.predict("method=polr", forecast)["model_id"].take();
    let in_2015 = forecast("SIM-0001");
    assert_eq!(answering(&in_2016), answering(&in_2015));
    let held =
        api.get("/v1/models?status=held_back&lead_hours=24").json(200)["models"][0]["id"].take();
    api.post(&format!("/v1/models/{held}/restore"), "").json(200);
    assert_eq!(answering(&in_2016), held);
}

#[test]
fn training_again_tells_apart_the_unchanged_the_retired_and_the_damaged_among_many_models() {
    let Service { api, folder, .. } = &Service::start(&[]);
    // More leads than one statement stores.
    let leads = Vec::from_iter((1..=40).map(|step| 3 * step));
    let list = Vec::from_iter(leads.iter().map(i32::to_string)).join(",");
    api.post("/v1/pairs", simulated(1, 1, &list)).json(200);
    let train = || api.train(json!({"methods": ["polr"], "year": 2015}));
    assert_eq!(train()["models"], 40);
    let ids = || {
        Vec::from_iter(leads.iter().map(|lead| {
            let asked = with(forecast("SIM-0001"), json!({"lead_hours": lead}));
            api.predict("method=polr", &asked)["model_id"].as_i64()
        }))
    };
    let mut expected = ids();
    let (retired, damaged) = (expected[35].take().unwrap(), expected[3].unwrap());
    api.post(&format!("/v1/models/{retired}/retire"), "").json(200);
    folder.sql(&format!("UPDATE models SET payload = payload || 'x' WHERE id = {damaged}"));

    let again = train();
    assert_eq!(json!([again["models"], again["unchanged_models"]]), json!([1, 39]));
    assert_eq!(each(&again["skipped"], "lead_hours"), json!([leads[35]]));
    assert_mentions(&again["skipped"], &[&format!("the same as model {retired},")]);
    expected[3] = folder.sql("SELECT max(id) FROM models");
    assert_eq!(ids(), expected);
    let page = |id: i64| api.get(&format!("/v1/models/{id}")).json(200);
    let (old, new) = (page(damaged), page(expected[3].unwrap()));
    assert!(old["features"].as_array().unwrap().len() > 1);
    for field in ["lead_hours", "window", "pairs", "features", "validation", "checksum"] {
        assert_eq!(new[field], old[field], "{field}");
    }
}

#[test]
fn a_clean_restart_uses_up_no_attempt() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    api.post("/v1/pairs", simulated(1, 1, "24")).json(200);
    let job = api.start("/v1/training-runs", json!({"methods": ["polr"], "year": 2015}));
    // The step has one attempt left, and stalls in it.
    folder.sql("UPDATE job_steps SET attempts = 7");
    folder.stall_before("INSERT ON models");
    let mut worker = Process::worker(&mut folder.command("worker"));
    wait_for("the step", || (folder.stalled() == 1).then_some(()));
    worker.stop();
    folder.sql("DROP FUNCTION stall CASCADE");
    let _worker = Process::worker(&mut folder.command("worker"));
    assert_eq!(api.succeeded(job)["models"], 1);
}

#[test]
fn training_starts_however_many_reports_run() {
    let Service { api, folder, .. } = &Service::start(&["--threads=1"]);
    api.post("/v1/pairs", simulated(1, 1, "24")).json(200);
    folder.stall_before("INSERT ON reports");
    let reports = [(); 3].map(|()| api.start("/v1/reports", json!({"methods": ["raw"]})));
    wait_for("the reports", || (folder.stalled() >= 2).then_some(()));
    assert_eq!(api.train(json!({"methods": ["polr"], "year": 2015}))["models"], 1);
    assert_eq!(api.job(reports[2])["status"], "queued");
    folder.sql("SELECT pg_cancel_backend(pid) FROM pg_stat_activity WHERE wait_event = 'PgSleep'");
}

#[test]
fn a_first_training_reads_no_other_stations_models() {
    let Service { api, folder, process } = &mut Service::start(&[]);
    folder.sql("ALTER TABLE models SET (autovacuum_enabled = false)");
    api.send("PUT", "/v1/sources/default", json!({"methods": [], "min_pairs": 10}).to_string())
        .json(200);
    let one = simulated(1, 1, "24,48,72,96,120");
    let (header, rows) = one.split_once('\n').unwrap();
    let rows = Vec::from_iter(rows.lines().take(60)).join("\n");
    let all =
        Vec::from_iter((0..120).map(|station| rows.replace("SIM-0001", &format!("N{station}"))));
    api.post("/v1/pairs", format!("{header}\n{}", all.join("\n"))).json(200);
    assert_eq!(api.train(json!({"methods": ["climatology"], "year": 2015}))["models"], 600);

    // The counters are whole once the connections have ended.
    process.stop();
    let _server = Process::serve(&mut folder.command("serve --no-worker"));
    let read = folder.sql(
        "SELECT (seq_tup_read + (SELECT sum(idx_tup_read) FROM pg_stat_user_indexes i WHERE i.relid = t.relid))::bigint
         FROM pg_stat_user_tables t WHERE relname = 'models'",
    );
    assert!((600..60 * 600).contains(&read.unwrap()), "{read:?} rows were read");
}
