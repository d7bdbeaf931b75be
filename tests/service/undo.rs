use std::thread;

use serde_json::{Value, json};

use crate::support::*;

fn counts(deleted: &Value) -> Value {
    let counted = deleted.as_object().unwrap().iter().filter(|(_, count)| count.as_i64() > Some(0));
    counted.map(|(what, count)| (what.clone(), count.clone())).collect()
}

#[test]
fn each_delete_takes_what_its_dry_run_counts_and_no_more() {
    let Service { api, folder, .. } = &Service::trained(&["polr"]);
    api.post("/v1/pairs?source=other", simulated(1, 1, "24")).json(200);
    api.post("/v1/forecasts?method=polr", json!([forecast("SIM-0001")])).json(200);
    api.report(json!({"methods": ["raw"]}));
    for (path, status) in [
        ("/v1/forecasts", 422),
        ("/v1/observations?source=other", 422),
        ("/v1/forecasts?from=2015-01-02&until=2015-01-01", 422),
        ("/v1/forecasts?station=", 422),
        ("/v1/forecasts?staton=SIM-0001", 400),
        ("/v1/forecasts?station=SIM-9", 404),
        ("/v1/sources/OTHER", 404),
    ] {
        api.delete(path).json(status);
    }
    assert_mentions(failure_of(folder, "delete forecasts"), &["--all"]);
    assert_mentions(
        output_of(&mut folder.command("delete forecasts --dry-run")),
        &["forecasts: 2920", "nothing was deleted"],
    );

    let june = "from=2015-06-01T12:00:00Z&until=2015-06-03T12:00:00Z";
    let deletes = [
        (
            format!("forecasts?station=SIM-0001&{june}"),
            json!({"forecasts": 4, "issued_predictions": 1}),
        ),
        (format!("observations?{june}"), json!({"observations": 4})),
        (format!("observations?{june}"), json!({})),
        (
            "stations/SIM-0002?".into(),
            json!({"forecasts": 1460, "observations": 729, "models": 2, "stations": 1}),
        ),
        ("sources/other?".into(), json!({"forecasts": 365, "sources": 1})),
        (
            "sources/default?".into(),
            json!({"forecasts": 1456, "models": 2, "jobs": 2, "reports": 1, "sources": 1}),
        ),
        ("observations?all=true".into(), json!({"observations": 729})),
    ];
    let rows = || {
        folder
            .sql("SELECT (SELECT count(*) FROM forecasts) + (SELECT count(*) FROM observations)")
            .unwrap()
    };
    for (path, expected) in deletes {
        let before = rows();
        for dry_run in [true, false] {
            assert_eq!(rows(), before);
            assert_eq!(
                counts(&api.delete(&format!("/v1/{path}&dry_run={dry_run}")).json(200)),
                expected,
                "{path}"
            );
        }
        let gone: i64 =
            ["forecasts", "observations"].iter().filter_map(|what| expected[what].as_i64()).sum();
        assert_eq!(rows(), before - gone);
    }
    assert_eq!(api.predict("method=polr", &forecast("SIM-0001"))["method"], "raw");
    assert_eq!(each(&api.get("/v1/sources").json(200)["sources"], "id"), json!(["default"]));
    assert_eq!(api.get("/v1/stations").json(200)["stations"][0]["last_run"], Value::Null);
}

