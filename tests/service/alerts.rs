//! Alerts through the API and the command line, with a receiver on loopback. The forecasts are synthetic.

use chrono::{DurationRound, TimeDelta, Utc};
use serde_json::{Value, json};

use crate::{
    stand_ins::{Reply, Webhook},
    support::*,
};

/// A station at which it is morning, so that one night begins within 24 hours.
fn add_station(api: &Client) {
    let longitude = (135.0 - (Utc::now().timestamp() % 86_400) as f64 / 240.0 + 180.0)
        .rem_euclid(360.0)
        - 180.0;
    api.post("/v1/stations", json!([{"station": "dome", "latitude": 0, "longitude": longitude}]))
        .json(200);
}

fn send_run(api: &Client, cover: f64) {
    let start = Utc::now().duration_trunc(TimeDelta::hours(1)).unwrap();
    let leads = (0..=30).map(
        |lead| json!({"station": "dome", "init_time": start, "lead_hours": lead, "hres": cover}),
    );
    api.post("/v1/forecasts", Value::from_iter(leads)).json(200);
}

#[test]
fn a_message_outlasts_a_redirect_and_a_restart_and_no_secret_is_shown() {
    let (Service { api, folder, process }, webhook, elsewhere) =
        (&Service::start(&["--no-worker"]), Webhook::start(), Webhook::start());
    let worker = || {
        Process::worker(
            folder.command("worker").env("RUST_LOG", "trace,sqlx=off,graphile_worker=off"),
        )
    };
    add_station(api);
    send_run(api, 0.0);
    webhook.answer_with(Reply::Redirect(elsewhere.url.clone()));
    let rule = json!({"station": "dome", "period": "night", "clear_for_hours": 3, "above": 0.7, "within_hours": 24, "url": webhook.url});
    let alert = api.post("/v1/alerts", &rule).json(201);
    assert_eq!(api.post("/v1/alerts", &rule).json(201)["id"], alert["id"]);

    let mut first = worker();
    let problems = wait_for("the failure in the status", || {
        let problems =
            api.get("/v1/stations/dome/status").json(200)["summary"]["problems"].to_string();
        problems.contains("no redirect is followed").then_some(problems)
    });
    assert_mentions(api.get("/metrics").text(), &["oktacast_failing_alerts 1"]);
    first.stop();

    // A reply without end is a success all the same, since its body is not read.
    webhook.answer_with(Reply::Endless);
    let others = [worker(), worker()];
    let delivered = |count| {
        wait_for("a message", || Some(webhook.messages(true)).filter(|all| all.len() >= count))
    };
    assert_eq!(delivered(1)[0], webhook.messages(false)[0]);
    send_run(api, 1.0);
    assert_mentions(
        &delivered(2)[1]["text"],
        &["Withdrawn: at dome", "under 1 %", "not calibrated"],
    );
    wait_for("the record of it", || {
        (api.get("/v1/alerts/1").json(200)["pending"] == 0).then_some(())
    });
    assert_eq!(
        (each(&webhook.messages(true).into(), "event"), elsewhere.messages(true).len()),
        (json!(["clear", "withdrawn"]), 0)
    );

    let listed = output_of(&mut folder.command("alerts list"));
    assert_mentions(&listed, &["a night at `dome` within 24 hours", "above 70 %", "was delivered"]);
    assert_mentions(first.log(), &["did not take a message"]);
    let shown = [
        problems,
        listed,
        api.get("/v1/alerts").text(),
        process.log(),
        first.log(),
        others[0].log(),
        others[1].log(),
    ];
    assert!(!shown.concat().contains("s3cret"));
    api.delete("/v1/stations/dome").json(200);
    assert_eq!(api.get("/v1/alerts").json(200)["total"], 0);
}

#[test]
fn a_rule_is_checked_and_needs_the_admin_scope() {
    let (Service { api, folder, .. }, webhook) =
        (&Service::start(&["--no-worker"]), Webhook::start());
    add_station(api);
    api.post("/v1/stations", "station,name\nlost,No position").json(200);
    let rule = json!({"station": "dome", "above": 0.7, "url": webhook.url});
    for (change, status, words) in [
        (json!({"above": 70}), 422, "write 70 % as 0.7"),
        (json!({"clear_for_hours": 0}), 422, "clear_for_hours"),
        (json!({"within_hours": 999}), 422, "within_hours"),
        (json!({"period": "dusk"}), 422, "period"),
        (json!({"url": "mailto:s3cret"}), 422, "not an http or https URL"),
        (json!({"source": "nowhere"}), 422, "nowhere"),
        (json!({"station": "lost"}), 422, "no position"),
        (json!({"station": "nowhere"}), 404, "no station"),
    ] {
        assert_mentions(api.post("/v1/alerts", with(rule.clone(), change)).json(status), &[words]);
    }
    let made = output_of(
        &mut folder.command(&format!("alerts create dome --period day --url {}", webhook.url)),
    );
    assert_mentions(made, &["Alert 1", "a day at `dome`", "clear throughout"]);
    output_of(&mut folder.command("alerts delete 1"));
    assert_mentions(failure_of(folder, "alerts delete 1"), &["no alert 1"]);

    let key = output_of(&mut folder.command("keys create uploader --scope write"));
    let api = api.with_header("authorization", &format!("Bearer {}", key.trim()));
    wait_for("the key", || (api.get("/v1/alerts").status == 403).then_some(()));
    api.post("/v1/alerts", rule).json(403);
    api.delete("/v1/alerts/1").json(403);
}
