//! METAR beside total cloud cover, corrections, and what an upload may not overwrite.

use serde_json::{Value, json};

use crate::support::*;

fn observe(api: &Client, query: &str, body: &str) -> Value {
    api.post(&format!("/v1/observations?month=2024-03&{query}"), body).json(200)
}

fn stored(api: &Client) -> String {
    api.get("/v1/pairs?table=observations").text()
}

#[test]
fn corrections_and_nearer_reports_stand_in_any_order_of_uploads() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    let synop = |station: u32, mark: &str, okta: u8| {
        format!("SMXX01 XXXX 010000 {mark}\nAAXX 01001 {station} 11470 {okta}0303=\n")
    };
    let metar =
        |station: &str, clock: &str, sky: &str| format!("{station} 01{clock}Z 00000KT {sky}=\n");
    for body in [
        synop(99001, "", 1),
        synop(99001, "CCA", 4),
        synop(99002, "CCB", 4),
        synop(99002, "CCA", 2),
        synop(99002, "", 1),
        synop(99003, "", 4),
        synop(99003, "CCA", 4),
        synop(99003, "", 1),
        synop(99004, "CCA", 4) + &synop(99004, "", 1),
        metar("XAAA", "0020", "CAVOK"),
        metar("XAAA", "0005", "SCT010"),
        metar("XAAA", "0020", "CAVOK"),
    ] {
        observe(api, "", &body);
    }
    let all = stored(api);
    assert_eq!((all.lines().count(), all.matches("T00:00:00Z,4,").count()), (6, 5), "{all}");

    for query in ["dry_run=true", ""] {
        let late = observe(api, query, &synop(99001, "", 1));
        assert_eq!(late["observations"], json!({"new": 0, "changed": 0, "unchanged": 1}));
        assert_mentions(
            &late["warnings"],
            &["a correction or a report nearer the hour is stored: 1"],
        );
    }
    assert_eq!(observe(api, "", "station,valid_time,okta\n99001,2024-03-01,7")["changed"], 1);
}

#[test]
fn neither_kind_replaces_the_other_and_a_mix_is_told() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    let reports = "XAAA 010000Z OVC010=\nXAAA 010100Z FEW010=";
    observe(api, "", "station,valid_time,okta\nA,2024-03-01,3");
    assert_eq!(stored(api), "station,valid_time,okta\nA,2024-03-01T00:00:00Z,3\n");
    assert_mentions(
        &observe(api, "station=A", reports)["warnings"],
        &["at `A`, METAR and total cloud cover are mixed"],
    );
    let mixed = "station,valid_time,okta,okta_kind\nA,2024-03-01T00:00:00Z,3,total\nA,2024-03-01T00:00:00Z,8,metar\nA,2024-03-01T01:00:00Z,2,metar\n";
    assert_eq!(stored(api), mixed);
    assert_eq!(observe(api, "", mixed)["unchanged"], 3);
    assert_mentions(&api.get("/v1/stations/A").json(200)["data"]["warnings"], &["a mix of"]);

    api.delete("/v1/observations?station=A&okta_kind=total").json(200);
    assert!(!observe(api, "station=A", reports)["warnings"].to_string().contains("mixed"));
    assert_eq!(api.get("/v1/stations/A").json(200)["data"]["okta_kinds"], json!(["metar"]));
}

#[test]
fn forecasts_and_reports_that_rest_on_metar_say_so() {
    let Service { api, folder, .. } = &Service::start(&[]);
    api.send("PUT", "/v1/sources/default", json!({"methods": []}).to_string()).json(200);
    let pairs = simulated(2, 2, "24");
    for (station, kind) in [("SIM-0001", "metar"), ("SIM-0002", "total")] {
        let rows =
            pairs.lines().filter(|line| line.starts_with(station) || line.starts_with("station"));
        api.post(&format!("/v1/pairs?okta_kind={kind}"), Vec::from_iter(rows).join("\n")).json(200);
    }
    api.train(json!({"methods": ["polr", "pooled"], "year": 2015}));
    let notes = |method: &str, station| {
        api.predict(&format!("method={method}"), &forecast(station))["notes"].to_string()
    };
    assert_mentions(notes("polr", "SIM-0001"), &["rests on METAR"]);
    assert_mentions(notes("pooled", "SIM-0002"), &["a mix of total cloud cover and METAR"]);
    assert!(!(notes("polr", "SIM-0002") + &notes("raw", "SIM-0001")).contains("METAR"));

    let warnings = |station| {
        api.report(json!({"methods": ["polr"], "stations": [station]}))["warnings"].to_string()
    };
    assert_mentions(warnings("SIM-0001"), &["this report rests on METAR"]);
    assert_eq!(warnings("SIM-0002"), "null");
    output_of(&mut folder.command("export pairs.parquet"));
    assert_mentions(
        output_of(&mut folder.command("backtest pairs.parquet --methods polr")),
        &["a mix of"],
    );
}

#[test]
fn a_guess_overwrites_nothing_and_a_move_is_told() {
    let folder = Folder::new();
    folder.write("seen.csv", "station,valid_time,okta,lat,lon\nA,2025-06-01 12:00,1,50,10\n");
    folder.write("cover.csv", "station,valid_time,tcc,lat,lon\nA,2025-06-01 12:00,70,51,10\n");
    output_of(&mut folder.command("import seen.csv"));
    let refusal = failure_of(&folder, "import cover.csv --cloud-unit percent");
    assert_mentions(
        refusal,
        &["would replace 1 stored observations", "`init_time`", "`columns=tcc:okta`"],
    );
    let observed = || output_of(&mut folder.command("export --table observations"));

    let as_forecast = remarks_of(
        &mut folder.command("import cover.csv --cloud-unit percent --init-time 2025-06-01"),
    );
    assert_mentions(as_forecast, &["station `A` is moved by 111.2 km, from 50, 10 to 51, 10"]);
    assert_mentions(observed(), &["Z,1\n"]);
    output_of(&mut folder.command("import cover.csv --cloud-unit percent --columns tcc:okta"));
    assert_mentions(observed(), &["Z,6\n"]);
}
