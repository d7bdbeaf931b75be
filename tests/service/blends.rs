//! Blends, from their settings to their live record. The sky and the forecasts are synthetic.

use std::{fmt::Write, ops::Range};

use approx::assert_abs_diff_eq;
use chrono::{DateTime, DurationRound, TimeDelta, Utc};
use serde_json::{Value, json};

use crate::{
    feeds::days_ago,
    stand_ins::{self, StandIns},
    support::*,
};

type Time = DateTime<Utc>;

const HOUR: TimeDelta = TimeDelta::hours(1);
const DAY: TimeDelta = TimeDelta::days(1);
const FORECAST: &str = "/v1/stations/A/forecast?source=mix";

fn text(time: Time) -> String {
    format!("{}", time.format("%FT%TZ"))
}

fn times(span: Range<Time>, step: TimeDelta) -> impl Iterator<Item = Time> {
    (0..).map(move |index| span.start + step * index).take_while(move |&time| time < span.end)
}

/// One run a day, with leads every 3 h.
fn runs(span: Range<Time>, last_lead: i64, cover: impl Fn(Time, i64) -> f64) -> String {
    let mut csv = String::from("station,init_time,lead_hours,hres\n");
    for run in times(span, DAY) {
        for lead in (0..=last_lead).step_by(3) {
            writeln!(csv, "A,{},{lead},{:.3}", text(run), cover(run, lead)).unwrap();
        }
    }
    csv
}

fn observations(span: Range<Time>, okta: impl Fn(Time) -> u8) -> String {
    let rows = times(span, HOUR).map(|time| format!("A,{},{}\n", text(time), okta(time)));
    format!("station,valid_time,okta\n{}", String::from_iter(rows))
}

fn put(api: &Client, source: &str, settings: Value) -> Reply {
    api.send("PUT", &format!("/v1/sources/{source}"), settings.to_string())
}

fn inputs_used(answer: &Value) -> Vec<&str> {
    let runs = answer["runs"].as_array().unwrap().iter();
    let mut sources = Vec::from_iter(runs.map(|run| run["source"].as_str().unwrap()));
    sources.dedup();
    sources
}

fn leads(forecast: &Value) -> Vec<f64> {
    numbers(&each(&forecast["predictions"], "lead_hours"))
}

fn is_calibrated(forecast: &Value) -> bool {
    forecast["predictions"].as_array().unwrap().iter().all(|lead| lead["calibrated"] == true)
}

#[test]
fn a_blend_refuses_unusable_inputs_and_forecasts_of_its_own() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let start: Time = "2024-03-01T00:00:00Z".parse().unwrap();
    let run = runs(start..start + DAY, 12, stand_ins::cover);
    api.post("/v1/pairs?source=gefs", &run).json(200);
    put(api, "mix", json!({"blend": ["gefs"]})).json(200);

    for (source, settings, words) in [
        ("other", json!({"blend": ["gefz"]}), "there is no source `gefz`"),
        ("other", json!({"blend": ["gefs", "gefs"]}), "named twice"),
        ("other", json!({"blend": ["mix"]}), "a blend cannot be an input"),
        ("mix", json!({"blend": ["mix"]}), "a blend cannot be an input"),
        ("gefs", json!({"blend": ["mix"]}), "forecasts or a feed of its own"),
        ("gefs", json!({"available_after_hours": -1}), "available_after_hours"),
    ] {
        assert_mentions(put(api, source, settings).json(422), &[words]);
    }
    api.get("/v1/sources/other").json(404);
    for route in ["pairs", "forecasts", "predict"] {
        let reply = api.post(&format!("/v1/{route}?source=mix"), &run);
        assert_mentions(reply.json(422), &["takes no forecasts of its own"]);
    }
    assert_eq!(folder.sql("SELECT count(*) FROM forecasts"), Some(5));
}

