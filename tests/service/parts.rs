//! A run that comes in parts.

use serde_json::json;

use crate::support::*;

const KEY: [&str; 2] = ["station,init_time,lead_hours", "A,2020-01-01,6"];

fn part(columns: &str, values: &str) -> String {
    format!("{},{columns}\n{},{values}", KEY[0], KEY[1])
}

fn stored(api: &Client, source: &str) -> String {
    api.get(&format!("/v1/pairs?source={source}")).text()
}

#[test]
fn without_merge_a_warning_counts_what_is_lost() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    let whole = part("hres,ctrl,ens_1,ens_2,ens_3,precip,x_low", "0.1,0.2,0.3,,0.5,2,1");
    let warnings = |body: &str| {
        api.post("/v1/pairs", body.replacen('\n', ",okta\n", 1) + ",4").json(200)["warnings"].take()
    };
    assert_eq!([warnings(&whole), warnings(&whole)], [json!([]), json!([])]);
    assert_mentions(
        warnings(&part("hres,ens_4", "0.9,1")),
        &[
            "1 stored forecasts",
            "lose 2 members, 1 CTRL values, 1 precipitation values, 1 sets of predictors",
            "`merge=true`",
        ],
    );
    assert_eq!(warnings(&part("hres,ens_1,ens_4", "0.5,0,0")), json!([]));
}

#[test]
fn parts_make_the_whole_one_by_one_at_once_or_in_one_import() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let whole =
        part("hres,ctrl,ens_1,ens_2,ens_3,precip,x_low,okta", "0.1,0.2,0.3,0.4,0.5,2.5,1,7");
    let whole = api.post("/v1/pairs", &whole).json(200)["new"].take();
    assert_eq!(whole, 1);
    let parts = [
        part("ens_3,ens_2,precip", "0.5,0.4,4"),
        part("hres,precip,okta", "0.1,9,7"),
        part("ctrl,ens_1,precip", "0.2,0.3,1"),
        part("x_low", "1"),
    ];
    assert_mentions(
        &api.post("/v1/pairs?merge=true&source=none", &parts[3]).json(422)["detail"],
        &["row 2", "cloud first"],
    );

    let answers = parts
        .each_ref()
        .map(|part| api.post("/v1/forecasts?merge=true&source=issued", part).json(200));
    let latest = api.get("/v1/stations/A/forecast").json(200);
    assert_eq!(answers[3]["predictions"][0]["pmf"], latest["predictions"][0]["pmf"]);

    api.post("/v1/pairs?merge=true&source=racing", &parts[0]).json(200);
    std::thread::scope(|scope| {
        for part in &parts {
            scope.spawn(move || api.post("/v1/pairs?merge=true&source=racing", part).json(200));
        }
    });
    parts.iter().enumerate().for_each(|(at, part)| drop(folder.write(&format!("{at}.csv"), part)));
    output_of(&mut folder.command("import --merge --source files 3.csv 2.csv 1.csv 0.csv"));
    for source in ["issued", "racing", "files"] {
        assert_eq!(stored(api, source), stored(api, "default"), "{source}");
    }

    folder.write("other.csv", part("ens_2", "0.9"));
    assert_mentions(
        failure_of(folder, "import --merge 0.csv other.csv"),
        &["give different values"],
    );
    let again = api.post("/v1/pairs?merge=true&dry_run=true", &parts[1]).json(200);
    assert_eq!(again["unchanged"], 1);
    assert_mentions(&again["warnings"], &["1 parts with only HRES was not used"]);
}

#[test]
fn a_part_that_is_sent_again_corrects_its_precipitation() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let send = |columns: &str, values: &str| {
        let stored = api.post("/v1/pairs?merge=true", part(columns, values)).json(200);
        let [new, changed] = ["new", "changed"].map(|count| stored[count].as_i64().unwrap());
        (new, changed, folder.texts("SELECT precip::text FROM forecasts").remove(0))
    };
    assert_eq!(send("ens_1,ens_2,ens_3,precip", "0,0,0,80"), (1, 0, "80".into()));
    assert_eq!(send("ens_4,precip", "1,4"), (0, 1, "61".into()));
    assert_eq!(send("ens_1,ens_2,ens_3,precip", "0,0,0,8"), (0, 1, "7".into()));
    assert_eq!(send("ens_4,precip", "1,4"), (0, 0, "7".into()));
}

#[test]
fn a_skipped_part_leaves_nothing_behind() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let body = part("hres,precip", "0.5,1") + "\nA,2010-01-01,6,,2\nA,2030-01-01,6,,2";
    let issued = api.post("/v1/forecasts?merge=true&skip_bad_rows=true", body).json(200);
    assert_eq!(
        (each(&issued["predictions"], "lead_hours"), &issued["stored"]["skipped"]),
        (json!([6]), &json!(2))
    );
    let rows =
        "SELECT (SELECT count(*) FROM forecasts) + (SELECT count(*) FROM issued_predictions)";
    assert_eq!(folder.sql(rows), Some(2));
    assert_eq!(api.get("/v1/stations/A").json(200)["last_run"], "2020-01-01T00:00:00Z");
}

#[test]
fn a_grib_run_may_come_as_cloud_and_then_precipitation() {
    let Service { api, .. } = &Service::start(&["--no-worker"]);
    api.post("/v1/stations", "station,lat,lon\nBerlin,52.47,13.4").json(200);
    let (mut rest, mut parts) =
        (&include_bytes!("../fixtures/ensemble.grib2")[..], [Vec::new(), Vec::new()]);
    api.send("POST", "/v1/pairs", rest).json(200);
    let number =
        |bytes: &[u8]| bytes.iter().fold(0, |number, &byte| number << 8 | usize::from(byte));
    while !rest.is_empty() {
        let message;
        (message, rest) = rest.split_at(number(&rest[8..16]));
        let mut section = &message[16..];
        while section[4] != 4 {
            section = &section[number(&section[..4])..];
        }
        // Category 1 is moisture.
        parts[usize::from(section[9] == 1)].extend(message);
    }
    for part in parts {
        api.send("POST", "/v1/pairs?source=parts&merge=true", part).json(200);
    }
    assert_eq!(stored(api, "parts"), stored(api, "default"));
}
