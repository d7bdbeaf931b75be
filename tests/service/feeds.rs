//! Following a place, against the stand-ins. The sky is synthetic.

use std::{
    io::{self, Read, Write},
    net::{TcpListener, TcpStream},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    thread,
};

use chrono::{TimeDelta, Utc};
use serde_json::{Value, json};

use crate::{
    stand_ins::{self, Reply, StandIns},
    support::*,
};

pub fn days_ago(days: i64) -> String {
    (Utc::now() - TimeDelta::days(days)).date_naive().to_string()
}

/// The latest forecast of a followed place, once a model answers every lead.
pub fn calibrated(api: &Client, station: &str) -> Value {
    wait_for("a calibrated forecast", || {
        std::thread::sleep(std::time::Duration::from_millis(500));
        let reply = api.get(&format!("/v1/stations/{station}/forecast?source=gefs"));
        let forecast = (reply.status != 404).then(|| reply.json(200))?;
        forecast["predictions"]
            .as_array()?
            .iter()
            .all(|lead| lead["calibrated"] == true)
            .then_some(forecast)
    })
}

#[test]
fn a_posted_place_gets_a_calibrated_forecast_although_its_worker_is_killed() {
    let (providers, folder) = (StandIns::start(), Folder::new());
    providers.world().cover =
        Box::new(|run, lead| (lead == 48).then(|| stand_ins::cover(run, lead)));
    let command = |words| {
        let mut command = folder.command(words);
        command.args(["--feed-urls", &providers.feed_urls]);
        command
    };
    let (_server, api) = Process::serve(&mut command("serve --no-worker"));
    let mut worker = Process::worker(&mut command("worker"));
    assert_eq!(
        (api.get("/v1/feeds").json(200)["total"].as_i64(), providers.world().requests.len()),
        (Some(0), 0)
    );

    let request = json!({"place": "44.84, -0.53", "name": "floirac", "since": days_ago(260), "elevation": 73});
    let feed = api.post("/v1/feeds", request).json(201);
    let observer = &feed["observer"];
    assert_eq!(
        json!([observer["id"], observer["okta_kind"], observer["higher_m"], feed["source"]]),
        json!(["LFBD", "metar", -26.0, "gefs"])
    );
    assert_mentions(&feed["runners_up"], &["XOLD", "its record ended on 2009-06-30", "LFBC"]);

    wait_for("some history", || (providers.asked("dynamical").len() > 4).then_some(()));
    worker.kill();
    assert!(api.get("/v1/feeds/1").json(200)["forecasts"]["seconds_left"].as_u64() > Some(0));
    let _workers = [(); 2].map(|()| Process::worker(&mut command("worker")));
    let forecast = calibrated(&api, "floirac");
    assert_eq!(forecast["observer"]["id"], "LFBD");
    assert_mentions(
        &forecast,
        &["calibrated on the observations of LFBD", "METAR", "dynamical.org", "CC BY 4.0"],
    );

    wait_for("all history", || {
        (api.get("/v1/feeds/1").json(200)["forecasts"]["progress"] == 1.0).then_some(())
    });
    let newest: chrono::DateTime<Utc> =
        serde_json::from_value(forecast["predictions"][0]["init_time"].clone()).unwrap();
    assert!(Utc::now() - newest < TimeDelta::hours(32));
    let count = |rows: &str| folder.sql(&format!("SELECT count(*) FROM {rows}")).unwrap();
    assert!((260..=261).contains(&count("forecasts")));
    assert_eq!(count("issued_predictions WHERE init_time < now() - interval '32 hours'"), 0);
    wait_for("its issue", || {
        (count("issued_predictions WHERE method_used <> 'raw'") > 0).then_some(())
    });
    assert_mentions(api.get("/metrics").text(), &["oktacast_feed_success_age_seconds{"]);
    assert_mentions(
        output_of(&mut folder.command("status --source gefs")),
        &["Feeds", "Forecasts from dynamical"],
    );

    api.delete("/v1/feeds/1").json(200);
    api.get("/v1/feeds/1").json(404);
    assert_eq!(calibrated(&api, "floirac")["observer"]["id"], "LFBD");
}