#[test]
fn a_blend_is_trained_and_issued_by_itself_while_its_inputs_come_and_go() {
    let Service { api, folder, .. } = &Service::start(&[]);
    let hour = Utc::now().duration_trunc(HOUR).unwrap();
    let newest = (hour - HOUR * 2).duration_trunc(DAY).unwrap();
    let (start, end) = (newest - DAY * 150, newest + DAY);
    for source in ["short", "long"] {
        put(api, source, json!({"methods": []})).json(200);
    }
    api.post("/v1/stations", "station,latitude,longitude\nA,45,0").json(200);
    api.post("/v1/pairs?source=short", runs(start..end, 36, stand_ins::cover)).json(200);
    api.post("/v1/observations", observations(start..hour - HOUR, stand_ins::okta)).json(200);
    put(api, "mix", json!({"blend": ["short"]})).json(200);
    api.at_rest("mix");
    let calibrated = || {
        wait_for("a calibrated blend", || Some(api.get(FORECAST).json(200)).filter(is_calibrated))
    };
    let alone = calibrated();
    assert_eq!(leads(&alone)[..4], [1.0, 2.0, 3.0, 4.0]);
    assert_eq!(alone["runs"][0], json!({"source": "short", "init_time": text(newest)}));

    // An input that comes later, has a shorter history and reaches further.
    let other = |run, lead| stand_ins::cover(run - DAY, lead + 24);
    api.post("/v1/pairs?source=long", runs(start + DAY * 60..end, 96, other)).json(200);
    let models = || api.get("/v1/models?source=mix").json(200)["total"].as_u64();
    let (before, rows) = (models(), folder.sql("SELECT count(*) FROM forecasts"));
    put(api, "mix", json!({"blend": ["short", "long"]})).json(200);
    wait_for("a model of both inputs", || (models() > before).then_some(()));
    api.at_rest("mix");
    let both = calibrated();
    assert_eq!(inputs_used(&both), ["long", "short"]);
    let (hourly, later) = (&leads(&both)[..48], &leads(&both)[48..]);
    assert_eq!(hourly, Vec::from_iter((1..=48).map(f64::from)));
    assert!(later.len() > 4 && later.windows(2).all(|pair| pair[1] - pair[0] == 3.0), "{later:?}");
    let last = both["predictions"].as_array().unwrap().last().unwrap();
    assert_eq!(last["valid_time"], text(newest + DAY * 4));
    assert_eq!(folder.sql("SELECT count(*) FROM forecasts"), rows);

    // An observation changes the answer, and the live record follows.
    let record = || {
        folder.texts(
            "SELECT pmf::text FROM issued_predictions WHERE method_used = 'auto' AND lead_hours = 1
             ORDER BY init_time DESC LIMIT 1",
        )
    };
    let issued = wait_for("an issue", || Some(record()).filter(|rows| !rows.is_empty()));
    let p_clear_after = |okta| {
        api.post("/v1/observations", observations(hour - HOUR..hour + HOUR, |_| okta)).json(200);
        api.get(FORECAST).json(200)["predictions"][0]["p_clear"].as_f64().unwrap()
    };
    assert_ne!(p_clear_after(0), p_clear_after(8));
    wait_for("another issue", || (record() != issued).then_some(()));

    let latest = api.get("/v1/forecasts/latest?source=mix").json(200);
    assert_eq!(latest["stations"][0]["calibrated"], true);
    assert_eq!(latest["stations"][0]["lead_hours"][0], 1);
    let outlook = api.get("/v1/stations/A/outlook?source=mix&clear_for_hours=2").json(200);
    let period = &outlook["periods"][1];
    assert_eq!(period["step_hours"], 1);
    let chances = ["p_clear_throughout", "p_clear_for_hours", "p_clear_sometime"];
    assert!(chances.map(|name| period[name].as_f64().unwrap()).is_sorted(), "{period}");

    // When the runs of one input have ended, the blend goes on with the other, and says so.
    let ask = |days: i32| api.get(&format!("{FORECAST}&as_of={}", text(newest + DAY * days)));
    let outlasted = ask(2).json(200);
    assert_eq!(inputs_used(&outlasted), ["long"]);
    assert_mentions(&outlasted, &["blend_input_missing", "`short`", "stale_run"]);

    api.delete("/v1/sources/long").json(200);
    assert_eq!(inputs_used(&api.get(FORECAST).json(200)), ["short"]);
    api.delete("/v1/sources/mix").json(200);
    assert_eq!(folder.sql("SELECT count(*) FROM issued_predictions"), Some(0));
    api.get("/v1/stations/A/forecast?source=short").json(200);
}