#[test]
fn a_wrong_upload_that_is_deleted_and_sent_again_leaves_no_trace_in_the_forecasts() {
    let [slipped, clean] = [(); 2].map(|()| Service::start(&[]));
    let rows = recent(300);
    let mut wrong = rows[200..].to_vec();
    for cells in &mut wrong {
        (cells[1], cells[3]) = (cells[1].replace("T12", "T00"), "0".into());
    }
    clean.api.post("/v1/pairs", csv(&rows)).json(200);
    slipped.api.post("/v1/pairs", csv(&[&rows[..200], &wrong].concat())).json(200);
    slipped.api.at_rest("default");

    let since = &wrong[0][1];
    output_of(&mut slipped.folder.command(&format!("delete forecasts --from {since}")));
    let later = with(
        forecast("SIM-0001"),
        json!({"init_time": chrono::Utc::now().format("%FT12:00:00Z").to_string()}),
    );
    wait_for("the note", || {
        slipped.api.predict("", &later)["notes"].to_string().contains("deleted").then_some(())
    });
    slipped
        .api
        .delete(&format!("/v1/observations?from={}", rows[200][1].replace("T12", "T13")))
        .json(200);
    slipped.api.post("/v1/pairs", csv(&rows[200..])).json(200);

    let [own, expected] = [&slipped.api, &clean.api].map(|api| {
        api.at_rest("default");
        let prediction = api.predict("", &later);
        (
            api.get("/v1/pairs").text(),
            json!([prediction["pmf"], prediction["notes"], prediction["method"]]),
        )
    });
    assert!(own.0 == expected.0);
    assert_eq!(own.1, expected.1);
}

#[test]
fn models_go_with_their_pairs_and_come_back_with_them() {
    let Service { api, .. } = &Service::trained(&["polr"]);
    let answering = || api.predict("method=polr", &forecast("SIM-0001"))["model_id"].take();
    let first = answering();
    for selection in ["until=2014-12-01", "station=SIM-0001"] {
        api.delete(&format!("/v1/forecasts?{selection}")).json(200);
        wait_for("the withdrawal", || answering().is_null().then_some(()));
        assert_eq!(api.get(&format!("/v1/models/{first}")).json(200)["withdrawn"], true);
        api.post("/v1/pairs", simulated(2, 2, "24,48")).json(200);
        wait_for("the return", || (answering() == first).then_some(()));
    }
}

#[test]
fn a_delete_that_is_killed_half_way_takes_nothing() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    api.post("/v1/pairs", simulated(2, 1, "24")).json(200);
    let before = api.get("/v1/pairs").text();
    // It stops after the forecasts have gone, and before the observations do.
    folder.stall_before("DELETE ON observations");
    let mut delete = Process::start(&mut folder.command("delete station SIM-0001"));
    wait_for("the delete", || (folder.stalled() == 1).then_some(()));
    thread::scope(|scope| {
        let waiting = scope
            .spawn(|| api.post("/v1/pairs?source=late", json!([forecast("SIM-0001")])).json(200));
        delete.kill();
        assert_eq!(waiting.join().unwrap()["stations"]["unchanged"], 1);
    });
    assert!(api.get("/v1/pairs").text() == before);
}

