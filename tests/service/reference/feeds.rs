//! The providers' recorded replies, and AROME replayed through the stand-ins.

use std::{collections::HashMap, time::Instant};

use chrono::{DateTime, NaiveDate, TimeDelta, Utc};
use serde_json::{Value, json};

use super::{bytes, gunzipped};
use crate::{
    feeds::{calibrated, days_ago},
    stand_ins::{Reply, StandIns},
    support::*,
};

#[test]
#[ignore = "slow, and needs OKTACAST_REFERENCE_DATA"]
fn five_hundred_days_of_arome_lead_to_a_calibrated_forecast_with_no_other_step() {
    let shift = Utc::now().date_naive() - "2015-11-15".parse::<NaiveDate>().unwrap();
    let (mut covers, mut oktas) = (HashMap::new(), HashMap::new());
    for line in gunzipped("arome_pairs.csv.gz").lines().filter(|line| line.starts_with("07149")) {
        let cells: Vec<&str> = line.split(',').collect();
        let (run, lead) =
            (cells[1].parse::<DateTime<Utc>>().unwrap() + shift, cells[2].parse::<i64>().unwrap());
        covers.extend(cells[4].parse::<f64>().map(|cover| ((run, lead), cover)));
        oktas.extend(cells[3].parse::<u8>().map(|okta| (run + TimeDelta::hours(lead), okta)));
    }
    let (providers, folder, started) = (StandIns::start(), Folder::new(), Instant::now());
    providers.world().cover = Box::new(move |run, lead| covers.get(&(run, lead)).copied());
    providers.world().okta = Box::new(move |time| oktas.get(&time).copied());

    let urls = format!("--feed-urls {}", providers.feed_urls);
    output_of(
        &mut folder.command(&format!(
            "follow 44.84,-0.53 --name floirac --since {} {urls}",
            days_ago(500)
        )),
    );
    let (_server, api) = Process::serve(&mut folder.command(&format!("serve {urls}")));
    let forecast = calibrated(&api, "floirac");
    println!("calibrated after {:?}", started.elapsed());
    assert_eq!(
        each(&forecast["predictions"], "lead_hours"),
        json!([3, 6, 9, 12, 15, 18, 21, 24, 27, 30, 33, 36])
    );
    wait_for("all history", || {
        (api.get("/v1/feeds/1").json(200)["forecasts"]["progress"] == 1.0).then_some(())
    });
    println!("filled after {:?}", started.elapsed());
    assert!(folder.sql("SELECT count(DISTINCT init_time) FROM forecasts") > Some(490));
}

#[test]
#[cfg_attr(not(reference_data), ignore = "needs OKTACAST_REFERENCE_DATA")]
fn every_recording_is_read_or_its_difference_is_named() {
    let (providers, folder) = (StandIns::start(), Folder::new());
    let (_server, api) = Process::serve(
        folder.command("serve --no-worker").env("OKTACAST_FEED_URLS", &providers.feed_urls),
    );
    let recording = |name: &str| bytes(&format!("feeds/{name}"));
    for (provider, name, words) in [
        ("dynamical", "dynamical_gefs_reply_EXCERPT.json", "total_cloud_cover_atmosphere"),
        ("open-meteo", "open_meteo_single_run.json", "holds no cloud cover"),
        ("open-meteo", "open_meteo_not_covered.txt", "FAILED"),
        ("iem", "iem_asos_empty.tsv", "ok: EDDB has cloud for 0 of"),
        ("iem", "iem_asos_CVG_metar_routine.tsv", "it is of station `CVG`"),
    ] {
        providers.next_reply(provider, Reply::of(200, recording(name)));
        let output = folder
            .command(&format!("feeds check {provider}"))
            .env("OKTACAST_FEED_URLS", &providers.feed_urls)
            .run_to_end();
        assert_mentions(String::from_utf8(output.stdout).unwrap(), &[words]);
    }

    let hours = |name| {
        api.send("POST", "/v1/observations?dry_run=true", recording(name)).json(200)["observations"]
            ["new"]
            .clone()
    };
    let tables = [
        "iem_asos_CVG_metar_routine.tsv",
        "iem_asos_CVG_metar_all_types.tsv",
        "iem_asos_VOHY_all_columns.tsv",
    ];
    assert_eq!(tables.map(hours), [24, 24, 412].map(Value::from));

    // The recording is of another route, so its rows are put into the GeoJSON route's form.
    let network: Value = serde_json::from_slice(&recording("iem_network_IN__ASOS.json")).unwrap();
    let feature = |row: &Value| {
        json!({
            "geometry": {"coordinates": [row["longitude"], row["latitude"]]},
            "properties": with(row.clone(), json!({"sid": row["id"], "sname": row["name"]})),
        })
    };
    let features = Vec::from_iter(network["data"].as_array().unwrap().iter().map(feature));
    providers.next_reply("iem", Reply::of(200, json!({"features": features}).to_string()));
    let feed = api.post("/v1/feeds", json!({"place": "23.83,91.28"})).json(201);
    assert_eq!(
        json!([feed["observer"]["id"], feed["observer"]["record_since"]]),
        json!(["VEAT", "1945-01-10"])
    );

    for (model, place, product) in [
        ("gefs", "LFBD", "noaa-gefs-forecast-35-day"),
        ("ifs-ens", "LFBD", "ecmwf-ifs-ens-forecast-15-day-0-25-degree"),
        ("gfs", "LFBD", "noaa-gfs-forecast"),
        ("icon-eu", "LFBD", "dwd-icon-eu-forecast-5-day"),
        ("hrrr", "LGA", "noaa-hrrr-forecast-48-hour"),
    ] {
        let catalogue: Value =
            serde_json::from_slice(&recording(&format!("dynamical_stac_{product}.json"))).unwrap();
        let feed = api.post("/v1/feeds", json!({"place": place, "model": model})).json(201);
        assert_eq!(feed["credits"][0]["credit"], catalogue["attribution"]);
        assert_eq!(catalogue["cube:variables"]["total_cloud_cover_atmosphere"]["unit"], "percent");
    }
}