#[test]
fn nothing_that_becomes_known_after_the_hour_of_issue_changes_the_forecast() {
    let Service { api, folder, .. } = &Service::start(&[]);
    let new_year: Time = "2024-01-01T00:00:00Z".parse().unwrap();
    let (span, issued) = (new_year - DAY * 120..new_year + DAY * 9, new_year + DAY * 3 + HOUR * 6);
    // The run that starts six hours before the issue is in time for one input, and late for the other.
    let delays = [("early", 6), ("late", 7)];
    put(api, "early", json!({"methods": [], "available_after_hours": 6})).json(200);
    put(api, "late", json!({"methods": [], "available_after_hours": 7})).json(200);

    // Everything that is known from `changed` on is turned into its opposite.
    let store = |changed: Time| {
        for (source, delay) in delays {
            let cover = |run, lead| {
                let cover = stand_ins::cover(run - HOUR * delay, lead + i64::from(delay));
                if run + HOUR * delay < changed { cover } else { 1.0 - cover }
            };
            folder.write(&format!("{source}.csv"), runs(span.clone(), 48, cover));
            api.post(&format!("/v1/pairs?source={source}"), folder.read(&format!("{source}.csv")))
                .json(200);
        }
        let okta = |time| stand_ins::okta(time).abs_diff(if time < changed { 0 } else { 8 });
        folder.write("seen.csv", observations(span.clone(), okta));
        api.post("/v1/observations", folder.read("seen.csv")).json(200);
    };
    let answers = || {
        api.succeeded(
            api.start("/v1/training-runs?source=mix", json!({"methods": ["auto"], "year": 2024})),
        );
        let served = api.get(&format!("{FORECAST}&as_of={}", text(issued))).json(200);
        output_of(&mut folder.command(
            "backtest seen.csv --input early=early.csv --input late=late.csv --available-after early=6 \
             --available-after late=7 --issue-hours 6 --from-year 2024 --predictions out.csv",
        ));
        let (tested, predictions) =
            (pmfs_by_key(&folder.read("out.csv")), served["predictions"].as_array().unwrap());
        assert_eq!(predictions.len(), 42);
        for prediction in predictions {
            assert_eq!(prediction["init_time"], text(issued));
            let pmf = numbers(&prediction["pmf"]);
            assert_abs_diff_eq!(pmf[..], tested[&key_of(prediction)][..], epsilon = 1e-5);
        }
        each(&served["predictions"], "pmf")
    };

    store(span.end + DAY);
    put(api, "mix", json!({"blend": ["early", "late"], "methods": []})).json(200);
    let original = answers();
    store(issued + HOUR);
    assert_eq!(answers(), original);
    store(issued);
    assert_ne!(answers(), original);

    let request = json!({"methods": ["raw", "auto"], "from_year": 2024, "issue_hours": [6, 18]});
    let job = api.succeeded(api.start("/v1/reports?source=mix", request));
    let report = api.get(&format!("/v1/reports/{}", job["id"])).json(200);
    assert_eq!(report["issue_hours"], json!([6, 18]));
    assert_mentions(
        api.get(&format!("/v1/reports/{}/html", job["id"])).text(),
        &["issued at 06, 18 UTC"],
    );
    assert_eq!(report["by_lead"][0]["lead_hours"], 1);
}

