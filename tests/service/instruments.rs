//! Calibrating on a station's own sensor or sunlight meter. The instruments are synthetic.

use std::fmt::Write;

use chrono::{DateTime, DurationRound, TimeDelta, Utc};
use rand::{RngExt, SeedableRng, rngs::StdRng, seq::SliceRandom};
use serde_json::{Value, json};

use crate::{
    feeds::{calibrated, days_ago},
    stand_ins::{self, StandIns},
    support::*,
};

const LOG: &str = "station,valid_time,reading\n";

#[track_caller]
fn patch(api: &Client, station: &str, settings: Value) -> Value {
    api.send("PATCH", &format!("/v1/stations/{station}"), settings.to_string()).json(200)
}

fn stored(api: &Client) -> String {
    api.get("/v1/pairs?table=observations").text()
}

#[test]
fn every_kind_is_kept_and_the_truth_picks_one() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let observe = |query: &str, column: &str, value: f64| {
        let body = format!("station,valid_time,{column}\nA,2024-03-01T12:00Z,{value}");
        api.post(&format!("/v1/observations?{query}"), body).json(200)["warnings"].take()
    };
    let seen = || {
        let mut found = api.get("/v1/stations/A/observations?as_of=2024-03-01T13:00Z").json(200);
        let found = found["observations"].take();
        json!([each(&found, "okta_kind"), each(&found, "okta")])
    };
    assert_mentions(observe("", "reading", -20.0), &["no oktas until `clear_at`"]);
    assert_mentions(observe("okta_kind=metar", "okta", 7.0), &["now calibrated on `metar`"]);
    observe("", "okta", 5.0);
    assert_mentions(observe("", "sunlight", 410.5), &["`sunlight` is stored and not used"]);
    assert_eq!(seen(), json!([["total"], [5]]));

    let scale = json!({"truth": "sensor", "clear_at": -25, "overcast_at": -5});
    assert_eq!(patch(api, "A", scale)["truth"], "sensor");
    assert_eq!(seen(), json!([["sensor"], [2]]));
    patch(api, "A", json!({"overcast_at": -15}));
    assert_eq!(seen(), json!([["sensor"], [4]]));
    assert_eq!(api.predict("", &forecast("A"))["truth"], "sensor");
    patch(api, "A", json!({"train_from": "2024-03-02"}));
    assert_eq!(seen(), json!([[], []]));
    assert_mentions(
        output_of(&mut folder.command("station A --truth metar --train-from unset")),
        &["metar, with 1 observation"],
    );
    assert_eq!(seen(), json!([["metar"], [7]]));
    assert_eq!(patch(api, "A", json!({"truth": null}))["truth"], "total");

    for (settings, words) in [
        (json!({"truth": "radar"}), "truth"),
        (json!({"clear_at": -15}), "are equal"),
        (json!({"clear_at": null}), "go together"),
        (json!({"train_from": "soon"}), "train_from"),
        (json!({"time_zone": "Mars/Olympus"}), "not a known time zone"),
    ] {
        assert_mentions(
            api.send("PATCH", "/v1/stations/A", settings.to_string()).json(422),
            &[words],
        );
    }
    let again = api.post("/v1/observations", stored(api)).json(200);
    assert_eq!((&again["new"], stored(api).lines().count()), (&json!(0), 5));

    let deleted = api.delete("/v1/observations?station=A&okta_kind=sensor").json(200);
    assert_eq!(deleted["observations"], 1);
    output_of(&mut folder.command("delete observations --station A --okta-kind total"));
    let kinds = api.get("/v1/stations/A").json(200)["data"]["okta_kinds"].take();
    assert_eq!(kinds, json!(["metar", "sunlight"]));
}

#[test]
fn hourly_values_do_not_depend_on_how_a_log_is_split() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    let mut generator = StdRng::seed_from_u64(1);
    let mut rows = Vec::from_iter((0..900).map(|row| {
        let [reading, sunlight] =
            [-30.0..0.0, 0.0..900.0].map(|range| generator.random_range::<f64, _>(range));
        format!("{},{reading:.2},{sunlight:.1}\n", 1_709_280_000 + 23 * row)
    }));
    let send = |station: &str, rows: &[String]| {
        let body = format!("valid_time,reading,sunlight\n{}", rows.concat());
        api.post(&format!("/v1/observations?station={station}"), body).json(200)
    };
    send("A", &rows);
    rows.shuffle(&mut generator);
    for (start, end) in [(500, 900), (0, 1), (0, 320), (300, 600)] {
        send("B", &rows[start..end]);
    }
    let all = stored(api);
    let of = |station| Vec::from_iter(all.lines().filter_map(|line| line.strip_prefix(station)));
    assert_eq!((of("A").len(), of("A")), (14, of("B")));
    assert_eq!(send("B", &rows)["observations"], json!({"new": 0, "changed": 0, "unchanged": 14}));
}

