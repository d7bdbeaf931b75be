use serde_json::{Value, json};

use crate::support::*;

#[test]
fn the_answer_falls_back_and_says_so_or_strictly_refuses() {
    let Service { api, .. } = &Service::trained(&["polr", "polrs", "polrs-p", "pooled"]);
    let changes = [
        (json!({}), "polrs-p", ""),
        (json!({"precip": null}), "polrs", "has no precipitation"),
        (json!({"lead_hours": 26}), "pooled", "polr cannot answer"),
        (json!({"station": "new"}), "pooled", "not trained on this station"),
        (json!({"lead_hours": 26, "ctrl": null}), "pooled", "has no ctrl"),
        (json!({"lead_hours": 240}), "raw", "leads up to 48 h"),
        (json!({"ctrl": null, "ens": null}), "raw", "6 members and this forecast has 1"),
        (json!({"init_time": "2014-12-30T12:00:00Z"}), "raw", "no model trained before"),
    ];
    let batch: Value =
        changes.iter().map(|(change, ..)| with(forecast("SIM-0001"), change.clone())).collect();
    let answer = api.post("/v1/predict?method=polrs-p", &batch).json(200);
    for (prediction, (_, method, note)) in
        answer["predictions"].as_array().unwrap().iter().zip(changes)
    {
        assert_eq!(
            json!([
                prediction["method"],
                prediction["calibrated"],
                prediction["model_id"].is_i64()
            ]),
            json!([method, method != "raw", method != "raw"])
        );
        assert_eq!(prediction["notes"] == json!([]), note.is_empty());
        assert_mentions(&prediction["notes"], &[note]);
    }
    let refusal = api.post("/v1/predict?method=polrs-p&strict=true", &batch).json(422);
    assert_eq!(each(&refusal["errors"], "row"), json!([2, 3, 4, 5, 6, 7, 8]));
    assert_mentions(
        api.get("/metrics").text(),
        &[
            r#"oktacast_fallbacks_total{requested="polrs-p",used="raw"} 3"#,
            "oktacast_queue_depth 0",
            r#"oktacast_model_age_seconds{source="default",method="polr"}"#,
        ],
    );
    api.get("/v1/stations/new").json(404);
}

#[test]
fn a_prediction_carries_what_a_dashboard_draws() {
    let Service { api, .. } = &Service::start(&[]);
    let members = json!({"station": "A", "init_time": "2020-01-01T12:00:00", "lead_hours": 12, "ens": [0, 1, 99, 99, null]});
    let prediction = api.predict("method=raw&cloud_unit=percent&oktas=1-7", &members);
    let floor = 1.0 - 0.99f64.powf(1.0 / 1826.0);
    let expected = [0.25, 0.25, floor, floor, floor, floor, floor, floor, 0.5]
        .map(|p| p / (1.0 + 6.0 * floor));
    approx::assert_relative_eq!(numbers(&prediction["pmf"])[..], expected[..], max_relative = 1e-9);
    let derived = ["mean_cover", "p_clear", "p_overcast", "p_range"]
        .map(|field| prediction[field].as_f64().unwrap());
    approx::assert_abs_diff_eq!(derived[..], [0.525, 0.5, 0.5, 0.25][..], epsilon = 1e-4);
    assert_eq!(
        json!([
            prediction["valid_time"],
            prediction["most_likely_okta"],
            prediction["quantiles"]["q10"],
            prediction["notes"]
        ]),
        json!(["2020-01-02T00:00:00Z", 8, 0, []])
    );
}

#[test]
fn the_service_and_the_backtest_give_the_same_probabilities() {
    let methods = ["raw", "climatology", "mlr", "polrs-p", "mlp", "rf", "gbm", "pooled", "auto"];
    let Service { api, folder, .. } = &Service::trained(&methods);
    let pairs = simulated(2, 2, "24,48");
    folder.write("pairs.csv", &pairs);
    output_of(&mut folder.command(&format!(
        "backtest pairs.csv --from-year 2015 --predictions out.csv --methods {}",
        methods.join(",")
    )));
    let expected = pmfs_by_key(&folder.read("out.csv"));

    let in_2015: Vec<&str> = pairs
        .lines()
        .filter(|line| line.starts_with("station") || line.contains(",2015-0"))
        .collect();
    for method in methods {
        let answer = api
            .post(&format!("/v1/predict?method={method}&strict=true"), in_2015.join("\n"))
            .json(200);
        assert_eq!(answer["predictions"].as_array().unwrap().len(), 2 * 2 * 273);
        for prediction in answer["predictions"].as_array().unwrap() {
            assert_eq!(numbers(&prediction["pmf"]), expected[&key_of(prediction)], "{prediction}");
        }
    }
}

#[test]
fn every_api_process_follows_training_retiring_and_restoring() {
    let Service { api, folder, .. } = &Service::trained(&["polr"]);
    let (_process, other) = Process::serve(&mut folder.command("serve --no-worker"));
    let answering =
        |api: &Client| api.predict("method=polr", &forecast("SIM-0001"))["model_id"].clone();
    let both_follow = |expected: &Value| {
        assert_eq!(answering(api), *expected);
        wait_for("the other process to follow", || (answering(&other) == *expected).then_some(()));
    };
    let first = answering(&other);
    let run = api.train(
        json!({"methods": ["polr"], "until": "2015-05-01T00:00:00Z", "stations": ["SIM-0001"]}),
    );
    let second = answering(api);
    assert!(run["models"] == 2 && second != first);
    both_follow(&second);

    let steps = [
        (format!("training-runs/{}/retire", run["id"]), &first),
        (format!("models/{first}/retire"), &Value::Null),
        (format!("training-runs/{}/restore", run["id"]), &second),
    ];
    for (action, expected) in steps {
        api.post(&format!("/v1/{action}"), "").json(200);
        both_follow(expected);
    }
}

