use serde_json::{Value, json};

use crate::support::*;

#[test]
fn the_service_serves_the_report_that_the_backtest_prints_and_names_stay_text() {
    let Service { api, folder, .. } = &Service::start(&[]);
    let pairs =
        simulated(3, 2, "24,48").replace("SIM-0001", "<script>").replace("SIM-0002", "=1+1");
    folder.write("pairs.csv", &pairs);
    api.post("/v1/pairs", &pairs).json(200);
    let mut served = api.report(json!({"methods": ["polr", "mlrs"], "reference": "raw", "from_year": 2015, "leads": [48], "stations": ["<script>", "=1+1"]}));
    let flags =
        "--methods polr,mlrs --reference raw --from-year 2015 --leads 48 --stations <script>,=1+1";
    let printed = output_of(&mut folder.command(&format!(
        "backtest pairs.csv {flags} --json --html out.html --csv out.csv --predictions pmfs.csv"
    )));

    let id = served.as_object_mut().unwrap().remove("id").unwrap();
    assert_eq!(served.as_object_mut().unwrap().remove("source").unwrap(), "default");
    assert_eq!(served, serde_json::from_str::<Value>(&printed).unwrap());
    assert_eq!(
        json!([each(&served["summary"], "method"), served["cases"], served["stations"]]),
        json!([["polr", "mlrs", "raw"], 734, 2])
    );

    assert_eq!(api.get(&format!("/v1/reports/{id}/csv")).text(), folder.read("out.csv"));
    for csv in [folder.read("out.csv"), folder.read("pmfs.csv")] {
        assert!(csv.contains("'=1+1") && !csv.contains(",=") && !csv.contains("\n="));
    }
    for (table, rows) in [("pit", 60), ("tests", 6), ("events", 24)] {
        assert_eq!(
            api.get(&format!("/v1/reports/{id}/csv?table={table}")).text().lines().count(),
            1 + rows
        );
    }
    for html in [api.get(&format!("/v1/reports/{id}/html")).text(), folder.read("out.html")] {
        assert!(
            html.contains("&lt;script&gt;")
                && !html.contains("<script")
                && !html.contains("NaN")
                && !html.contains("http")
        );
    }
}

#[test]
fn the_live_record_scores_what_was_issued_before_the_observation_came() {
    let Service { api, folder, .. } = &Service::trained(&["polr"]);
    let run = |day: usize| {
        with(forecast("SIM-0001"), json!({"init_time": format!("2016-02-{day:02}T12:00:00Z")}))
    };
    let issue = |days: &[usize]| {
        api.post("/v1/forecasts?method=polr", Value::from_iter(days.iter().map(|&day| run(day))))
            .json(200)
    };
    let observe = |day: usize| {
        api.post("/v1/observations", json!([with(run(day), json!({"okta": 8}))])).json(200)
    };
    let issued = numbers(&issue(&[1, 2, 3])["predictions"][0]["pmf"]);
    for day in [1, 2, 4] {
        observe(day);
    }
    // With a newer model, and with hindsight: neither may rewrite the record.
    api.train(json!({"methods": ["polr"], "year": 2016}));
    assert_ne!(numbers(&issue(&[1, 4])["predictions"][0]["pmf"]), issued);

    folder.backdate_issues();
    // Its valid time has passed, so a new model must not replace it, although nothing is observed yet.
    issue(&[3]);
    assert_eq!(
        folder.sql("SELECT count(*) FROM issued_predictions WHERE issued_at > init_time"),
        Some(0)
    );
    issue(&[5]);
    observe(5);

    let report = api.report(json!({"kind": "live", "methods": ["polr", "raw"]}));
    assert_eq!(report["cases"], 2);
    approx::assert_relative_eq!(
        report["summary"][0]["logs"].as_f64().unwrap(),
        -issued[8].ln(),
        max_relative = 1e-12
    );
    assert_eq!(
        each(&report["left_out"], "reason"),
        json!([
            "it was issued after its valid time",
            "no observation",
            "polr: it was issued after the observation had come"
        ])
    );
}

#[test]
fn an_unfinished_or_empty_report_says_so() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker"]);
    let id = api.start("/v1/reports", json!({"methods": ["raw", "auto"]}));
    assert_mentions(&api.get(&format!("/v1/reports/{id}")).json(409)["detail"], &["not ready"]);
    let _worker = Process::worker(&mut folder.command("worker"));
    api.succeeded(id);
    assert_mentions(api.get(&format!("/v1/reports/{id}/html")).text(), &["0 cases"]);
    assert_eq!(each(&api.get("/v1/reports").json(200)["reports"], "id"), json!([id]));
}