#[test]
fn an_input_that_the_model_has_not_learnt_makes_the_blend_neither_fresh_nor_raw() {
    let Service { api, .. } = &Service::start(&[]);
    let new_year: Time = "2024-01-01T00:00:00Z".parse().unwrap();
    let (span, now) = (new_year - DAY * 90..new_year + DAY, new_year + DAY * 2);
    api.post("/v1/stations", "station,latitude,longitude\nA,45,0").json(200);
    for (source, runs) in [
        ("old", runs(span.clone(), 96, stand_ins::cover)),
        ("new", runs(now..now + DAY, 240, stand_ins::cover)),
    ] {
        put(api, source, json!({"methods": []})).json(200);
        api.post(&format!("/v1/pairs?source={source}"), runs).json(200);
    }
    api.post("/v1/observations", observations(span, stand_ins::okta)).json(200);
    put(api, "mix", json!({"blend": ["old", "new"], "methods": []})).json(200);
    api.succeeded(
        api.start("/v1/training-runs?source=mix", json!({"methods": ["auto"], "year": 2024})),
    );

    let ask = |route| {
        api.get(&format!("/v1/stations/A/{route}?source=mix&as_of={}", text(now))).json(200)
    };
    let outlook = ask("outlook");
    assert_eq!(inputs_used(&outlook), ["old"]);
    assert_eq!(json!([outlook["calibrated"], outlook["run_age_hours"]]), json!([true, 48]));
    for answer in [outlook, ask("forecast"), ask("scenarios")] {
        assert_mentions(answer, &["stale_run", "blend_input_unused"]);
    }
}

#[test]
fn following_all_models_leads_to_an_hourly_outlook_that_survives_an_outage() {
    let (providers, folder) = (StandIns::start(), Folder::new());
    providers.world().cover =
        Box::new(|run, lead| (lead <= 60).then(|| stand_ins::cover(run, lead)));
    let command = |words: &str| {
        let mut command = folder.command(words);
        command.env("OKTACAST_FEED_URLS", &providers.feed_urls);
        command
    };
    let follow = format!("follow 40.77,-73.90 --name roof --model all --since {}", days_ago(100));
    assert_mentions(output_of(&mut command(&follow)), &["source=best"]);
    let (mut server, api) = Process::serve(&mut command("serve"));
    let from_best = |api: &Client, inputs: usize| {
        wait_for("an outlook from the blend", || {
            std::thread::sleep(std::time::Duration::from_secs(1));
            let reply = api.get("/v1/stations/roof/outlook");
            let outlook = (reply.status == 200).then(|| reply.json(200))?;
            let is_ready = outlook["source"] == "best" && outlook["calibrated"] == true;
            (is_ready && inputs_used(&outlook).len() == inputs).then_some(outlook)
        })
    };
    let kept = put(&api, "gefs", json!({"methods": []})).json(200);
    assert_eq!(kept["available_after_hours"], 7, "{kept}");
    let outlook = from_best(&api, 6);
    assert_eq!(inputs_used(&outlook), ["aifs-ens", "gefs", "gfs", "hrrr", "ifs", "ifs-ens"]);
    assert_eq!(outlook["periods"][1]["step_hours"], 1);
    assert_mentions(output_of(&mut command("forecast roof")), &["best", "hrrr"]);

    // Five of the six models come from one provider, which has now been down for four days.
    providers.world().down.insert("dynamical", stand_ins::Reply::of(503, "down for maintenance"));
    server.stop();
    let (_server, api) = Process::serve(&mut command("serve"));
    for source in ["gefs", "ifs-ens", "aifs-ens", "gfs", "hrrr"] {
        api.delete(&format!("/v1/forecasts?source={source}&from={}", days_ago(4))).json(200);
    }
    let outlook = from_best(&api, 1);
    assert_eq!(inputs_used(&outlook), ["ifs"]);
    assert_mentions(&outlook, &["blend_input_missing"]);
    assert!(outlook["periods"][1]["p_clear_sometime"].is_number(), "{outlook}");
}

#[test]
fn follow_leaves_a_plain_source_named_best_alone() {
    let (providers, folder) = (StandIns::start(), Folder::new());
    folder.write("pairs.csv", simulated(1, 1, "24"));
    output_of(&mut folder.command("import pairs.csv --source best"));
    let mut follow = folder.command("follow 44.84,-0.53");
    let said = remarks_of(follow.env("OKTACAST_FEED_URLS", &providers.feed_urls));
    assert_mentions(said, &["`best` exists and is not a blend"]);
    let (_server, api) = Process::serve(&mut folder.command("serve --no-worker"));
    assert_eq!(api.get("/v1/sources/best").json(200)["blend"], json!([]));
}
