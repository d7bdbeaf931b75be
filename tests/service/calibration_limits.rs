//! `calibrated: true` is said only of cases like those that the model saw. All data are synthetic.

use serde_json::{Value, json};

use crate::support::*;

/// A year of one station's runs at 12 UTC, with leads that are valid from 09 to 15 UTC, and low cloud.
fn trained_by_day(query: &str) -> Service {
    let service = Service::start(&[]);
    service.api.send("PUT", "/v1/sources/default", r#"{"methods": []}"#).json(200);
    let pairs = simulated(1, 1, "21,24,27");
    let mut rows = pairs.lines().map(|row| format!("{row},{}", row.split(',').nth(4).unwrap()));
    let header = rows.next().unwrap().replace(",precip,hres", ",precip,x_low");
    service
        .api
        .post(
            &format!("/v1/pairs?{query}"),
            [header].into_iter().chain(rows).collect::<Vec<_>>().join("\n"),
        )
        .json(200);
    service.api.train(json!({"methods": ["auto"], "year": 2015}));
    service
}

fn case(changes: Value) -> Value {
    with(with(forecast("SIM-0001"), json!({"predictors": {"low": 0.5}})), changes)
}

#[track_caller]
fn assert_voided(api: &Client, query: &str, case: &Value, code: &str, words: &str) {
    let answer = api.predict(query, case);
    let at = answer["note_codes"].as_array().unwrap().iter().position(|own| own == code);
    assert_mentions(&answer["notes"][at.unwrap_or_else(|| panic!("{answer}"))], &[words]);
    assert_eq!((&answer["calibrated"], answer["model_id"].is_i64()), (&json!(false), true));
    let refusal = api.post(&format!("/v1/predict?strict=true&{query}"), json!([case])).json(422);
    assert_mentions(&refusal["detail"], &[words]);
}

#[test]
fn an_unseen_hour_or_an_input_out_of_range_is_not_calibrated() {
    let Service { api, .. } = &trained_by_day("precip_hours=6");
    let usual = api.predict("strict=true&precip_hours=6", &case(json!({"lead_hours": 29})));
    assert!(
        usual["calibrated"] == true && !usual["note_codes"].to_string().contains("unseen_hour")
    );

    let (night, hours) = (case(json!({"lead_hours": 12})), "00 to 06, 18 to 23 UTC");
    assert_voided(api, "", &night, "unseen_hour", hours);
    let in_percent = case(json!({"predictors": {"low": 50}}));
    assert_voided(api, "", &in_percent, "input_out_of_range", "x_low lies far outside");
    for method in ["method=auto", "method=polr-p"] {
        let flood = case(json!({"precip": 900}));
        assert_voided(api, method, &flood, "input_out_of_range", "precip lies far outside");
        let (query, words) =
            (format!("{method}&precip_hours=24"), "summed over 24 h, and in training over 6 h");
        assert_voided(api, &query, &case(json!({})), "input_out_of_range", words);
    }

    let stored =
        api.post("/v1/forecasts?precip_hours=24", json!([night, case(json!({}))])).json(200);
    assert_mentions(
        &stored["warnings"],
        &["over 24 h here, and over 6 h in the newest stored run"],
    );
    let latest = api.get("/v1/forecasts/latest").json(200)["stations"][0].take();
    let scenarios = api.get("/v1/stations/SIM-0001/scenarios").json(200)["runs"][0].take();
    let outlook = api.get("/v1/stations/SIM-0001/outlook?as_of=2015-06-01T13:00Z").json(200);
    for answer in [&latest, &scenarios, &outlook] {
        assert_eq!(answer["calibrated"], false);
        assert_mentions(&answer["note_codes"], &["unseen_hour", "input_out_of_range"]);
        assert_eq!(
            answer["notes"].as_array().unwrap().len(),
            answer["note_codes"].as_array().unwrap().len()
        );
    }
    assert_mentions(&latest["note_codes"], &["stale_run"]);
    assert_eq!(api.get("/v1/sources/default/status").json(200)["calibrated"], false);
}

#[test]
fn a_run_is_stale_from_48_hours_on() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    api.post("/v1/forecasts", json!([forecast("A")])).json(200);
    let is_stale = |as_of| {
        let answer = api.get(&format!("/v1/stations/A/forecast?as_of={as_of}")).json(200);
        answer["predictions"][0]["note_codes"].as_array().unwrap().contains(&json!("stale_run"))
    };
    assert_eq!(["2015-06-03T11:59Z", "2015-06-03T12:00Z"].map(is_stale), [false, true]);
}

