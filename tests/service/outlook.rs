//! Fresh observations, the outlook, and what clients poll. The data are synthetic.

use serde_json::{Value, json};

use crate::support::*;

const RUN: &str = "2015-06-01T12:00:00Z";

fn run() -> Value {
    [3, 6, 9, 12, 15, 18].map(|lead| with(forecast("SIM-0001"), json!({"lead_hours": lead}))).into()
}

fn observe(api: &Client, time: &str, okta: u8) {
    api.post(
        "/v1/observations",
        json!([{"station": "SIM-0001", "valid_time": format!("2015-06-{time}:00Z"), "okta": okta}]),
    )
    .json(200);
}

/// With the runs of 2014, and `auto` trained on them.
fn trained() -> Service {
    let service = Service::start(&[]);
    service.api.send("PATCH", "/v1/sources/default", r#"{"methods": []}"#).json(200);
    service.api.post("/v1/pairs", simulated(1, 1, "3,6,9,12,15,18")).json(200);
    service.api.train(json!({"methods": ["auto"], "until": "2015-01-01T00:00:00Z"}));
    service
}

#[test]
fn an_update_uses_what_was_seen_by_then_and_is_recorded_apart() {
    let Service { api, folder, .. } = &trained();
    let at_nine_hours = |path: &str| api.post(path, run()).json(200)["predictions"][2].take();
    let as_of = "as_of=2015-06-01T18:30Z";
    let first = at_nine_hours("/v1/forecasts");
    assert_eq!(at_nine_hours(&format!("/v1/predict?{as_of}")), first);

    observe(api, "01T18:00", 0);
    let served = || -> usize {
        let metrics = api.get("/metrics").text();
        let counts = metrics.lines().filter(|line| line.starts_with("oktacast_predictions_total"));
        counts.map(|line| line.rsplit(' ').next().unwrap().parse::<usize>().unwrap()).sum()
    };
    let before = served();
    let updated = at_nine_hours(&format!("/v1/forecasts?{as_of}"));
    assert_eq!(served() - before, run().as_array().unwrap().len());
    assert_eq!(
        json!([updated["last_observation"], updated["last_observed_okta"]]),
        json!(["2015-06-01T18:00:00Z", 0])
    );
    assert!(
        updated["p_clear"].as_f64().unwrap() > 1.5 * first["p_clear"].as_f64().unwrap(),
        "{updated} {first}"
    );
    assert_mentions(
        &at_nine_hours(&format!("/v1/predict?method=polr&{as_of}"))["notes"],
        &["`as_of` has no effect"],
    );
    let alone = api.predict(as_of, &run()[2]);
    assert!(alone["p_clear"].as_f64() > first["p_clear"].as_f64());

    for (time, okta) in [("01T19:00", 8), ("01T21:00", 0)] {
        observe(api, time, okta);
        assert_eq!(
            (at_nine_hours(&format!("/v1/predict?{as_of}")), at_nine_hours("/v1/predict")),
            (updated.clone(), first.clone())
        );
    }
    assert_eq!(
        api.get(&format!("/v1/stations/SIM-0001/forecast?{as_of}")).json(200)["predictions"][2]["pmf"],
        updated["pmf"]
    );
    assert_mentions(api.post("/v1/predict?as_of=soon", run()).json(422), &["as_of", "`now`"]);

    folder.backdate_issues();
    for (after, issued) in [(json!(null), &first), (json!(6), &first), (json!(7), &updated)] {
        let report = api.report(
            json!({"kind": "live", "methods": ["auto"], "leads": [9], "issued_after_hours": after}),
        );
        approx::assert_abs_diff_eq!(
            report["summary"][0]["logs"].as_f64().unwrap(),
            -numbers(&issued["pmf"])[0].ln(),
            epsilon = 1e-9
        );
    }

    folder.write("all.csv", api.get("/v1/pairs").body);
    folder.write("seen.csv", api.get("/v1/pairs?table=observations").body);
    output_of(&mut folder.command("backtest all.csv seen.csv --methods auto --from 2015-01-01 --issued-after 6 --predictions p.csv"));
    for (own, theirs) in numbers(&updated["pmf"])
        .into_iter()
        .zip(&pmfs_by_key(&folder.read("p.csv"))[&key_of(&updated)])
    {
        approx::assert_abs_diff_eq!(own, theirs, epsilon = 1e-12);
    }
    let exported = |query: &str| api.get(&format!("/v1/pairs?{query}")).text();
    let updates = exported("table=updates");
    let row =
        updates.lines().find(|line| line.starts_with(&format!("SIM-0001,{RUN},9,auto,"))).unwrap();
    assert_mentions(
        row,
        &["2015-06-01T18:00:00Z,2015-06-01T18:30:00Z", &updated["pmf"][0].to_string()],
    );
    assert_eq!(output_of(&mut folder.command("export --table updates --from 2015-06-01")), updates);
    for (query, rows) in [
        (format!("table=updates&until={RUN}"), 0),
        (format!("table=issued&from={RUN}"), 6),
        (format!("from={RUN}&until=2015-06-01T13:00Z"), 6),
        ("table=observations&from=2015-06-01T19:00Z&until=2015-06-01T21:00Z".into(), 1),
    ] {
        assert_eq!(exported(&query).lines().count(), 1 + rows, "{query}");
    }
    assert_mentions(
        exported(&format!("from={RUN}&until=2015-06-01T13:00Z")),
        &[&format!("{RUN},9,0,")],
    );
    assert_mentions(api.get("/v1/pairs?from=2016-01-01&until=2015-01-01").json(422), &["until"]);

    api.delete("/v1/forecasts?from=2015-05-01T00:00:00Z").json(200);
    assert_eq!(folder.sql("SELECT count(*) FROM issued_updates"), Some(0));
}

#[test]
fn the_outlook_and_the_map_answer_plainly_and_polling_is_cheap_and_fresh() {
    let Service { api, folder, .. } = &trained();
    api.post("/v1/pairs", run()).json(200);
    let path = format!("/v1/stations/SIM-0001/outlook?as_of={RUN}");
    assert_mentions(&api.get(&path).json(200)["summary"], &["has no position"]);
    api.post("/v1/stations", "station,latitude,longitude\nSIM-0001,48.7,2.4").json(200);
    let outlook = api.get(&path).json(200);
    let night = &outlook["next_night"];
    assert_eq!(
        json!([
            night["date"],
            night["step_hours"],
            outlook["run_age_hours"],
            outlook["calibrated"]
        ]),
        json!(["2015-06-01", 3, 0, true])
    );
    let chances =
        api.get("/v1/stations/SIM-0001/scenarios?leads=9,12,15").json(200)["runs"][0].take();
    approx::assert_abs_diff_eq!(
        night["p_clear_throughout"].as_f64().unwrap(),
        chances["p_all"].as_f64().unwrap(),
        epsilon = 0.04
    );
    let printed = output_of(
        folder
            .command(&format!("forecast SIM-0001 --as-of {RUN} --twilight sunset"))
            .env("TZ", "CEST-2"),
    );
    assert_mentions(printed, &["Tonight: ", "Mon  1 Jun night 21:4", "UTC+02:00"]);
    assert_mentions(
        api.get("/v1/stations/SIM-0001/outlook").json(200),
        &["reaches no coming day or night", "days old"],
    );
    api.get("/v1/stations/nowhere/outlook").json(404);

    let own = api.get("/v1/stations/SIM-0001/forecast").json(200)["predictions"].take();
    let listed = api.get("/v1/forecasts/latest?pmfs=true").json(200)["stations"][0].take();
    assert_eq!(
        (&listed["lead_hours"], &listed["latitude"]),
        (&each(&own, "lead_hours"), &json!(48.7))
    );
    approx::assert_abs_diff_eq!(
        numbers(&listed["pmfs"][5])[..],
        numbers(&own[5]["pmf"])[..],
        epsilon = 1e-4
    );

    let report = format!("/v1/reports/{}", api.report(json!({"methods": ["raw"]}))["id"]);
    for (hour, path) in
        (10..).zip(["/v1/stations/SIM-0001/forecast", &path, "/v1/forecasts/latest", &report])
    {
        let polling =
            api.with_header("if-none-match", api.get(path).headers["etag"].to_str().unwrap());
        assert_eq!((polling.get(path).status, polling.get(path).body.len()), (304, 0));
        folder.write(
            "seen.csv",
            format!(
                "station,valid_time,okta\nSIM-0001,2015-06-01T{}:00Z,{}",
                hour.min(12),
                hour % 2 * 8
            ),
        );
        if path != report {
            output_of(&mut folder.command("import seen.csv"));
            assert_eq!(polling.get(path).status, 200, "{path}");
        }
    }
    let packed = api.with_header("accept-encoding", "gzip").get(&report).body;
    assert_eq!(
        std::io::read_to_string(flate2::read::GzDecoder::new(&packed[..])).unwrap(),
        api.get(&report).text()
    );
}