#[test]
fn follow_says_what_it_chose_and_refuses_what_it_cannot_do() {
    let (providers, folder) = (StandIns::start(), Folder::new());
    let (_server, api) = Process::serve(
        folder.command("serve --no-worker").env("OKTACAST_FEED_URLS", &providers.feed_urls),
    );
    let follow = |words: &str| {
        let mut command = folder.command(&format!("follow {words}"));
        command.env("OKTACAST_FEED_URLS", &providers.feed_urls);
        command
    };
    let said = output_of(&mut follow("44.84,-0.53 --name floirac"));
    assert_mentions(
        said,
        &["LFBD (Bordeaux), 13 km away", "METAR", "LFBC (Cazaux)", "CC BY 4.0", "oktacast serve"],
    );
    assert_mentions(
        remarks_of(&mut follow("44.0,1.1")),
        &["LFBD is a poor stand-in: it is 170 km away"],
    );
    assert_mentions(
        output_of(&mut folder.command("feeds list")),
        &["`44.00N-1.10E` with gefs", "not been fetched yet"],
    );
    assert_mentions(
        failure(&mut follow("-33.9,18.4 --name floirac")),
        &["`floirac` exists", "another name"],
    );
    assert_mentions(api.get("/v1/stations/floirac/forecast").json(404), &["source=gefs"]);

    for (request, words) in [
        (json!({"place": "95,0"}), "no latitude and longitude"),
        (
            json!({"place": "1,1", "model": "icon"}),
            "gefs, ifs-ens, aifs-ens, gfs, icon-eu, hrrr, ifs",
        ),
        (json!({"place": "1,1", "since": "2999-01-01"}), "since"),
        (json!({"place": "http://localhost/"}), "place"),
        (json!({"place": "1,1", "url": "http://localhost/"}), "unknown field"),
    ] {
        let reply = api.post("/v1/feeds", request);
        assert!((400..500).contains(&reply.status), "{}", reply.text());
        assert_mentions(reply.text(), &[words]);
    }
    providers.next_reply("iem", Reply::of(503, "ERROR: server over capacity"));
    assert_mentions(api.post("/v1/feeds", json!({"place": "1,1"})).json(503), &["over capacity"]);
    assert_eq!(api.get("/v1/feeds").json(200)["total"], 2);

    let key = output_of(&mut folder.command("keys create uploader --scope write"));
    let api = api.with_header("authorization", &format!("Bearer {}", key.trim()));
    wait_for("the key", || (api.delete("/v1/feeds/9").status == 403).then_some(()));
    api.post("/v1/feeds", json!({"place": "1,1"})).json(403);
}

#[test]
fn several_models_are_followed_at_once_or_not_at_all() {
    let (providers, folder) = (StandIns::start(), Folder::new());
    let (_server, api) = Process::serve(
        folder.command("serve --no-worker").env("OKTACAST_FEED_URLS", &providers.feed_urls),
    );
    for (models, words) in [
        (json!({"models": ["gfs", "icon"]}), "there is no model `icon`"),
        (json!({"model": "hrrr"}), "hrrr does not cover 44.84,-0.53"),
        (json!({"model": "all", "models": ["hrrr"]}), "the contiguous United States"),
        (json!({"place": "40.77,-73.9", "models": ["gfs", "icon-eu"]}), "icon-eu does not cover"),
    ] {
        let reply = api.post("/v1/feeds", with(json!({"place": "44.84,-0.53"}), models));
        assert_mentions(reply.json(422), &[words]);
    }
    assert_eq!(folder.sql("SELECT count(*) FROM stations"), Some(0));
    assert_eq!(providers.world().requests.len(), 0);

    let one = api
        .post("/v1/feeds", json!({"place": "40.77,-73.9", "name": "a", "model": "hrrr"}))
        .json(201);
    assert_eq!(json!([one["since"], one["other_feeds"]]), json!(["2020-12-02T12:00:00Z", []]));
    let to_choose_an_observer = providers.world().requests.len();

    let request =
        json!({"place": "40.77,-73.9", "name": "b", "model": "gfs", "models": ["ALL", "gfs"]});
    let reply = api.post("/v1/feeds", request);
    let (first, location) = (reply.json(201), reply.headers["location"].to_str().unwrap());
    assert_eq!(providers.world().requests.len(), 2 * to_choose_an_observer);
    assert_eq!(
        json!([first["source"], api.get(location).json(200)["source"]]),
        json!(["gfs", "gfs"])
    );
    assert_eq!(
        each(&first["other_feeds"], "source"),
        json!(["gefs", "ifs-ens", "aifs-ens", "hrrr", "ifs"])
    );
    assert_eq!(each(&first["other_feeds"], "observer"), json!(vec![&first["observer"]; 5]));
    assert_eq!(api.get("/v1/feeds").json(200)["total"], 7);
}

#[test]
fn follow_names_all_its_feeds_and_says_the_rest_once() {
    let (providers, folder) = (StandIns::start(), Folder::new());
    let follow = |models: &str| {
        let mut command = folder.command(&format!("follow 44.84,-0.53 --name floirac {models}"));
        output_of(command.env("OKTACAST_FEED_URLS", &providers.feed_urls))
    };
    let said = follow("--model icon-eu --model gfs --model ifs");
    assert!(
        said.starts_with("Feeds 1, 2 and 3 follow `floirac` with icon-eu, gfs and ifs."),
        "{said}"
    );
    for words in [
        "LFBD (Bordeaux)",
        "DWD ICON-EU",
        "NCEP GFS",
        "is a beta",
        "non-commercial",
        "Mesonet",
        "oktacast serve",
    ] {
        assert_eq!(said.matches(words).count(), 1, "{words}: {said}");
    }
    let all: Value = serde_json::from_str(&follow("--model all --json")).unwrap();
    assert_eq!(all["source"], "gefs");
    assert_eq!(
        each(&all["other_feeds"], "source"),
        json!(["ifs-ens", "aifs-ens", "gfs", "icon-eu", "ifs"])
    );
    assert_eq!(all["other_feeds"][3]["id"], 1, "a feed that exists is renewed");

    let mut other = folder.command("follow 44.84N 0.53W --name 1");
    assert_mentions(
        output_of(other.env("OKTACAST_FEED_URLS", &providers.feed_urls)),
        &["13 km away"],
    );
    assert_mentions(
        output_of(&mut folder.command("feeds stop 1")),
        &["`floirac` is no longer followed with icon-eu"],
    );
    assert_eq!(output_of(&mut folder.command("feeds stop floirac")).lines().count(), 5);
    assert_mentions(failure_of(&folder, "feeds stop floirac"), &["no feed for `floirac`"]);
    assert_mentions(output_of(&mut folder.command("feeds list")), &["follows `1` with gefs"]);
}

