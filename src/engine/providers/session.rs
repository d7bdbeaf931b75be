//! Requests to one provider under one lease: one at a time, apart, and bounded in size and time.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use chrono::{DateTime, TimeDelta};
use oktacast_formats::quotation;
use oktacast_science::domain::Time;
use serde_json::Value;
use ureq::http::{Request, request::Builder};

use super::{FetchError, Provider, ProviderClient};

/// A provider that asks for a longer pause than this is asked again then.
const LONGEST_PAUSE: TimeDelta = TimeDelta::days(1);

/// Its methods block, so they are for a thread outside the async runtime.
pub struct ProviderSession {
    pub client: Arc<ProviderClient>,
    pub now: Time,
    provider: &'static Provider,
    began: Instant,
    calls: u32,
    last_reply: Option<Instant>,
}

pub struct Reply {
    pub status: u16,
    pub body: Vec<u8>,
    retry_at: Option<Time>,
}

impl ProviderSession {
    pub fn new(client: Arc<ProviderClient>, provider: &'static Provider, now: Time) -> Self {
        Self { client, now, provider, began: Instant::now(), calls: 0, last_reply: None }
    }

    pub fn calls(&self) -> u32 {
        self.calls
    }

    /// How long the provider must still be left alone.
    pub fn rest(&self) -> Duration {
        self.last_reply.map_or(Duration::ZERO, |reply| {
            self.provider.rate_limit.gap.saturating_sub(reply.elapsed())
        })
    }

    /// The body of a reply with status 200.
    pub fn get(
        &mut self,
        path: &str,
        query: &[(&str, &str)],
        max_mb: u64,
    ) -> Result<Vec<u8>, FetchError> {
        self.send(self.request(self.provider.origin, path, query), None, max_mb)?.into_body()
    }

    /// `origin` is the provider's own, which the settings may replace.
    pub fn request(&self, origin: &str, path: &str, query: &[(&str, &str)]) -> Builder {
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(query).finish();
        let (origin, mark) = (
            self.client.replacement(self.provider).unwrap_or(origin),
            if query.is_empty() { "" } else { "?" },
        );
        Request::builder().uri(format!("{origin}{path}{mark}{query}"))
    }

    /// With `json`, it is a POST.
    pub fn send(
        &mut self,
        request: Builder,
        json: Option<&Value>,
        max_mb: u64,
    ) -> Result<Reply, FetchError> {
        let agent =
            self.client.agent().cloned().map_err(|cause| FetchError::Busy(cause.into(), None))?;
        std::thread::sleep(self.rest());
        let started = Instant::now();
        let reply = match json {
            Some(json) => self.exchange(
                &agent,
                request.method("POST").header("content-type", "application/json"),
                json.to_string(),
                max_mb,
            ),
            None => self.exchange(&agent, request, (), max_mb),
        };
        (self.calls, self.last_reply) = (self.calls + 1, Some(Instant::now()));
        reply.map_err(|error| match error {
            ureq::Error::BodyExceedsLimit(_) => {
                FetchError::Unexpected(format!("it has more than {max_mb} MB"))
            }
            ureq::Error::Timeout(_) => FetchError::Busy(
                format!("no whole reply came within {} s", started.elapsed().as_secs()),
                None,
            ),
            error => FetchError::Busy(
                format!("it cannot be reached ({})", quotation(&error.to_string())),
                None,
            ),
        })
    }

    fn exchange(
        &self,
        agent: &ureq::Agent,
        request: Builder,
        body: impl ureq::AsSendBody,
        max_mb: u64,
    ) -> Result<Reply, ureq::Error> {
        // A redirect would be a request to a host that nobody chose.
        let request = agent
            .configure_request(request.body(body)?)
            .http_status_as_error(false)
            .max_redirects(0)
            .build();
        let (head, mut body) = agent.run(request)?.into_parts();
        let (status, body) =
            (head.status.as_u16(), body.with_config().limit(max_mb << 20).read_to_vec()?);
        let asked = head.headers.get("retry-after").and_then(|value| value.to_str().ok());
        Ok(Reply {
            status,
            body,
            retry_at: asked.and_then(|asked| retry_time(asked, self.now + self.began.elapsed())),
        })
    }
}

/// `Retry-After` is a number of seconds, or a date.
fn retry_time(header: &str, now: Time) -> Option<Time> {
    let in_seconds = header.trim().parse::<f64>().ok().filter(|seconds| *seconds >= 0.0);
    let wait = in_seconds.map(|seconds| TimeDelta::seconds(seconds.min(1e9).ceil() as i64));
    let wait =
        wait.or_else(|| Some(DateTime::parse_from_rfc2822(header.trim()).ok()?.to_utc() - now))?;
    Some(now + wait.min(LONGEST_PAUSE))
}

impl Reply {
    pub fn into_body(self) -> Result<Vec<u8>, FetchError> {
        let message = || format!("{}: {}", self.status, self.message());
        match self.status {
            200 => Ok(self.body),
            500 if self.retry_at.is_none() => Err(FetchError::ServerError(message())),
            408 | 425 | 429 | 500.. => Err(FetchError::Busy(message(), self.retry_at)),
            400.. => Err(FetchError::Refused(message())),
            _ => Err(FetchError::Unexpected(message())),
        }
    }

    /// What an error says, whether it comes as JSON, HTML or text.
    pub fn message(&self) -> String {
        let json: Value = serde_json::from_slice(&self.body).unwrap_or_default();
        let text = match [&json["reason"], &json["detail"]].into_iter().find(|said| !said.is_null())
        {
            Some(said) => said.as_str().map_or_else(|| said.to_string(), String::from),
            None => {
                let text = String::from_utf8_lossy(&self.body[..self.body.len().min(8 << 10)]);
                Vec::from_iter(
                    text.split('<').map(|part| part.split_once('>').map_or(part, |(_, text)| text)),
                )
                .join(" ")
            }
        };
        quotation(&Vec::from_iter(text.split_whitespace()).join(" "))
    }
}

#[cfg(test)]
mod tests {
    use oktacast_science::domain::new_year;

    use super::*;

    #[test]
    fn retry_after_is_seconds_or_a_date_and_at_most_a_day() {
        let seconds = |header| {
            retry_time(header, new_year(2026)).map(|time| (time - new_year(2026)).num_seconds())
        };
        let headers = ["7", "0.5", "Thu, 01 Jan 2026 00:02:00 GMT", "1e99", "-1", "soon"];
        assert_eq!(headers.map(seconds), [Some(7), Some(1), Some(120), Some(86_400), None, None]);
    }
}