#[test]
fn a_damaged_or_newer_model_is_named_and_takes_nothing_else_down() {
    let Service { api, folder, .. } = &Service::trained(&["polr"]);
    let id = |station: &str| {
        api.get(&format!("/v1/models?station={station}&lead_hours=24")).json(200)["models"][0]["id"]
            .clone()
    };
    let (damaged, newer) = (id("SIM-0001"), id("SIM-0002"));
    folder.sql(&format!("UPDATE models SET payload = set_byte(payload, 30, 255 - get_byte(payload, 30)) WHERE id = {damaged}; UPDATE models SET format_version = 99 WHERE id = {newer}"));

    let batch = json!([
        forecast("SIM-0001"),
        forecast("SIM-0002"),
        with(forecast("SIM-0001"), json!({"lead_hours": 48}))
    ]);
    let predictions =
        || api.post("/v1/predict?method=polr", &batch).json(200)["predictions"].take();
    assert_eq!(each(&predictions(), "method"), json!(["raw", "raw", "polr"]));
    assert_mentions(
        predictions(),
        &[&format!("model {damaged} is damaged"), &format!("model {newer} has format version 99")],
    );
    assert_mentions(&api.get(&format!("/v1/models/{damaged}")).json(200)["error"], &["checksum"]);

    assert_eq!(api.train(json!({"methods": ["polr"], "year": 2015}))["models"], 2);
    assert_eq!(each(&predictions(), "method"), json!(["polr", "polr", "polr"]));
}

#[test]
fn a_model_page_shows_what_a_scientist_asks_for() {
    let Service { api, .. } = &Service::trained(&["gbm", "auto"]);
    let page = |method: &str| {
        let id = &api.get(&format!("/v1/models?method={method}")).json(200)["models"][0]["id"];
        api.get(&format!("/v1/models/{id}")).json(200)
    };
    let (polr, gbm, auto) = (page("polr"), page("gbm"), page("auto"));
    assert_mentions(each(&polr["coefficients"], "term"), &["variance", "cut_point"]);
    assert!(gbm["tuning"]["depth"].is_u64() && gbm["tuning"]["rounds"].is_u64());
    approx::assert_abs_diff_eq!(
        numbers(&each(&auto["blend"]["weights"], "weight")).iter().sum::<f64>(),
        1.0,
        epsilon = 1e-9
    );
    for page in [polr, gbm, auto] {
        assert!(
            page["validation"]["crps"].as_f64() < page["validation"]["climatology_crps"].as_f64(),
            "{page}"
        );
        assert_eq!(
            page["validation"]["importance"].as_array().unwrap().len(),
            page["features"].as_array().unwrap().len()
        );
    }
}

#[test]
fn the_latest_run_has_all_its_leads_and_seeded_scenarios() {
    let Service { api, .. } = &Service::trained(&["polr"]);
    let predictions =
        api.get("/v1/stations/SIM-0002/forecast?method=polr&oktas=0-5").json(200)["predictions"]
            .take();
    assert_eq!(
        each(&predictions, "valid_time"),
        json!(["2016-01-01T12:00:00Z", "2016-01-02T12:00:00Z"])
    );
    assert_eq!(numbers(&predictions[0]["raw_pmf"]).len(), 9);
    let chances = numbers(&each(&predictions, "p_range"));

    let run = |query: &str| {
        api.get(&format!("/v1/stations/SIM-0002/scenarios?method=polr&oktas=0-5&{query}")).json(200)
            ["runs"][0]
            .take()
    };
    assert_eq!(run("seed=1&count=7")["scenarios"].as_array().unwrap().len(), 7);
    assert!(run("seed=1") == run("seed=1") && run("seed=1") != run("seed=2"));
    approx::assert_abs_diff_eq!(
        run("leads=48")["p_all"].as_f64().unwrap(),
        chances[1],
        epsilon = 0.03
    );
    let [all, any] = ["p_all", "p_any"].map(|field| run("")[field].as_f64().unwrap());
    approx::assert_abs_diff_eq!(all + any, chances[0] + chances[1], epsilon = 0.04);
    assert!(all < any);
}

#[test]
fn a_source_has_its_own_settings_and_models() {
    let Service { api, .. } = &Service::start(&[]);
    let put = |settings: Value| api.send("PUT", "/v1/sources/ifs", settings.to_string());
    assert_eq!(put(json!({"window_years": 0})).json(422)["field"], "window_years");
    assert_eq!(put(json!({"windw_years": 3})).json(422)["field"], "windw_years");
    let mut source = put(json!({"methods": ["climatology"], "default_method": "climatology", "obscured_as_overcast": true, "min_pairs": 10})).json(200);
    assert_eq!(
        source.as_object_mut().unwrap().remove("warnings"),
        Some(json!(["the source `ifs` is new"]))
    );
    assert_eq!(
        (put(source.clone()).json(200), api.get("/v1/sources/ifs").json(200)),
        (source.clone(), source)
    );

    let foggy = (10..30).map(|day| {
        with(forecast("A"), json!({"init_time": format!("2014-11-{day}T12:00:00Z"), "okta": 9}))
    });
    api.post("/v1/pairs?source=ifs", Value::from_iter(foggy)).json(200);
    api.succeeded(api.start("/v1/training-runs?source=ifs", json!({"year": 2015})));
    let prediction = api.predict("source=ifs", &forecast("A"));
    assert!(prediction["method"] == "climatology" && numbers(&prediction["pmf"])[8] > 0.99);
    assert_eq!(api.predict("method=climatology", &forecast("A"))["method"], "raw");
}
