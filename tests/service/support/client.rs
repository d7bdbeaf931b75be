use std::net::TcpStream;

use serde_json::{Value, json};
use ureq::http::{HeaderMap, Request};

use super::{DEADLINE, wait_for};

#[derive(Clone)]
pub struct Client {
    pub url: String,
    headers: Vec<(String, String)>,
}

pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn json(&self, status: u16) -> Value {
        assert_eq!(self.status, status, "{}", self.text());
        let expected = if status < 400 { "application/json" } else { "application/problem+json" };
        assert_eq!(self.headers["content-type"], expected);
        serde_json::from_slice(&self.body).unwrap()
    }
}

impl Client {
    pub fn new(url: String) -> Self {
        Self { url, headers: Vec::new() }
    }

    pub fn with_header(&self, name: &str, value: &str) -> Self {
        let mut client = self.clone();
        client.headers.push((name.into(), value.into()));
        client
    }

    /// A bare connection, for requests that an HTTP client would not send.
    pub fn connect(&self) -> TcpStream {
        let address = self.url.trim_start_matches("http://").parse().unwrap();
        let stream = TcpStream::connect_timeout(&address, DEADLINE)
            .expect("the server should accept a connection");
        stream.set_read_timeout(Some(DEADLINE)).unwrap();
        stream.set_write_timeout(Some(DEADLINE)).unwrap();
        stream
    }

    pub fn try_send(&self, method: &str, path: &str, body: &[u8]) -> Result<Reply, ureq::Error> {
        let config = ureq::Agent::config_builder().http_status_as_error(false).proxy(None);
        let agent: ureq::Agent = config.timeout_global(Some(DEADLINE)).build().into();
        let request = Request::builder().method(method).uri(format!("{}{path}", self.url));
        let request =
            self.headers.iter().fold(request, |request, (name, value)| request.header(name, value));
        let response = if body.is_empty() {
            agent.run(request.body(())?)
        } else {
            agent.run(request.body(body)?)
        };
        let (parts, mut body) = response?.into_parts();
        let body = body.with_config().limit(1 << 30).read_to_vec()?;
        Ok(Reply { status: parts.status.as_u16(), headers: parts.headers, body })
    }

    pub fn send(&self, method: &str, path: &str, body: impl AsRef<[u8]>) -> Reply {
        self.try_send(method, path, body.as_ref())
            .unwrap_or_else(|error| panic!("no reply to {method} {path}: {error}"))
    }

    pub fn get(&self, path: &str) -> Reply {
        self.send("GET", path, "")
    }

    pub fn post(&self, path: &str, body: impl ToString) -> Reply {
        self.send("POST", path, body.to_string())
    }

    pub fn delete(&self, path: &str) -> Reply {
        self.send("DELETE", path, "")
    }

    /// The prediction for one forecast. `query` follows the `?`.
    #[track_caller]
    pub fn predict(&self, query: &str, forecast: &Value) -> Value {
        self.post(&format!("/v1/predict?{query}"), json!([forecast])).json(200)["predictions"][0]
            .take()
    }

    #[track_caller]
    pub fn start(&self, path: &str, request: Value) -> i64 {
        self.post(path, request).json(202)["id"].as_i64().unwrap()
    }

    pub fn job(&self, id: i64) -> Value {
        self.get(&format!("/v1/jobs/{id}")).json(200)
    }

    #[track_caller]
    pub fn succeeded(&self, id: i64) -> Value {
        let job = wait_for("a job to finish", || {
            Some(self.job(id)).filter(|job| !job["finished_at"].is_null())
        });
        assert_eq!(job["status"], "succeeded", "{job}");
        job
    }

    #[track_caller]
    pub fn train(&self, request: Value) -> Value {
        self.succeeded(self.start("/v1/training-runs", request))
    }

    /// The source's status, once the schedule has nothing left to do.
    pub fn at_rest(&self, source: &str) -> Value {
        wait_for("the schedule", || {
            std::thread::sleep(std::time::Duration::from_millis(500));
            let status = self.get(&format!("/v1/sources/{source}/status")).json(200);
            let is_idle = |method: &Value| method["due"] == 0;
            let is_settled = status["methods"].as_array().unwrap().iter().all(is_idle)
                && !status["summary"]["next"].to_string().contains("more may follow");
            (is_settled && status["training_run"].is_null()).then_some(status)
        })
    }

    #[track_caller]
    pub fn report(&self, request: Value) -> Value {
        let job = self.succeeded(self.start("/v1/reports", request));
        self.get(&format!("/v1/reports/{}", job["id"])).json(200)
    }
}
