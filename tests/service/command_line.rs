use serde_json::Value;

use crate::support::*;

#[test]
fn the_demo_prints_requests_that_work_and_keeps_apart_from_real_data() {
    let folder = Folder::new();
    let (process, api) =
        Process::serve(folder.command("demo --stations 1").env("DATABASE_URL", "not used"));
    let log = wait_for("the requests", || Some(process.log()).filter(|log| log.contains("}]'")));
    let body = log.split("-d '").nth(1).unwrap().split('\'').next().unwrap();
    for answer in [api.post("/v1/predict", body), api.get("/v1/stations/SIM-0001/forecast")] {
        assert_eq!(answer.json(200)["predictions"][0]["method"], "auto");
        assert_mentions(answer.text(), &["simulated data"]);
    }
    let record = api.get("/v1/stations/SIM-0001/record").json(200);
    let judged = record["bins"].as_array().unwrap().iter().map(|bin| bin["periods"].as_u64());
    assert!(judged.sum::<Option<u64>>() >= Some(56), "four weeks of nights and days: {record}");
    let report = api.get("/v1/reports").json(200)["reports"][0]["id"].take();
    assert_eq!(api.get(&format!("/v1/reports/{report}")).json(200)["simulated"], true);
    output_of(
        &mut folder.command(&format!("health --listen {}", api.url.trim_start_matches("http://"))),
    );
    assert_mentions(failure_of(&folder, "export"), &["there is no database"]);
}

#[test]
fn it_prints_the_fault_that_the_api_answers() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let header = "station,init_time,lead_hours,hres,okta";
    for rows in [
        "A,2020-01-01,6,87,1",
        "A,2020-01-01,6,1,1\nA,2020-01-01,6,0,1",
        "A,2020-01-02,0,1,1\nA,2020-01-01,24,1,2",
    ] {
        folder.write("bad.csv", format!("{header}\n{rows}"));
        let detail = api.post("/v1/pairs", folder.read("bad.csv")).json(422)["detail"].take();
        for command in ["import bad.csv", "backtest bad.csv"] {
            assert_eq!(
                failure_of(folder, command),
                format!("error: bad.csv, {}\n", detail.as_str().unwrap())
            );
        }
    }
    folder.write("short.csv", simulated(1, 1, "24"));
    let failures = [
        ("backtest short.csv --methods raw,magic", "unknown method \"magic\""),
        (
            "backtest short.csv --methods polr --from-year 2020",
            "no observed forecast of the period",
        ),
        ("backtest short.csv --window-years 0", "--window-years: 0 is outside"),
        ("backtest short.csv --html nowhere/out.html", "cannot write nowhere/out.html"),
        ("import short.csv missing.csv", "cannot read missing.csv"),
        ("import short.csv bad.csv", "bad.csv, row 3"),
    ];
    for (words, cause) in failures {
        assert_mentions(failure_of(folder, words), &[cause]);
    }
    assert_eq!(api.get("/v1/stations").json(200)["total"], 0);
}

#[test]
fn outputs_spare_the_inputs_and_appear_whole_in_the_format_of_their_name() {
    let (folder, pairs) = (Folder::new(), simulated(1, 2, "24"));
    folder.write("h.csv", &pairs);
    folder.write("old.csv", "kept");
    std::os::unix::fs::symlink("h.csv", folder.path("alias.csv")).unwrap();
    std::os::unix::fs::symlink("old.csv", folder.path("link.csv")).unwrap();
    for (flags, cause) in [
        ("--csv h.csv", "h.csv is also an input"),
        ("--predictions ./alias.csv", "is also an input"),
        ("--csv new.csv --predictions ./new.csv", "is also another output"),
        ("--predictions out.parquet", "is written as .csv"),
        ("--html out.pdf", "is written as .html"),
        ("--csv link.csv --from-year 2020", "no observed forecast"),
    ] {
        assert_mentions(
            failure_of(&folder, &format!("backtest h.csv --methods raw {flags}")),
            &[cause],
        );
    }
    assert!(folder.read("h.csv") == pairs && folder.read("old.csv") == "kept");
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 4);

    output_of(&mut folder.command("backtest h.csv --methods raw --csv link.csv"));
    assert!(folder.read("old.csv").contains("crps") && folder.path("link.csv").is_symlink());
    for (name, start) in
        [("a.PARQUET", &b"PAR1"[..]), ("a.csv.GZ", b"\x1f\x8b"), ("a.txt", b"station")]
    {
        output_of(&mut folder.command(&format!("simulate --years 1 --leads 24 {name}")));
        assert!(std::fs::read(folder.path(name)).unwrap().starts_with(start), "{name}");
    }
}

#[test]
fn files_of_several_kinds_go_in_with_one_command_and_come_out_again() {
    let folder = Folder::new();
    folder.write("stations.csv", "station,latitude,longitude\nBerlin,52.47,13.4");
    folder.write("run.grib2", include_bytes!("../fixtures/ensemble.grib2"));
    folder.write(
        "seen.json",
        r#"{"station": "Berlin", "valid_time": "2026-03-11T00:00Z", "okta": 3}"#,
    );
    let import = |flags: &str| {
        output_of(&mut folder.command(&format!("import stations.csv run.grib2 seen.json {flags}")))
    };
    assert_mentions(
        import("--dry-run"),
        &["forecasts: 2 new", "`latitude` is read as `latitude`", "nothing was stored"],
    );
    assert_eq!(serde_json::from_str::<Value>(&import("--json")).unwrap()["observations"]["new"], 1);
    for file in ["out.parquet", "out.csv.gz"] {
        output_of(&mut folder.command(&format!("export {file}")));
        assert_mentions(
            output_of(&mut folder.command(&format!("import {file}"))),
            &["forecasts: 0 new, 0 changed, 2 unchanged"],
        );
    }
}
