use serde_json::{Value, json};

use crate::support::*;

const HEADER: &str = "station,init_time,lead_hours,hres,okta\n";

fn counts(summary: &Value) -> Value {
    json!([summary["new"], summary["changed"], summary["unchanged"]])
}

fn stored_rows(api: &Client) -> Vec<String> {
    api.get("/v1/pairs").text().lines().skip(1).map(String::from).collect()
}

#[test]
fn a_row_again_changes_nothing_a_changed_row_replaces_and_a_blank_okta_erases_nothing() {
    let Service { api, .. } = &Service::start(&[]);
    let post = |rows: &str| counts(&api.post("/v1/pairs", format!("{HEADER}{rows}")).json(200));
    assert_eq!(
        post("A,2020-01-01,6,0.5,3\nA,2020-01-01,12,0.5,4\nA,2020-01-01,18,0.5,9"),
        json!([3, 0, 0])
    );
    assert_eq!(post("A,2020-01-01,6,0.5,3\nA,2020-01-01,12,0.5,"), json!([0, 0, 2]));
    assert_eq!(
        post("A,2020-01-01,6,0.25,\nA,2020-01-01,12,0.5,5\nA,2020-01-02,6,1,"),
        json!([1, 2, 0])
    );
    let expected = [
        "01T00:00:00Z,6,3,0.25",
        "01T00:00:00Z,12,5,0.5",
        "01T00:00:00Z,18,9,0.5",
        "02T00:00:00Z,6,,1",
    ];
    assert_eq!(stored_rows(api), expected.map(|row| format!("A,2020-01-{row},,")));
    let data = &api.get("/v1/stations/A").json(200)["data"];
    assert_eq!(
        json!([data["forecasts"], data["pairs"], data["observations"], data["obscured"]]),
        json!([4, 2, 3, 1])
    );
}

#[test]
fn a_key_given_twice_is_one_row_if_equal_and_refused_if_not() {
    let Service { api, .. } = &Service::start(&[]);
    let post = |query: &str, rows: &str| {
        api.post(&format!("/v1/pairs?{query}"), format!("{HEADER}{rows}"))
    };
    let forecasts_differ =
        "A,2020-01-01,6,0.5,\nB,2020-01-01,6,0.5,\nA,2020-01-01,6,0.5,\nA,2020-01-01,6,0.6,";
    assert_mentions(
        &post("", forecasts_differ).json(422)["detail"],
        &["rows 2 and 5", "station `A`", "lead 6 h"],
    );
    let oktas_differ = "A,2020-01-02,0,0.5,3\nA,2020-01-01,24,0.5,4";
    assert_mentions(&post("", oktas_differ).json(422)["detail"], &["rows 2 and 3", "the okta"]);
    assert_eq!(api.get("/v1/stations").json(200)["total"], 0);

    let skipping =
        post("skip_bad_rows=true", &format!("{forecasts_differ}\n{oktas_differ}")).json(200);
    assert_eq!(
        (counts(&skipping), &skipping["skipped"], &skipping["observations"]["new"]),
        (json!([3, 0, 0]), &json!(2), &json!(0))
    );
    let equal = post("", "C,2020-01-01,6,0.5,\nC,2020-01-01,6,0.50,3").json(200);
    assert_eq!(
        (counts(&equal), stored_rows(api).pop().unwrap()),
        (json!([1, 0, 0]), "C,2020-01-01T00:00:00Z,6,3,0.5,,".into())
    );
}

