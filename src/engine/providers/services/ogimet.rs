//! Ogimet, for SYNOP from all over the world. Its terms are not known, so it is used only on request.

use std::time::Duration;

use chrono::TimeDelta;
use oktacast_science::domain::{OktaKind, Window};

use super::read_reports;
use crate::providers::{
    CheckTarget, FetchError, Provider, ProviderSession,
    provider::{FetchedObservations, ObservationNetwork},
    rate_limit::RateLimit,
};

pub const PROVIDER: Provider = Provider {
    name: "ogimet",
    origin: "https://www.ogimet.com",
    rate_limit: RateLimit { gap: Duration::from_secs(21), quotas: None },
    terms: "Its terms are not known: ask Ogimet before you rely on it.",
    takes_key: false,
    models: &[],
    network: Some(ObservationNetwork {
        kind: OktaKind::Total,
        credit: "SYNOP from Ogimet (ogimet.com), and the weather services that made them.",
        every: TimeDelta::hours(1),
        // With a report every 10 minutes, still far below the 200,000 rows at which it cuts a reply in silence.
        span: TimeDelta::days(365),
        longest_silence: TimeDelta::days(1),
        may_cut_replies: false,
        directory: None,
        fetch,
    }),
    check,
};

fn fetch(
    session: &mut ProviderSession,
    station: &str,
    window: Window,
) -> Result<FetchedObservations, FetchError> {
    let [begin, end] = [window.start, window.end].map(|time| time.format("%Y%m%d%H%M").to_string());
    let request = session.request(
        PROVIDER.origin,
        "/cgi-bin/getsynop",
        &[("block", station), ("begin", &begin), ("end", &end)],
    );
    let reply = session.send(request, None, 32)?;
    if reply.body.trim_ascii_start().starts_with(b"#Sorry") {
        return Err(FetchError::Busy(reply.message(), Some(session.now + TimeDelta::hours(1))));
    }
    match reply.into_body()? {
        body if body.trim_ascii().is_empty() => {
            Ok(FetchedObservations { reports: Vec::new(), covers: window })
        }
        body => read_reports(body, "synop", station, window),
    }
}

fn check(session: &mut ProviderSession, target: &CheckTarget) -> Result<String, FetchError> {
    let (station, window) = (
        target.station.as_deref().unwrap_or("07149"),
        Window { start: session.now - TimeDelta::days(1), end: session.now },
    );
    Ok(format!(
        "{station} has cloud for {} of the last 24 hours",
        fetch(session, station, window)?.hours().len()
    ))
}
