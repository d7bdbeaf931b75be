use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};

use crate::support::*;

#[test]
fn it_says_what_is_lacking_then_what_is_due_then_what_answers() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    assert_mentions(
        &api.get("/v1/sources/default/status").json(200)["summary"]["next"],
        &["Upload"],
    );
    folder.write("short.csv", csv(&recent(150)));
    assert_mentions(
        output_of(&mut folder.command("import short.csv")),
        &["next: auto needs 50 more pairs to reach 200", "No worker is running"],
    );
    let status = api.get("/v1/stations/SIM-0001/status").json(200);
    assert_eq!(
        json!([
            status["answering"],
            status["calibrated"],
            status["pairs"],
            status["pairs_lacking"]
        ]),
        json!(["raw", false, 150, 50])
    );
    assert_mentions(&status["summary"]["answers"], &["not calibrated", "auto cannot answer"]);
    assert!(status["last_received_at"].is_string() && status["next_training_at"].is_string());

    assert_mentions(&api.post("/v1/pairs", csv(&recent(250))).json(200)["next"], &["/status"]);
    assert_mentions(
        output_of(&mut folder.command("status")),
        &[
            "Source default",
            "250 pairs at 1 station",
            "enough pairs for a first model",
            "No worker is running",
        ],
    );
    let _worker = Process::worker(&mut folder.command("worker"));
    let status = api.at_rest("default");
    assert_eq!(
        json!([
            status["answering"],
            status["calibrated"],
            status["pairs_lacking"],
            status["worker_seen"]
        ]),
        json!(["auto", true, 0, true])
    );
    let model = &api.get("/v1/models?method=auto").json(200)["models"][0];
    assert_eq!(
        json!([
            model["learnt_from"]["pairs"],
            model["learnt_from"]["ensemble_sizes"],
            model["learnt_from"]["inputs"]
        ]),
        json!([model["pairs"], [6], ["ctrl", "hres", "precip"]])
    );
}

#[test]
fn it_names_what_never_pairs_and_the_likely_cause() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    let rows = |make: &dyn Fn(u32) -> Value| Value::from_iter((10..20).map(make));
    let forecasts = [
        ("07015", "12"),
        ("local", "12"),
        ("late", "12"),
        ("some", "12"),
        ("some", "13"),
        ("bare", "12"),
    ];
    for (station, hour) in forecasts {
        let run = |day| {
            with(forecast(station), json!({"init_time": format!("2026-01-{day}T{hour}:00:00Z")}))
        };
        api.post("/v1/pairs", rows(&run)).json(200);
    }
    for (station, month, time) in
        [("7015", 1, "12:00"), ("local", 1, "11:50"), ("late", 3, "12:00"), ("some", 1, "12:00")]
    {
        let seen = |day| json!({"station": station, "valid_time": format!("2026-0{month}-{day}T{time}:00Z"), "okta": 1});
        api.post("/v1/observations", rows(&seen)).json(200);
    }
    let whole = api.get("/v1/sources/default/status").json(200)["summary"]["unpaired"].to_string();
    for (station, cause) in [
        ("07015", "likely under another id: `7015`"),
        ("local", "valid at 12:00 UTC, and the observations are made at other hours (11:50 UTC)"),
        ("late", "observations are from 2026-03-10"),
        ("some", "10 forecasts at `some` never pair: they are valid at 13:00"),
        ("bare", "the station has no observations"),
        ("7015", "The observations at `7015` pair with nothing"),
    ] {
        let own =
            api.get(&format!("/v1/stations/{station}/status")).json(200)["summary"]["unpaired"]
                .take();
        assert_eq!(own.as_array().unwrap().len(), 1, "{own}");
        assert_mentions(own, &[cause]);
        assert_mentions(&whole, &[cause]);
    }
}

#[test]
fn falling_skill_shows_by_itself_until_train_from_is_set() {
    let Service { api, folder, .. } = &Service::start(&[]);
    api.send("PUT", "/v1/sources/default", r#"{"methods": []}"#).json(200);
    let mut rows = recent(730);
    // The calibration corrects a bias, which the weather model loses 60 days before the end.
    for cell in rows[..670].iter_mut().flat_map(|cells| &mut cells[4..10]) {
        *cell = (0.3 * cell.parse::<f64>().unwrap()).to_string();
    }
    api.post("/v1/pairs", csv(&rows[..400])).json(200);
    api.train(json!({"methods": ["polr"], "until": rows[400][1]}));
    api.post("/v1/forecasts?method=polr", csv(&rows[400..])).json(200);
    folder.backdate_issues();
    api.post("/v1/observations", csv(&rows[400..])).json(200);

    let fallen = |stations: u8| {
        let line = format!("oktacast_falling_skill_stations{{source=\"default\"}} {stations}");
        wait_for("the check", || api.get("/metrics").text().contains(&line).then_some(()))
    };
    fallen(1);
    for path in ["sources/default", "stations/SIM-0001"] {
        let status = api.get(&format!("/v1/{path}/status")).json(200);
        assert_mentions(&status["summary"]["skill"], &["has fallen at `SIM-0001`", "`train_from`"]);
    }
    let settings = json!({"methods": [], "train_from": Utc::now() - TimeDelta::days(60)});
    api.send("PUT", "/v1/sources/default", settings.to_string()).json(200);
    fallen(0);
}
