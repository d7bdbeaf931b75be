//! One client's load must not hold up another. Loads are held still, so nothing here is timed.

use std::{io::Write, net::TcpStream, thread};

use serde_json::json;

use crate::support::*;

fn count(folder: &Folder, condition: &str) -> i64 {
    folder
        .sql(&format!(
            "SELECT count(*) FROM pg_stat_activity WHERE pid <> pg_backend_pid() AND {condition}"
        ))
        .unwrap()
}

fn sent(api: &Client, line: &str, body: &str) -> TcpStream {
    let mut stream = api.connect();
    write!(
        stream,
        "{line} HTTP/1.1\r\nHost: localhost\r\nContent-Length: {}\r\n\r\n{body}",
        body.len()
    )
    .unwrap();
    stream
}

#[test]
fn small_requests_pass_a_large_import_and_the_writers_that_wait_for_it() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker", "--timeout-seconds=4"]);
    let (stored, large) = (simulated(1, 1, "24"), simulated(1, 2, "24,48"));
    api.post("/v1/pairs", &stored).json(200);
    // An import stops here with its forecasts written, and holds their rows.
    folder.stall_before("INSERT ON observations");
    api.post("/v1/pairs?dry_run=true&source=other", &large).json(200);
    let import = sent(api, "POST /v1/pairs", &large);
    wait_for("the import", || (folder.stalled() == 1).then_some(()));

    let same_row = json!([forecast("SIM-0001")]);
    thread::scope(|scope| {
        let waiting: Vec<_> = (0..8)
            .map(|_| scope.spawn(|| api.post("/v1/forecasts", &same_row).json(200)))
            .collect();
        // They take the three other seats of large uploads.
        let patient = "wait_event_type = 'Lock' AND query_start < now() - interval '1 second'";
        wait_for("the writers", || (count(folder, patient) == 3).then_some(()));
        let other_row = with(forecast("SIM-0001"), json!({"init_time": "2020-01-01T00:00:00Z"}));
        assert_eq!(api.post("/v1/forecasts", json!([other_row])).json(200)["stored"]["new"], 1);
        assert_eq!(
            api.post("/v1/predict", &large).json(200)["predictions"].as_array().unwrap().len(),
            1460
        );
        assert!(waiting.iter().all(|writer| !writer.is_finished()));

        // Its client leaves, which ends its query and frees its rows.
        drop(import);
    });
    assert_eq!(api.get("/v1/stations/SIM-0001").json(200)["data"]["forecasts"], 367);
}

#[test]
fn exports_that_nobody_reads_hold_up_no_upload_or_forecast_and_are_ended() {
    let Service { api, folder, .. } = &Service::start(&["--no-worker", "--idle-seconds=8"]);
    // Each row of the export gets 1,000 cells, which is more than the sockets can buffer.
    let wide = with(forecast("A"), json!({"ens": vec![0.5; 1000]}));
    api.post("/v1/pairs", json!([wide])).json(200);
    api.post("/v1/pairs", simulated(3, 3, "24,48,72,96")).json(200);
    let _idlers: Vec<TcpStream> = (0..4).map(|_| sent(api, "GET /v1/pairs", "")).collect();
    let exporting =
        || count(folder, "backend_xmin IS NOT NULL AND xact_start < now() - interval '1 second'");
    wait_for("the exports", || (exporting() == 4).then_some(()));
    api.post("/v1/pairs", simulated(1, 3, "6")).json(200);
    assert_eq!(api.get("/v1/forecasts/latest").json(200)["total"], 4);
    assert_eq!(exporting(), 4);
    wait_for("their end", || (exporting() == 0).then_some(()));
}
