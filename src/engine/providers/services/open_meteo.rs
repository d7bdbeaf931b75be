//! Open-Meteo's single runs, for ECMWF's deterministic forecast.

use std::time::Duration;

use chrono::{DurationRound, TimeDelta};
use oktacast_formats::{ReadOptions, quotation};
use oktacast_science::domain::{Position, Time, rfc3339};
use serde_json::Value;

use super::{HORIZON_HOURS, read_forecasts};
use crate::providers::{
    CheckTarget, FetchError, FetchedRun, Provider, ProviderSession, WeatherModel,
    rate_limit::RateLimit,
};

const PAID_ORIGIN: &str = "https://customer-single-runs-api.open-meteo.com";
const HOURLY: &str = "cloud_cover,cloud_cover_low,cloud_cover_mid,cloud_cover_high,precipitation";
/// It is asked for too, but a run is of use without it.
const SHORTWAVE: &str = "shortwave_radiation";
const NOT_THERE: &str = "The requested model run is not available";
/// It says this in the body of a 200, if it finds out once the reply has begun.
const NOT_THERE_AFTER_ALL: &str = "modelRunUnavailable";

const IFS: WeatherModel = WeatherModel {
    name: "ifs",
    product: "ecmwf_ifs",
    first_run: 1_710_374_400, // 2024-03-14
    // The runs of 06 and 18 UTC are shorter, and would halve the history that a day's quota gives.
    every: TimeDelta::hours(12),
    lag: TimeDelta::hours(6),
    runs_per_request: 1,
    region: None,
    credit: "ECMWF IFS data from Open-Meteo.com.",
    fetch,
};

pub const PROVIDER: Provider = Provider {
    name: "open-meteo",
    origin: "https://single-runs-api.open-meteo.com",
    // It allows 600 calls a minute, 5,000 an hour and 10,000 a day.
    rate_limit: RateLimit { gap: Duration::from_millis(120), quotas: Some([4900, 9800]) },
    terms: "CC BY 4.0: pass the credit on. The free tier is for non-commercial use only; for other use give --open-meteo-key.",
    takes_key: true,
    models: &[IFS],
    network: None,
    check,
};

/// The other hours are interpolated.
fn is_native(lead: u16) -> bool {
    lead.is_multiple_of(match lead {
        ..=90 => 1,
        91..=144 => 3,
        _ => 6,
    })
}

fn fetch(
    session: &mut ProviderSession,
    model: &WeatherModel,
    place: Position,
    runs: &[Time],
) -> Result<Vec<FetchedRun>, FetchError> {
    let Some(&start) = runs.first() else { return Ok(Vec::new()) };
    let Some(body) = ask(session, model, place, start)? else { return Ok(Vec::new()) };
    let json: Value = serde_json::from_str(&String::from_utf8_lossy(&body).replace("nan", "null"))
        .map_err(|_| {
            FetchError::Unexpected(format!(
                "it says `{}`",
                quotation(&String::from_utf8_lossy(&body))
            ))
        })?;
    let hourly = &json["hourly"];
    if hourly["cloud_cover"].as_array().is_some_and(|covers| covers.iter().all(Value::is_null)) {
        return Ok(Vec::new());
    }
    let (mut forecasts, dropped_values) = read_forecasts(
        body,
        "open-meteo",
        ReadOptions { init_time: Some(rfc3339(start)), ..ReadOptions::default() },
    )?;
    if let Some(absent) = HOURLY.split(',').find(|name| hourly[name].is_null()) {
        return Err(FetchError::Unexpected(format!("it has no `{absent}`")));
    }
    forecasts.retain(|forecast| is_native(forecast.lead.hours()));
    let Some(last) = forecasts.last() else {
        return Err(FetchError::Unexpected(format!(
            "it has no hour of the week after {}",
            rfc3339(start)
        )));
    };
    // Seven days end before the horizon, and before noon's run is seven days old.
    let is_complete = last.lead.hours() + 24 >= HORIZON_HOURS
        && hourly["cloud_cover"]
            .as_array()
            .and_then(|covers| covers.last())
            .is_some_and(Value::is_number);
    Ok(vec![FetchedRun { start, forecasts, is_complete, dropped_values }])
}

fn ask(
    session: &mut ProviderSession,
    model: &WeatherModel,
    place: Position,
    run: Time,
) -> Result<Option<Vec<u8>>, FetchError> {
    let (latitude, longitude, run) =
        (place.latitude.to_string(), place.longitude.to_string(), run.format("%FT%R").to_string());
    let hourly = format!("{HOURLY},{SHORTWAVE}");
    let query = [
        ("latitude", &latitude[..]),
        ("longitude", &longitude),
        ("models", model.product),
        ("run", &run),
        ("hourly", &hourly),
        ("timeformat", "unixtime"),
    ];
    let request = match session.client.open_meteo_key() {
        Some(key) => session.request(PAID_ORIGIN, "/v1/forecast", &query).header("x-api-key", key),
        None => session.request(PROVIDER.origin, "/v1/forecast", &query),
    };
    let reply = session.send(request, None, 2)?;
    match (reply.status, reply.message()) {
        (400, reason) if reason.starts_with(NOT_THERE) => Ok(None),
        (200, _) if String::from_utf8_lossy(&reply.body).contains(NOT_THERE_AFTER_ALL) => Ok(None),
        (429, reason) => {
            // It names no time, but its counters start anew on the minute, the hour and the day.
            let minutes = [("daily", 1440), ("hourly", 60)]
                .into_iter()
                .find(|(word, _)| reason.to_lowercase().contains(word));
            let period = TimeDelta::minutes(minutes.map_or(1, |(_, minutes)| minutes));
            Err(FetchError::Busy(
                format!("429: {reason}"),
                session.now.duration_trunc(period).ok().map(|start| start + period),
            ))
        }
        _ => reply.into_body().map(Some),
    }
}

fn check(session: &mut ProviderSession, target: &CheckTarget) -> Result<String, FetchError> {
    let run = oktacast_science::domain::midnight(session.now) - TimeDelta::days(1);
    Ok(match fetch(session, &IFS, target.place, &[run])?.first() {
        Some(found) => format!("the run of {} has {} leads", rfc3339(run), found.forecasts.len()),
        None => format!("it says in its usual way that it lacks the run of {}", rfc3339(run)),
    })
}