#[test]
fn keep_years_prunes_what_is_old_and_spares_what_is_still_of_use() {
    let Service { api, folder, process } = &Service::start(&[]);
    api.send("PATCH", "/v1/sources/default", r#"{"methods": []}"#).json(200);
    api.post("/v1/pairs", simulated(2, 4, "24,48")).json(200);
    api.post("/v1/pairs?source=other", json!([forecast("SIM-0002")])).json(200);
    api.post("/v1/forecasts", json!([forecast("SIM-0001")])).json(200);
    for year in 2015..=2018 {
        api.train(json!({"methods": ["polr"], "year": year, "stations": ["SIM-0001"]}));
    }
    api.report(json!({"methods": ["raw"]}));
    folder.sql("UPDATE jobs SET finished_at = '2016-06-01'");

    let year = chrono::Datelike::year(&(chrono::Utc::now() - chrono::TimeDelta::days(5)));
    api.send("PATCH", "/v1/sources/default", json!({"keep_years": year - 2017}).to_string())
        .json(200);
    wait_for("the pruning", || process.log().contains("pruned").then_some(()));
    let data = |station: &str| api.get(&format!("/v1/stations/{station}")).json(200)["data"].take();
    let [own, shared] = ["SIM-0001", "SIM-0002"].map(data);
    assert_eq!(
        json!([own["first_valid_time"], own["pairs"], own["observations"]]),
        json!(["2017-01-01T12:00:00Z", 733, 367])
    );
    assert_eq!(json!([shared["pairs"], shared["observations"]]), json!([733, 1462]));
    let left = [
        "issued_predictions",
        "models WHERE window_end < '2017-01-01Z'",
        "models",
        "jobs",
        "reports",
    ];
    assert_eq!(
        left.map(|rows| folder.sql(&format!("SELECT count(*) FROM {rows}")).unwrap()),
        [0, 0, 4, 2, 0]
    );
}

#[test]
fn an_export_of_all_holds_positions_lone_observations_and_what_was_issued() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    api.post("/v1/pairs", simulated(1, 1, "24")).json(200);
    api.post("/v1/stations", "station,name,lat,lon,elevation\n-A,\"=B, c\",50.57,-3.0975,-2")
        .json(200);
    api.post("/v1/observations", "station,time,okta\n-A,2020-01-01T00:50,9").json(200);
    let pmf = api.post("/v1/forecasts", json!([forecast("-A")])).json(200)["predictions"][0]["pmf"]
        .take();
    let table = |api: &Client, name: &str| api.get(&format!("/v1/pairs?table={name}")).text();
    assert_mentions(table(api, "stations"), &["\n'-A,\"'=B, c\",50.57,-3.0975,-2.0\n"]);
    assert_mentions(table(api, "observations"), &["\n'-A,2020-01-01T00:50:00Z,9\n"]);
    let issued = table(api, "issued");
    let cells: Vec<&str> = issued.lines().nth(1).unwrap().split(',').collect();
    assert_eq!(cells[..6], ["'-A", "2015-06-01T12:00:00Z", "24", "auto", "raw", ""]);
    assert_eq!(
        Vec::from_iter(cells[8..].iter().map(|cell| cell.parse::<f64>().unwrap())),
        numbers(&pmf)
    );
    api.get("/v1/pairs?table=issued&format=parquet").json(422);

    output_of(&mut folder.command("export all.zip"));
    let copy = Service::start(&["--no-worker"]);
    assert_mentions(
        remarks_of(copy.folder.command("import").arg(folder.path("all.zip"))),
        &["`issued_predictions.csv` was not read"],
    );
    for name in ["stations", "observations", "pairs"] {
        assert_eq!(table(&copy.api, name), table(api, name));
    }
}

#[test]
fn observations_are_deleted_only_where_both_source_and_station_fit() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    for (source, station) in [("one", "A"), ("two", "B")] {
        let pair = format!("station,init_time,lead_hours,hres,okta\n{station},2020-01-01,6,0.5,4");
        api.post(&format!("/v1/pairs?source={source}"), pair).json(200);
    }
    for more in ["&dry_run=true", ""] {
        let deleted = api.delete(&format!("/v1/observations?source=one&station=B{more}")).json(200);
        assert_eq!(deleted["observations"], 0);
        assert_mentions(&deleted["warnings"], &["no forecasts at that station"]);
    }
    output_of(&mut folder.command("delete observations --source one --station B"));
    assert_eq!(api.delete("/v1/observations?source=two&station=B").json(200)["observations"], 1);
    assert_eq!(folder.sql("SELECT count(*) FROM observations"), Some(1));
}

#[test]
fn skipped_rows_do_not_stall_the_pruning() {
    let Service { api, folder, .. } = &Service::start(&[]);
    // The two old rows of A contradict each other, so both are skipped.
    let rows = format!(
        "station,init_time,lead_hours,hres\nA,2001-01-01,6,0\nA,2001-01-01,6,1\nA,{},6,1\nB,2001-01-01,6,1",
        chrono::Utc::now().date_naive()
    );
    assert_eq!(api.post("/v1/pairs?skip_bad_rows=true", rows).json(200)["new"], 2);
    api.send("PATCH", "/v1/sources/default", r#"{"keep_years": 5}"#).json(200);
    wait_for("the pruning", || {
        (folder.sql("SELECT count(*) FROM forecasts") == Some(1)).then_some(())
    });
}
