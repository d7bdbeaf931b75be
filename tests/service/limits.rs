use std::{
    io::{Read, Write},
    net::TcpStream,
};

use rustix::process::Signal;
use serde_json::json;

use crate::support::*;

/// Sends a POST's head and the start of its body.
fn begin_post(api: &Client, path: &str, length: usize, start: &str) -> TcpStream {
    let mut stream = TcpStream::connect(api.url.trim_start_matches("http://")).unwrap();
    write!(stream, "POST {path} HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{start}").unwrap();
    stream
}

fn response(mut stream: TcpStream) -> String {
    let mut text = String::new();
    stream.read_to_string(&mut text).unwrap();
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