#[test]
fn another_truth_retrains_and_the_change_can_be_undone() {
    let Service { api, .. } = &Service::start(&[]);
    let settings = json!({"methods": ["polr"], "default_method": "polr"});
    api.send("PATCH", "/v1/sources/default", settings.to_string()).json(200);
    let pairs = recent(300);
    api.post("/v1/pairs", csv(&pairs)).json(200);
    // This sensor sees half of the cloud that the observer does.
    let mut log = String::from("station,init_time,lead_hours,reading\n");
    for cells in &pairs {
        writeln!(log, "{},{}", cells[..3].join(","), cells[3].parse::<f64>().unwrap() / 2.0)
            .unwrap();
    }
    api.post("/v1/observations?clear_at=0&overcast_at=8", log).json(200);
    let case = with(
        forecast("SIM-0001"),
        json!({"init_time": format!("{}T12:00Z", Utc::now().date_naive())}),
    );
    let answer = |truth: &str| {
        let mut answer = wait_for("a model of the truth", || {
            Some(api.predict("", &case)).filter(|own| own["calibrated"] == true)
        });
        assert_eq!(answer["truth"], truth);
        answer["pmf"].take()
    };

    let by_observer = answer("total");
    patch(api, "SIM-0001", json!({"truth": "sensor"}));
    let overcast = |pmf: &Value| numbers(pmf)[6..].iter().sum::<f64>();
    assert!(overcast(&answer("sensor")) < 0.01 && overcast(&by_observer) > 0.3);
    patch(api, "SIM-0001", json!({"truth": null}));
    assert_eq!(answer("total"), by_observer);
}

#[test]
fn a_followed_place_is_calibrated_on_its_own_sensor_whether_the_log_comes_first_or_last() {
    let providers = StandIns::start();
    providers.world().cover =
        Box::new(|run, lead| (lead == 48).then(|| stand_ins::cover(run, lead)));
    let Service { api, .. } = &Service::start(&["--feed-urls", &providers.feed_urls]);
    // It never reads more than 3 oktas, where the airport's sky is often overcast.
    let upload = |station: &str| {
        let now = Utc::now().duration_trunc(TimeDelta::hours(1)).unwrap();
        let mut log = String::from(LOG);
        for time in (1..24 * 270).map(|hours| now - TimeDelta::hours(hours)) {
            let reading =
                f64::from(stand_ins::okta(time)) - 30.0 + (time.timestamp() % 7) as f64 / 100.0;
            writeln!(log, "{station},{},{reading}", time.timestamp() + 40).unwrap();
        }
        api.post("/v1/observations?clear_at=-30&overcast_at=-6", log).json(200);
    };
    let follow = |name: &str, observer: Option<&str>| {
        let request = json!({"place": "44.84,-0.53", "name": name, "since": days_ago(260), "observer": observer});
        api.post("/v1/feeds", request).json(201)
    };

    upload("first");
    assert_eq!(follow("first", None)["observer"]["provider"], "own");
    assert_mentions(&follow("last", Some("own"))["summary"], &["has no log yet"]);
    wait_for("the history", || {
        (api.get("/v1/feeds/2").json(200)["forecasts"]["progress"] == 1.0).then_some(())
    });
    upload("last");

    for station in ["first", "last"] {
        let answer = wait_for("a model of the station", || {
            Some(calibrated(api, station)).filter(|own| !own.to_string().contains("unseen_station"))
        });
        let prediction = &answer["predictions"][0];
        assert_eq!(prediction["truth"], "sensor");
        assert!(numbers(&prediction["pmf"])[..=3].iter().sum::<f64>() > 0.9, "{prediction}");
        assert!(!answer.to_string().contains("METAR"), "{answer}");
    }
    assert_eq!(providers.asked("iem"), [""; 0]);
}