#[test]
fn bad_input_names_row_field_and_mend_and_stores_nothing() {
    let Service { api, .. } = &Service::start(&[]);
    let late_fault =
        format!("{}SIM-0001,2020-01-01,24,7,87,1,1,1,1,1,0\n", simulated(4, 3, "24,48"));
    let problem = api.post("/v1/pairs?source=new", &late_fault).json(422);
    assert_eq!(
        json!([problem["row"], problem["field"], problem["status"]]),
        json!([late_fault.lines().count(), "hres", 422])
    );
    assert_mentions(&problem["mend"], &["cloud_unit=percent"]);
    assert_eq!(
        (&api.get("/v1/stations").json(200)["total"], api.get("/v1/sources/new").status),
        (&json!(0), 404)
    );

    let requests = [
        ("/v1/pairs", "station,init_time,hres\nA,2020-01-01,1", 422, "lead_hours"),
        ("/v1/pairs?cloud_unit=ninths", HEADER, 422, "cloud_unit"),
        ("/v1/pairs?cloud_units=percent", HEADER, 400, "cloud_units"),
        ("/v1/pairs?precip_hours=0", HEADER, 422, "precip_hours"),
        ("/v1/pairs?source=a%20b", HEADER, 422, "source"),
        (
            "/v1/observations",
            r#"[{"station": "A\u0000", "valid_time": "2020-01-01", "okta": 1}]"#,
            422,
            "station",
        ),
        ("/v1/stations", r#"[{"id": "A", "latitude": 91, "longitude": 0}]"#, 422, "latitude"),
        ("/v1/predict?method=magic", HEADER, 422, "method"),
        ("/v1/training-runs", r#"{"methods": ["polr", "magic"]}"#, 422, "methods[1]"),
        ("/v1/training-runs", r#"{"year": 2015, "until": "2015-01-01T00:00:00Z"}"#, 422, "until"),
        ("/v1/reports", "{}", 422, "methods"),
    ];
    for (path, body, status, field) in requests {
        assert_eq!(api.post(path, body).json(status)["field"], field, "{path}");
    }
    assert_mentions(
        &api.post("/v1/predict", r#"[{"station": "#).json(422)["detail"],
        &["row 1", "JSON is broken"],
    );
    assert_mentions(
        &api.post("/v1/reports", r#"{"methods": ["#).json(400)["detail"],
        &["JSON is broken", "line 1"],
    );
}

#[test]
fn forecasts_sent_first_pair_with_observations_sent_later() {
    let (Service { api, .. }, pairs) = (&Service::start(&[]), simulated(1, 1, "24"));
    assert_eq!(api.post("/v1/forecasts", &pairs).json(200)["stored"]["new"], 365);
    let run = json!({"methods": ["polr"], "year": 2015});
    assert_eq!(api.train(run.clone())["skipped"][0]["reason"], "no pairs in the training window");
    assert_eq!(api.post("/v1/observations", &pairs).json(200)["new"], 365);
    assert_eq!(api.train(run)["models"], 1);
    assert_eq!(api.get("/v1/models").json(200)["models"][0]["pairs"], 364);
}

#[test]
fn a_dry_run_shows_the_reading_and_stores_nothing() {
    let Service { api, .. } = &Service::start(&[]);
    let summary = api
        .post(
            "/v1/pairs?dry_run=true&columns=tcc:hres&cloud_unit=percent",
            "station;init_time;lead;TCC\nA;1.2.2020;6;87,5",
        )
        .json(200);
    assert_eq!(
        (counts(&summary), &summary["columns"][3]),
        (json!([1, 0, 0]), &json!({"column": "TCC", "read_as": "hres"}))
    );
    assert_eq!(
        json!([summary["preview"][0]["init_time"], summary["preview"][0]["hres"]]),
        json!(["2020-02-01T00:00:00Z", 0.875])
    );
    assert_eq!(api.get("/v1/stations").json(200)["total"], 0);
}

#[test]
fn a_dry_run_counts_as_the_upload_does() {
    let Service { api, .. } = &Service::start(&[]);
    api.post(
        "/v1/pairs",
        format!("{HEADER}A,2020-01-01,6,0.5,3\nA,2020-01-01,12,0.5,4\nB,2020-01-01,6,1,"),
    )
    .json(200);
    let rows = "A,2020-01-01,6,0.5,3,\nA,2020-01-01,12,0.5,5,\nB,2020-01-01,6,0,1,Nice\nC,2020-01-01,6,0,,";
    let [dry, real] = [true, false].map(|dry_run| {
        let body = format!("{},name\n{rows}", HEADER.trim());
        let summary = api.post(&format!("/v1/pairs?dry_run={dry_run}"), body).json(200);
        [&summary, &summary["forecasts"], &summary["observations"], &summary["stations"]]
            .map(counts)
    });
    assert_eq!(dry, real);
    assert_eq!(json!(real), json!([[1, 2, 1], [1, 1, 2], [1, 1, 1], [1, 1, 1]]));
}

#[test]
fn what_looks_like_a_mistake_against_the_stored_history_draws_a_warning() {
    let (Service { api, .. }, pairs) =
        (&Service::start(&[]), simulated(1, 1, "24").replace("SIM-0001", "07015"));
    assert_eq!(api.post("/v1/pairs?precip_unit=inch", &pairs).json(200)["warnings"], json!([]));
    assert_mentions(
        &api.post("/v1/pairs", &pairs).json(200)["warnings"],
        &["precip is 0.04 times"],
    );
    assert_eq!(api.post("/v1/pairs", &pairs).json(200)["warnings"], json!([]));
    let in_metres =
        (1..=20).map(|day| format!("07015,2016-01-{day:02},24,1,0.002\n")).collect::<String>();
    let in_metres = format!("station,init_time,lead_hours,hres,precip\n{in_metres}");
    assert_mentions(&api.post("/v1/forecasts", in_metres).json(200)["warnings"], &["precip_unit"]);

    assert_mentions(&api.predict("", &forecast("7015"))["notes"], &["`7015`", "`07015`"]);
    let only_cloudy = (0..120).map(|hour| json!({"station": 7015, "valid_time": 1_600_002_000 + 3600 * hour, "okta": 6 + hour % 3}));
    assert_mentions(
        &api.post("/v1/observations", Value::from_iter(only_cloudy)).json(200)["warnings"],
        &["`7015`", "`07015`"],
    );
    assert_mentions(
        &api.get("/v1/stations/7015").json(200)["data"]["warnings"],
        &["look selective"],
    );
    assert_eq!(api.get("/v1/stations/07015").json(200)["data"]["warnings"], json!([]));
}

#[test]
fn an_export_holds_everything_and_imports_again_unchanged() {
    let Service { api, .. } = &Service::start(&[]);
    api.post("/v1/pairs", simulated(3, 1, "24,48")).json(200);
    let odd = with(
        forecast("=1+1"),
        json!({"ens": [0.1, null, 0.3, 0, 0, 1], "hres": null, "predictors": {"Low Cloud": 1e-7}, "okta": 9}),
    );
    api.post("/v1/pairs", json!([odd])).json(200);
    let csv = api.get("/v1/pairs").text();
    assert_mentions(&csv, &["ens_6,precip,x_low_cloud\n'=1+1,"]);
    for format in ["csv", "parquet"] {
        let file = api.get(&format!("/v1/pairs?format={format}")).body;
        assert_eq!(counts(&api.send("POST", "/v1/pairs", &file).json(200)), json!([0, 0, 2191]));
        api.send("POST", &format!("/v1/pairs?source={format}"), &file).json(200);
        assert_eq!(api.get(&format!("/v1/pairs?source={format}")).text(), csv);
    }
}

#[test]
fn stations_are_searched_paged_and_amended() {
    let Service { api, .. } = &Service::start(&[]);
    api.post(
        "/v1/stations",
        "station,name,lat,lon\nA/1,Lille 100%,50.5,357\nB,Nice,43.6,7.2\n'; --,,,",
    )
    .json(200);
    assert_eq!(
        counts(&api.post("/v1/stations", "station,name,elevation\nA/1,,47\nB,Nice,").json(200)),
        json!([0, 1, 1])
    );
    let station = api.get("/v1/stations/A%2F1").json(200);
    assert_eq!(
        json!([station["name"], station["longitude"], station["elevation"]]),
        json!(["Lille 100%", -3.0, 47.0])
    );
    let ids =
        |query: &str| each(&api.get(&format!("/v1/stations?{query}")).json(200)["stations"], "id");
    assert_eq!(
        [ids("search=NICE"), ids("search=%25"), ids("limit=2"), ids("offset=2")],
        [json!(["B"]), json!(["A/1"]), json!(["'; --", "A/1"]), json!(["B"])]
    );
    assert_eq!(api.get("/v1/stations?limit=2").json(200)["next_offset"], 2);
}

#[test]
fn a_grib_file_is_answered_at_the_stations_inside_its_grid() {
    let (Service { api, .. }, grib) =
        (&Service::start(&[]), include_bytes!("../fixtures/ensemble.grib2"));
    assert_mentions(&api.send("POST", "/v1/predict", grib).json(422)["mend"], &["/v1/stations"]);
    api.post("/v1/stations", "station,lat,lon\nBerlin,52.47,13.4\nHobart,-42.9,147.3").json(200);
    let answer = api.send("POST", "/v1/forecasts", grib).json(200);
    assert_eq!(each(&answer["predictions"], "lead_hours"), json!([24, 48]));
    assert_mentions(&answer["warnings"], &["outside the grid", "Hobart"]);
    // ecCodes reads 0, 0.36962890625, 0.22607421875 and 0.97607421875 there.
    assert_mentions(
        &stored_rows(api)[0],
        &["Berlin,2026-03-10T00:00:00Z,24,,0,0.3696289,0.22607422,0.9760742,1.3364"],
    );
}
