//! Workers post the stored messages, each under a lease so that no two send the same.

use std::time::Duration;

use chrono::{TimeDelta, Utc};
use oktacast_science::domain::Time;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;
use ureq::{
    Agent,
    config::Config,
    http::Uri,
    unversioned::{
        resolver::{DefaultResolver, ResolvedSocketAddrs, Resolver},
        transport::{DefaultConnector, NextTimeout},
    },
};

use super::address::{self, REFUSED};
use crate::{
    outbound,
    store::{Alerts, LeasedMessage},
};

const INTERVAL: Duration = Duration::from_secs(1);
/// Short enough for a message on its way to be settled before a worker stops.
const TIMEOUT: Duration = Duration::from_secs(6);
const LEASE: TimeDelta = TimeDelta::seconds(30);
const AT_ONCE: usize = 16;
const FIRST_WAIT: TimeDelta = TimeDelta::seconds(5);
const LONGEST_WAIT: TimeDelta = TimeDelta::minutes(15);
const LONGEST_HEAD_BYTES: usize = 16 << 10;

/// It then waits for the messages that are on their way, so that a restart sends none twice.
pub async fn deliver_until(alerts: &Alerts, shutdown: &CancellationToken) {
    let mut sending = JoinSet::new();
    while !shutdown.is_cancelled() {
        while sending.try_join_next().is_some() {}
        // The loop that checks the rules logs the database's absence.
        for message in
            alerts.lease(Utc::now(), LEASE, AT_ONCE - sending.len()).await.unwrap_or_default()
        {
            let alerts = alerts.clone();
            sending.spawn(async move { deliver(&alerts, message, Utc::now).await });
        }
        tokio::select! {
            () = shutdown.cancelled() => {}
            () = tokio::time::sleep(INTERVAL) => {}
            Some(_) = sending.join_next() => {}
        }
    }
    sending.join_all().await;
}

/// Sends what is due at a time that a test has chosen.
#[cfg(test)]
pub async fn deliver_what_is_due(alerts: &Alerts, now: Time) {
    while let Some(message) = alerts.lease(now, LEASE, 1).await.unwrap().pop() {
        deliver(alerts, message, || now).await;
    }
}

async fn deliver(alerts: &Alerts, message: LeasedMessage, clock: impl Fn() -> Time) {
    let sent = message.clone();
    let posted = tokio::task::spawn_blocking(move || post(&sent)).await;
    let failure = posted.unwrap_or_else(|_| Err("the request ended early".into())).err();
    if let Some(cause) = &failure {
        let receiver = address::origin(&message.url);
        tracing::warn!(
            alert = message.alert,
            attempt = message.attempt,
            "{receiver} did not take a message: {cause}"
        );
    }
    let now = clock();
    let retry_at = failure
        .as_ref()
        .map(|_| now + wait_after(message.attempt))
        .filter(|&time| time < message.expires_at);
    if let Err(error) = alerts.settle(&message, failure.as_deref(), retry_at, now).await {
        tracing::warn!(
            alert = message.alert,
            "a message will be sent again, since its fate was not stored: {error}"
        );
    }
}

fn wait_after(attempts: i32) -> TimeDelta {
    LONGEST_WAIT.min(FIRST_WAIT * (1 << (attempts - 1).clamp(0, 16)))
}

/// The reply's body is never read. A cause has nothing of the URL, since it is logged and shown.
fn post(message: &LeasedMessage) -> Result<(), String> {
    let config = outbound::config(TIMEOUT)?.max_redirects(0).http_status_as_error(false);
    let config = config.max_response_header_size(LONGEST_HEAD_BYTES).build();
    let uri: Uri = message.url.parse().map_err(|_| "its URL is not valid")?;
    // A proxy looks the name up by itself, so what it means here is all that can be checked.
    if config.proxy().is_some_and(|proxy| !proxy.is_no_proxy(&uri)) {
        let timeout = NextTimeout {
            after: TIMEOUT.into(),
            reason: ureq::Timeout::Resolve,
            per_read: None,
            per_write: None,
        };
        if let Err(error @ ureq::Error::Other(_)) = CheckingResolver.resolve(&uri, &config, timeout)
        {
            return Err(cause_of(error));
        }
    }
    let agent = Agent::with_parts(config, DefaultConnector::new(), CheckingResolver);
    let request =
        agent.post(uri).content_type("application/json").header("idempotency-key", &message.id);
    match request.send(&message.body).map_err(cause_of)?.status() {
        status if status.is_success() => Ok(()),
        status if status.is_redirection() => {
            Err(format!("it answered {status}, and no redirect is followed"))
        }
        status => Err(format!("it answered {status}")),
    }
}

fn cause_of(error: ureq::Error) -> String {
    match error {
        ureq::Error::Timeout(_) => format!("it did not answer within {} s", TIMEOUT.as_secs()),
        ureq::Error::HostNotFound => "its host name is not known".into(),
        ureq::Error::Io(error) => error.to_string(),
        ureq::Error::Rustls(error) => error.to_string(),
        ureq::Error::Other(error) => error.to_string(),
        ureq::Error::ConnectionFailed | ureq::Error::ConnectProxyFailed(_) => {
            "no connection could be made".into()
        }
        _ => "its reply is not valid HTTP, or its head is too long".into(),
    }
}

/// The addresses that it checks are those that are connected to, so a name cannot change in between.
#[derive(Debug)]
struct CheckingResolver;

impl Resolver for CheckingResolver {
    fn resolve(
        &self,
        uri: &Uri,
        config: &Config,
        timeout: NextTimeout,
    ) -> Result<ResolvedSocketAddrs, ureq::Error> {
        let (found, mut allowed) =
            (DefaultResolver::default().resolve(uri, config, timeout)?, self.empty());
        // A name in a home network often has a link-local address beside its others.
        found.iter().filter(|own| address::is_allowed(own.ip())).for_each(|&own| allowed.push(own));
        if allowed.is_empty() { Err(ureq::Error::Other(REFUSED.into())) } else { Ok(allowed) }
    }
}
