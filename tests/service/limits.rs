use std::{
    io::{Read, Write},
    net::TcpStream,
};

use rustix::process::Signal;
use serde_json::json;

use crate::support::*;

/// Sends a POST's head and the start of its body.
fn begin_post(api: &Client, path: &str, length: usize, start: &str) -> TcpStream {
    let mut stream = api.connect();
    write!(stream, "POST {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{start}").unwrap();
    stream
}

fn response(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).expect("the server should answer and close the connection");
    text
}

#[test]
fn size_batch_jobs_and_time_have_their_limits() {
    let Service { api, .. } = &Service::start(&[
        "--no-worker",
        "--max-body-mb=1",
        "--max-batch=2",
        "--max-jobs=1",
        "--timeout-seconds=3",
    ]);
    assert_mentions(
        response(begin_post(api, "/v1/pairs", (1 << 20) + 1, "")),
        &["413", "over 1 MB"],
    );
    assert_mentions(response(begin_post(api, "/v1/predict", 100, "[")), &["503", "more than 3 s"]);
    api.post("/v1/predict", json!([forecast("A"), forecast("B")])).json(200);
    assert_mentions(
        &api.post("/v1/predict", json!([forecast("A"), forecast("B"), forecast("C")])).json(413)["detail"],
        &["more than 2"],
    );
    api.with_header("content-type", "multipart/form-data; boundary=x")
        .post("/v1/pairs", "--x")
        .json(415);

    let job = api.start("/v1/training-runs", json!({}));
    api.post("/v1/reports", json!({"methods": ["raw"]})).json(429);
    api.post(&format!("/v1/jobs/{job}/cancel"), "").json(200);
    api.start("/v1/reports", json!({"methods": ["raw"]}));
}

#[test]
fn silent_half_sent_idle_and_stalled_connections_are_closed() {
    let Service { api, .. } = &Service::start(&["--no-worker", "--idle-seconds=1"]);
    let sending = |text: &str| {
        let mut stream = api.connect();
        stream.write_all(text.as_bytes()).map(|()| stream).unwrap()
    };
    let head = "GET /healthz HTTP/1.1\r\nHost: localhost\r\n";
    let [silent, half_sent, idle] = ["", head, &format!("{head}\r\n")].map(sending);
    let stalled = ["/v1/pairs", "/v1/reports"]
        .map(|path| begin_post(api, path, 100_000, &" ".repeat(90_000)));
    assert_eq!([response(silent), response(half_sent)], [""; 2]);
    assert_mentions(response(idle), &["200 OK"]);
    stalled
        .into_iter()
        .for_each(|stream| assert_mentions(response(stream), &["408", "came for 1 s"]));
}

#[test]
fn a_crowd_of_idle_connections_makes_room_and_is_logged() {
    let folder = Folder::new();
    let mut limited = std::process::Command::new("sh");
    limited.args(["-c", "ulimit -n 256 && exec \"$0\" serve --no-worker --idle-seconds=100000"]);
    limited.arg(oktacast().get_program()).env_remove("DATABASE_URL").current_dir(folder.path(""));
    let (process, api) = Process::serve(&mut limited);
    let body = json!([forecast("A")]).to_string();
    let mut upload = begin_post(&api, "/v1/pairs", body.len(), &body[..10]);
    let crowd = (0..300).map(|_| api.connect());
    let _crowd: Vec<TcpStream> = crowd.collect();
    api.get("/healthz").json(200);
    assert_mentions(process.log(), &["all 64 connections are taken"]);
    upload.write_all(&body.as_bytes()[10..]).unwrap();
    assert_mentions(response(upload), &["200 OK"]);
}

#[test]
fn too_many_requests_are_told_when_to_retry() {
    let Service { api, .. } = &Service::start(&["--no-worker", "--rate-limit=2"]);
    api.get("/v1/jobs").json(200);
    let refused = (0..100).map(|_| api.get("/v1/jobs")).find(|reply| reply.status == 429).unwrap();
    assert_eq!(refused.headers["retry-after"], "1");
    api.get("/readyz").json(200);
}

#[test]
fn a_request_under_way_is_finished_before_shutdown() {
    let Service { api, process, folder } = &mut Service::start(&[]);
    let body = json!([forecast("A")]).to_string();
    let mut upload = begin_post(api, "/v1/pairs", body.len(), &body[..10]);
    api.get("/readyz").json(200);
    process.signal(Signal::TERM);
    wait_for("the shutdown to begin", || process.log().contains("shutting down").then_some(()));
    upload.write_all(&body.as_bytes()[10..]).unwrap();
    assert_mentions(response(upload), &["200 OK", r#""new":1"#]);
    assert!(process.stop().success() && folder.postmaster().is_none());
}