#[test]
fn inverted_oktas_get_a_warning_wherever_they_are_used() {
    let Service { api, .. } = &Service::start(&[]);
    let mut rows = recent(400);
    rows.iter_mut().for_each(|cells| cells[3] = (8 - cells[3].parse::<u8>().unwrap()).to_string());
    let warning = ["run against the forecasts", "SIM-0001"];
    assert_mentions(&api.post("/v1/pairs", csv(&rows)).json(200)["warnings"], &warning);
    let alone = api.get("/v1/pairs?table=observations").text();
    assert_mentions(
        &api.post("/v1/observations?dry_run=true", alone).json(200)["warnings"],
        &warning,
    );
    assert_mentions(&api.report(json!({"methods": ["raw", "polr"]}))["warnings"], &warning);

    api.train(json!({"methods": ["auto"], "until": rows[399][1]}));
    assert_mentions(
        &api.get("/v1/sources/default/status").json(200)["summary"]["problems"],
        &warning,
    );
    for method in ["polr", "auto"] {
        let answer = api.get(&format!("/v1/stations/SIM-0001/forecast?method={method}")).json(200);
        assert_mentions(&answer["predictions"][0]["note_codes"], &["inverted_observations"]);
    }
}

#[test]
fn the_status_names_the_stations_whose_observations_have_stopped() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    let mut rows = recent(30);
    api.post("/v1/pairs", csv(&rows)).json(200);
    for (day, cells) in rows.iter_mut().enumerate() {
        cells[0] = "quiet".into();
        cells[3].truncate(usize::from(day < 20));
    }
    api.post("/v1/pairs", csv(&rows)).json(200);
    let status = api.get("/v1/sources/default/status").json(200);
    assert_eq!(status["observations_stopped"], json!(["quiet"]));
    assert_mentions(&status["summary"]["problems"], &["stopped at `quiet`", &rows[20][1][..10]]);
}

#[test]
fn the_outlook_prefers_a_calibrated_source_whose_run_had_begun() {
    let Service { api, folder, .. } = &Service::start(&[]);
    api.post("/v1/pairs?source=old", simulated(1, 1, "24,48")).json(200);
    let job = api.post("/v1/training-runs?source=old", json!({"methods": ["auto"], "year": 2015}));
    api.succeeded(job.json(202)["id"].as_i64().unwrap());
    for (source, start) in
        [("old", "01T12"), ("default", "02T00"), ("other", "02T06"), ("other", "05T00")]
    {
        let run =
            with(forecast("SIM-0001"), json!({"init_time": format!("2015-06-{start}:00:00Z")}));
        api.post(&format!("/v1/forecasts?source={source}"), json!([run])).json(200);
    }
    let source_at = |time: &str| {
        api.get(&format!("/v1/stations/SIM-0001/outlook?as_of=2015-06-{time}:00Z")).json(200)["source"].take()
    };
    // Once the calibrated run is over, `default` goes first while it lasts.
    assert_eq!(
        json!(["02T07", "02T13", "03T01", "05T01"].map(source_at)),
        json!(["old", "default", "other", "other"])
    );
    let said = output_of(&mut folder.command("forecast SIM-0001 --as-of 2015-06-02T07:00Z"));
    assert_mentions(said, &["from old's run"]);
}

#[test]
fn a_period_of_precipitation_is_corrected_by_sending_the_rows_again() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let rows = "station,init_time,lead_hours,hres,precip\nA,2020-01-01,6,0.5,2";
    for (query, stored) in [("precip_hours=3", 3), ("precip_hours=6", 6), ("", 6)] {
        api.post(&format!("/v1/pairs?{query}"), rows).json(200);
        assert_eq!(folder.sql("SELECT precip_hours::bigint FROM forecasts"), Some(stored));
    }
}