#[test]
fn the_check_names_what_has_changed() {
    let providers = StandIns::start();
    let check = |names: &str| {
        let output = Folder::new()
            .command(format!("feeds check {names}").trim())
            .env("OKTACAST_FEED_URLS", &providers.feed_urls)
            .run_to_end();
        (output.status.success(), String::from_utf8(output.stdout).unwrap())
    };
    let (passed, said) = check("");
    assert!(passed && said.matches("ok: ").count() == 5, "{said}");

    let run = json!({"initTime": Utc::now().format("%FT00:00:00Z").to_string(), "leadTimeHours": [3], "ensembleMembers": [
        {"member": 0, "data": {"total_cloud_cover_atmosphere": [3], "precipitation_surface": [0]}}]});
    let place = json!({"latitude": 52.5, "longitude": 13.5});
    let point = json!({"requested": place, "selected": place});
    let variables = json!({"total_cloud_cover_atmosphere": {"unit": "okta"}, "precipitation_surface": {"unit": "kg m-2 s-1"}});
    let result = json!({"dataProduct": {"id": "noaa-gefs-forecast-35-day"}, "point": point, "forecasts": [run], "variables": variables});
    providers.next_reply("dynamical", Reply::of(200, json!({"results": [result]}).to_string()));
    providers.next_reply("open-meteo", Reply::of(200, "Unexpected error while streaming data"));
    providers.next_reply("iem", Reply::of(200, "station,valid,skyc1\n"));
    providers.next_reply("dwd", Reply::of(200, "<html>We have moved</html>"));
    let (passed, said) = check("dynamical open-meteo iem dwd");
    assert!(!passed && said.matches("FAILED").count() == 4, "{said}");
    assert_mentions(
        said,
        &["okta", "Unexpected error while streaming", "station,valid,skyc1", "We have moved"],
    );
}

/// A SOCKS5 proxy on loopback that takes every connection to `target`, and counts them.
fn socks_proxy(target: String) -> (u16, Arc<AtomicUsize>) {
    let (listener, count) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(AtomicUsize::new(0)));
    let (port, counted) = (listener.local_addr().unwrap().port(), count.clone());
    thread::spawn(move || {
        for mut client in listener.incoming().flatten() {
            client.set_read_timeout(Some(DEADLINE)).unwrap();
            let mut greeting = [0; 2];
            client.read_exact(&mut greeting).unwrap();
            client.read_exact(&mut vec![0; greeting[1].into()]).unwrap();
            client.write_all(&[5, 0]).unwrap();
            // The request to connect to an IPv4 address.
            client.read_exact(&mut [0; 10]).unwrap();
            client.write_all(&[5, 0, 0, 1, 127, 0, 0, 1, 0, 0]).unwrap();
            counted.fetch_add(1, Ordering::SeqCst);
            let mut server = TcpStream::connect(&target).unwrap();
            server.set_read_timeout(Some(DEADLINE)).unwrap();
            let (mut from, mut to) = (client.try_clone().unwrap(), server.try_clone().unwrap());
            thread::spawn(move || io::copy(&mut from, &mut to));
            let _ = io::copy(&mut server, &mut client);
        }
    });
    (port, count)
}

#[test]
fn a_proxy_is_used_or_nothing_is_fetched() {
    let (providers, folder) = (StandIns::start(), Folder::new());
    let (port, connections) = socks_proxy(providers.feed_urls.rsplit('/').next().unwrap().into());
    let check = |proxy: &str| {
        let mut command = folder.command("feeds check dynamical");
        command.env("OKTACAST_FEED_URLS", &providers.feed_urls).env("ALL_PROXY", proxy);
        let output = command.env_remove("NO_PROXY").env_remove("no_proxy").run_to_end();
        (output.status.success(), String::from_utf8(output.stdout).unwrap())
    };
    assert!(check(&format!("socks5://127.0.0.1:{port}")).0);
    assert_eq!((connections.load(Ordering::SeqCst), providers.asked("dynamical").len()), (1, 1));

    let (passed, said) = check(&format!("gopher://user:secret@127.0.0.1:{port}"));
    assert!(
        !passed && said.contains("ALL_PROXY names no usable proxy") && !said.contains("secret"),
        "{said}"
    );
    assert_eq!(providers.asked("dynamical").len(), 1);
}