/// A daily run at 00 UTC from 1 March 2024, with the power in kW of a plant that is off on 20 April.
fn plant(days: i64) -> String {
    let start: DateTime<Utc> = "2024-03-01T00:00:00Z".parse().unwrap();
    let (mut csv, mut generator) =
        (String::from("station,init_time,lead_hours,hres,sunlight\n"), StdRng::seed_from_u64(2));
    for day in 0..days {
        let cover = generator.random_range(-0.5..1.2f64).clamp(0.0, 1.0);
        let forecast = (cover + generator.random_range(-0.3..0.3)).clamp(0.0, 1.0);
        for lead in 1..=24 {
            let run = start + TimeDelta::days(day);
            let light = stand_ins::shortwave(run + TimeDelta::minutes(60 * lead - 30), 0.0, cover);
            let power = light * generator.random_range(0.019..0.02) * f64::from(day != 50);
            writeln!(csv, "PV,{},{lead},{forecast:.2},{power:.3}", run.timestamp()).unwrap();
        }
    }
    csv
}

#[test]
fn a_plant_is_answered_and_scored_in_its_meters_unit() {
    let Service { api, .. } = &Service::start(&[]);
    api.send("PUT", "/v1/sources/default", r#"{"methods": []}"#).json(200);
    api.send("PUT", "/v1/sources/mix", r#"{"methods": [], "blend": ["default"]}"#).json(200);
    api.post("/v1/stations", "station,latitude,longitude\nPV,0,0").json(200);
    assert_mentions(
        &api.post("/v1/pairs", plant(120)).json(200)["warnings"],
        &["12 daylight hours", "2024-04-20", "outages"],
    );

    for source in ["default", "mix"] {
        let training = json!({"methods": ["auto"], "until": "2024-06-01T00:00:00Z"});
        api.succeeded(api.start(&format!("/v1/training-runs?source={source}"), training));
        let query = format!("source={source}&as_of=2024-06-10T00:00Z");
        let run = api.get(&format!("/v1/stations/PV/forecast?{query}&levels=0.9,0.1")).json(200);
        let at = |lead: i64| {
            run["predictions"]
                .as_array()
                .unwrap()
                .iter()
                .find(|own| own["lead_hours"] == lead)
                .unwrap()
        };
        assert_eq!(
            at(2)["sunlight"],
            json!({"clear_sky": 0.0, "mean": 0.0, "quantiles": [0.0, 0.0]})
        );
        assert_eq!(
            json!([at(2)["calibrated"], at(12)["calibrated"], at(12)["truth"]]),
            json!([true, true, "sunlight"])
        );
        let noon = &at(12)["sunlight"];
        let ([clear, mean], quantiles) = (
            ["clear_sky", "mean"].map(|name| noon[name].as_f64().unwrap()),
            numbers(&noon["quantiles"]),
        );
        assert!(
            (14.5..16.5).contains(&clear) && quantiles[1] < mean && mean < quantiles[0],
            "{noon}"
        );

        let outlook = api.get(&format!("/v1/stations/PV/outlook?{query}")).json(200);
        assert_eq!(outlook["next_night"]["p_clear_throughout"], json!(null));
        assert_mentions(&outlook["next_night"]["note"], &["says nothing about the night"]);
        // The sky of this plant lasts a day, so the total is nearly as uncertain as each hour.
        let total = numbers(&outlook["next_day"]["sunlight"]["quantiles"]);
        let spreads = (6..=19)
            .map(|lead| numbers(&at(lead)["sunlight"]["quantiles"]))
            .map(|own| own[0] - own[1]);
        assert!(
            total.is_sorted() && total[2] - total[0] > 0.6 * spreads.sum::<f64>(),
            "{source}: {total:?}"
        );
    }
    assert_mentions(api.get("/v1/stations/PV/forecast?levels=1.5").json(422), &["levels"]);

    let report = api.report(json!({"methods": ["raw", "auto"]}));
    let [raw, auto] = [0, 1].map(|at| &report["sunlight"][at]);
    assert!(auto["pinball"].as_f64() < raw["pinball"].as_f64(), "{}", report["sunlight"]);
    assert!((0.65..0.95).contains(&auto["coverage_80"].as_f64().unwrap()), "{auto}");
    assert_mentions(&report["left_out"], &["it was night"]);
    assert_mentions(
        api.get(&format!("/v1/reports/{}/csv?table=sunlight", report["id"])).text(),
        &["PV,auto,"],
    );
}
