//! The outlooks of many stations, and a station's track record. The data are synthetic.

use std::fmt::Write;

use serde_json::{Value, json};

use crate::support::*;

/// A run at 00 UTC of a day in March 2024, with one cover at every hour up to 36.
fn run(station: &str, day: u32, cover: f64) -> String {
    let rows = (1..=36).map(|lead| format!("{station},2024-03-{day:02},{lead},{cover}\n"));
    format!("station,init_time,lead_hours,hres\n{}", String::from_iter(rows))
}

#[test]
fn outlooks_are_paged_and_searched_and_equal_each_stations_own() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    let stations = "station,name,latitude,longitude\nA,La Silla,-29.26,-70.73\nB,Teide,28.3,-16.51\nC,,,\nD,Unused,0,0";
    api.post("/v1/stations", stations).json(200);
    for (station, source) in [("A", "default"), ("B", "other"), ("C", "default")] {
        api.post(&format!("/v1/pairs?source={source}"), run(station, 1, 0.0)).json(200);
    }
    let options = "as_of=2024-03-01T06:00Z&clear_for_hours=3";
    let list = |query: &str| api.get(&format!("/v1/outlooks?{options}&{query}")).json(200);
    let first = list("limit=2");
    assert_eq!(json!([first["total"], first["next_offset"]]), json!([3, 2]));
    assert_eq!(
        each(&first["outlooks"], "time_zone"),
        json!(["America/Santiago", "Atlantic/Canary"])
    );
    assert_eq!(
        first["outlooks"][1],
        api.get(&format!("/v1/stations/B/outlook?{options}")).json(200)
    );
    for (query, found) in
        [("offset=2", json!(["C"])), ("search=silla", json!(["A"])), ("source=other", json!(["B"]))]
    {
        assert_eq!(each(&list(query)["outlooks"], "station"), found, "{query}");
    }
    api.get("/v1/outlooks?source=nowhere").json(404);

    let zone = |name: Value| {
        api.send("PATCH", "/v1/stations/A", json!({"time_zone": name}).to_string()).json(200)["time_zone"].take()
    };
    assert_eq!(zone(json!("utc")), "UTC");
    assert_eq!(list("")["outlooks"][0]["time_zone"], "UTC");
    assert_eq!(zone(json!(null)), "America/Santiago");
}

#[test]
fn the_record_sets_what_was_issued_beforehand_beside_what_happened() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    api.post("/v1/stations", "station,latitude,longitude\nA,0,0").json(200);
    let record = |query: &str| {
        api.get(&format!(
            "/v1/stations/A/record?from=2024-03-01T12:00Z&until=2024-03-07T12:00Z&{query}"
        ))
        .json(200)
    };
    for (day, cover) in [(1, 0.0), (2, 0.0), (3, 1.0), (4, 0.0), (5, 0.0)] {
        api.post("/v1/forecasts", run("A", day, cover)).json(200);
    }
    assert_mentions(&record("")["summary"], &["No forecast was issued before"]);
    folder.backdate_issues();
    // The fourth run went out only after its night had begun.
    folder.sql("UPDATE issued_predictions SET issued_at = '2024-03-04T20:00Z' WHERE init_time = '2024-03-04T00:00Z'");

    // Cloud passes late on the 2nd, the night of the 3rd is overcast, and reports end on the 5th.
    let mut seen = String::from("station,valid_time,okta\n");
    for (day, hour) in (1..=5).flat_map(|day| (0..24).step_by(3).map(move |hour| (day, hour))) {
        let is_cloudy = (day, hour) == (2, 21) || ((3, 18)..=(4, 6)).contains(&(day, hour));
        writeln!(seen, "A,2024-03-0{day}T{hour:02}:00Z,{}", if is_cloudy { 8 } else { 1 }).unwrap();
    }
    api.post("/v1/observations", seen).json(200);

    let nights = |record: &Value, part: &str, field: &str| -> Value {
        let all = record["periods"].as_array().unwrap().iter();
        all.filter(|period| period["kind"] == "night")
            .map(|night| night[part][field].clone())
            .collect()
    };
    let throughout = record("");
    assert_eq!(nights(&throughout, "forecast", "chance"), json!([1.0, 1.0, 0.0, null, 1.0, null]));
    assert_eq!(
        nights(&throughout, "observed", "clear"),
        json!([true, false, false, true, null, null])
    );
    assert_eq!(
        nights(&throughout, "observed", "longest_clear_spell"),
        json!([10, 7, 0, 11, null, null])
    );
    assert_mentions(
        &throughout["summary"],
        &["Of 2 nights given over 70 %, 1 was clear throughout; of 1 given under 30 %, 0."],
    );
    assert_mentions(
        &record("clear_for_hours=3")["summary"],
        &["Of 2 nights given over 70 %, 2 were clear for 3 hours in a row"],
    );
    assert_mentions(api.get("/v1/stations/A/record?from=2020-01-01").json(422), &["366 days"]);
    api.get("/v1/stations/A/record?source=nowhere").json(404);
}
