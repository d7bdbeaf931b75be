//! Processes that die, cables that are cut, and work that collides.

use std::thread;

use serde_json::json;

use crate::support::*;

const STATIONS: i64 = 12;

/// Starts a training run, and returns once the only worker is in the middle of it.
fn train_halfway(api: &Client) -> i64 {
    api.post("/v1/pairs", simulated(STATIONS as usize, 1, "24,48")).json(200);
    let job =
        api.start("/v1/training-runs", json!({"methods": ["rf", "gbm", "mlp"], "year": 2015}));
    wait_for("some progress", || (api.job(job)["progress"]["done"] != 0).then_some(job))
}

fn assert_some_steps_are_stranded(folder: &Folder) {
    assert!(folder.sql("SELECT count(*) FROM job_steps WHERE attempts > 0") > Some(0));
}

fn assert_each_model_once_and_whole(api: &Client, folder: &Folder, job: i64) {
    assert_eq!(api.succeeded(job)["models"], 6 * STATIONS);
    assert_eq!(
        folder.sql(&format!("SELECT count(*) FROM models WHERE job = {job}")),
        Some(6 * STATIONS)
    );
    let whole = "SELECT count(DISTINCT (station, lead_hours, method)) FROM models WHERE checksum = sha256(payload)";
    assert_eq!(folder.sql(&format!("{whole} AND job = {job}")), Some(6 * STATIONS));
}

#[test]
fn another_worker_resumes_after_one_is_killed() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let mut doomed = Process::worker(&mut folder.command("worker --threads 1"));
    let job = train_halfway(api);
    doomed.kill();
    assert_some_steps_are_stranded(folder);
    let _other = Process::worker(&mut folder.command("worker"));
    assert_each_model_once_and_whole(api, folder, job);
}

#[test]
fn another_worker_resumes_after_one_is_cut_off_and_that_one_comes_back() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let proxy = Proxy::to(folder.socket());
    let _cut_off =
        Process::worker(folder.command("worker --threads 1").env("DATABASE_URL", &proxy.url));
    let job = train_halfway(api);
    proxy.set_cut(true);
    assert_some_steps_are_stranded(folder);
    let mut other = Process::worker(&mut folder.command("worker"));
    assert_each_model_once_and_whole(api, folder, job);

    other.stop();
    proxy.set_cut(false);
    assert_eq!(api.train(json!({"methods": ["polr"], "year": 2015}))["models"], 2 * STATIONS);
    assert_each_model_once_and_whole(api, folder, job);
}

#[test]
fn an_api_killed_in_mid_upload_keeps_what_it_acknowledged_and_nothing_else() {
    let Service { api, folder, process } = &mut Service::start(&["--no-worker"]);
    let (small, large) = (simulated(1, 1, "24"), simulated(40, 3, "24,48,72,96"));
    api.post("/v1/pairs", &small).json(200);
    for phase in ["COPY staged%", "%INSERT INTO forecasts%"] {
        thread::scope(|scope| {
            let upload = scope.spawn(|| {
                api.try_send("POST", "/v1/pairs", large.as_bytes()).map(|reply| reply.status)
            });
            let in_phase = format!(
                "SELECT count(*) FROM pg_stat_activity WHERE pid <> pg_backend_pid() AND state = 'active' AND query LIKE '{phase}'"
            );
            wait_for(phase, || (folder.sql(&in_phase) == Some(1)).then_some(()));
            process.kill();
            assert!(upload.join().unwrap().is_err());
        });
        (*process, *api) = Process::serve(&mut folder.command("serve --no-worker"));
        assert_eq!(
            (api.get("/v1/pairs").text(), &api.get("/v1/stations").json(200)["total"]),
            (small.clone(), &json!(1))
        );
    }
}

#[test]
fn cached_models_answer_while_postgres_restarts_and_all_recovers_unaided() {
    let folder = Folder::new();
    let mut database = Process::serve(&mut folder.command("serve --no-worker")).0;
    let (_process, api) = Process::serve(
        folder.command("serve --threads 1").env("DATABASE_URL", folder.url("postgres")),
    );
    api.post("/v1/pairs", simulated(1, 1, "24")).json(200);
    api.train(json!({"methods": ["auto"], "year": 2015}));
    let predictions = || {
        ["method=polr", "method=auto"]
            .map(|query| api.predict(query, &forecast("SIM-0001"))["pmf"].take())
    };
    let expected = predictions();
    let job = train_halfway(&api);

    thread::scope(|scope| {
        let restart = scope.spawn(|| {
            database.stop();
            api.get("/readyz").json(503);
            api.get("/healthz").json(200);
            assert_mentions(api.get("/metrics").text(), &["oktacast_database_up 0"]);
            api.post("/v1/predict", json!([forecast("not cached")])).json(503);
            let mixed = api.post(
                "/v1/predict?method=polr",
                json!([forecast("SIM-0001"), forecast("not cached")]),
            );
            let mixed = mixed.json(200)["predictions"].take();
            assert_eq!(each(&mixed, "method"), json!(["polr", "pooled"]));
            assert_mentions(&mixed[1]["notes"], &["the database cannot be reached"]);
            database = Process::serve(&mut folder.command("serve --no-worker")).0;
            wait_for("readiness", || (api.get("/readyz").status == 200).then_some(()));
        });
        wait_for("the restart", || {
            assert_eq!(predictions(), expected);
            restart.is_finished().then_some(())
        });
    });
    assert_each_model_once_and_whole(&api, &folder, job);
}

#[test]
fn overlapping_uploads_take_turns() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    let pairs = simulated(10, 1, "24,48");
    let (header, rows) = pairs.split_once('\n').unwrap();
    // The same keys in the opposite order, with other precipitation.
    let wetter: Vec<String> =
        rows.lines().map(|row| format!("{},99\n", row.rsplit_once(',').unwrap().0)).collect();
    let reversed = format!("{header}\n{}", wetter.iter().rev().cloned().collect::<String>());
    for source in ["first", "second", "third"] {
        let path = format!("/v1/pairs?source={source}");
        let summaries = thread::scope(|scope| {
            [&pairs, &reversed]
                .map(|body| scope.spawn(|| api.post(&path, &*body).json(200)))
                .map(|upload| upload.join().unwrap())
        });
        let last = summaries.iter().position(|summary| summary["changed"] == 7300).unwrap();
        assert_eq!(summaries[1 - last]["new"], 7300);
        assert!(
            api.get(&path).text()
                == [pairs.clone(), format!("{header}\n{}", wetter.concat())][last]
        );
    }
}

#[test]
fn processes_may_migrate_at_once() {
    let Service { folder, .. } = &Service::start(&["--no-worker"]);
    folder.sql("CREATE DATABASE fresh");
    thread::scope(|scope| {
        for _ in 0..4 {
            scope.spawn(|| {
                output_of(folder.command("migrate").env("DATABASE_URL", folder.url("fresh")))
            });
        }
    });
    assert_eq!(
        folder.sql_in(
            "fresh",
            "SELECT (SELECT count(*) FROM sources) * (SELECT count(*) FROM revision)"
        ),
        Some(1)
    );
}
