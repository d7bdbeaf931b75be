//! dynamical.org's point API, for the ensembles of NOAA and ECMWF.

use std::time::Duration;

use chrono::TimeDelta;
use serde::{Deserialize, de::IgnoredAny};
use serde_json::json;

use super::{HORIZON_HOURS, read_forecasts};
use crate::{
    domain::{Forecast, Position, Time, rfc3339},
    feeds::{Failure, Model, Provider, Run, Session, Trial, pace::Pace},
    formats::{ReadOptions, excerpt},
};

const VARIABLES: [&str; 2] = ["total_cloud_cover_atmosphere", "precipitation_surface"];
/// Ten runs are its limit, and the largest ensemble's then have 54,000 of the 100,000 values allowed.
const RUNS_PER_REQUEST: usize = 10;
/// The longest step of any of them.
const PRECIP_HOURS: u16 = 6;

const GEFS: Model = Model {
    name: "gefs",
    product: "noaa-gefs-forecast-35-day",
    first_run: 1_601_510_400, // 2020-10-01
    every: TimeDelta::hours(24),
    lag: TimeDelta::minutes(6 * 60 + 50),
    runs_per_request: RUNS_PER_REQUEST,
    credit: "NOAA NWS NCEP GEFS data processed by dynamical.org from NOAA Open Data Dissemination archives.",
    fetch: |session, model, place, runs| fetch(session, model, place, runs, 31),
};
const IFS_ENS: Model = Model {
    name: "ifs-ens",
    product: "ecmwf-ifs-ens-forecast-15-day-0-25-degree",
    first_run: 1_763_683_200, // 2025-11-21
    lag: TimeDelta::minutes(8 * 60 + 10),
    credit: "ECMWF IFS ENS forecast data processed by dynamical.org from ECMWF Open Data.",
    fetch: |session, model, place, runs| fetch(session, model, place, runs, 51),
    ..GEFS
};
const AIFS_ENS: Model = Model {
    name: "aifs-ens",
    product: "ecmwf-aifs-ens-forecast",
    first_run: 1_751_414_400, // 2025-07-02
    every: TimeDelta::hours(6),
    lag: TimeDelta::minutes(7 * 60 + 5),
    credit: "ECMWF AIFS ENS forecast data processed by dynamical.org from ECMWF Open Data.",
    ..IFS_ENS
};

pub const PROVIDER: Provider = Provider {
    name: "dynamical",
    origin: "https://api.dynamical.org",
    // It allows 30 requests in 10 s.
    pace: Pace { gap: Duration::from_millis(400), quotas: None },
    terms: "CC BY 4.0: pass the credit on. The API is a beta, fit for tens of places.",
    models: &[GEFS, IFS_ENS, AIFS_ENS],
    network: None,
    check,
};

fn fetch(
    session: &mut Session,
    model: &Model,
    place: Position,
    runs: &[Time],
    members: usize,
) -> Result<Vec<Run>, Failure> {
    let forecasts = ask(session, model, place, runs, HORIZON_HOURS)?;
    let run = |forecasts: &[Forecast]| {
        // GEFS has no cover at lead 0, so the first lead may be any step.
        let leads =
            || [0].into_iter().chain(forecasts.iter().map(|forecast| forecast.lead.hours()));
        let has_leads =
            leads().zip(leads().skip(1)).all(|(lead, next)| next - lead <= PRECIP_HOURS)
                && leads().next_back() == Some(HORIZON_HOURS);
        let has_members =
            forecasts.iter().all(|forecast| forecast.ensemble.values().count() >= members);
        Run {
            start: forecasts[0].init_time,
            forecasts: forecasts.into(),
            is_complete: has_leads && has_members,
        }
    };
    Ok(forecasts.chunk_by(|a, b| a.init_time == b.init_time).map(run).collect())
}

/// In order of run and lead.
fn ask(
    session: &mut Session,
    model: &Model,
    place: Position,
    runs: &[Time],
    hours: u16,
) -> Result<Vec<Forecast>, Failure> {
    let (Some(&newest), Some(&oldest)) = (runs.first(), runs.last()) else { return Ok(Vec::new()) };
    let query = json!({
        "dataProductId": model.product,
        "location": place,
        "variables": VARIABLES,
        "maxLeadTimeHours": hours,
        // Both are exclusive.
        "initTimesAfter": rfc3339(oldest - TimeDelta::hours(1)),
        "initTimesBefore": rfc3339(newest + TimeDelta::hours(1)),
    });
    let request = session.request(PROVIDER.origin, "/v1/forecasts", &[]);
    let body = session.send(request, Some(&json!({"queries": [query]})), 16)?.into_body()?;
    let result = only_result(&body, model)?;
    let forecasts = read_forecasts(
        result,
        "dynamical",
        ReadOptions { precip_hours: PRECIP_HOURS.try_into().ok(), ..ReadOptions::default() },
    )?;
    match forecasts.iter().find(|forecast| !runs.contains(&forecast.init_time)) {
        Some(other) => Err(Failure::Unexpected(format!(
            "it holds the run of {}, which was not asked for",
            rfc3339(other.init_time)
        ))),
        None => Ok(forecasts),
    }
}

/// The reader takes any product, with or without precipitation, and a feed must not.
fn only_result(body: &[u8], model: &Model) -> Result<Vec<u8>, Failure> {
    #[derive(Deserialize)]
    struct Reply<'a> {
        #[serde(borrow)]
        results: [&'a serde_json::value::RawValue; 1],
    }
    #[derive(Deserialize)]
    struct Heading {
        #[serde(rename = "dataProduct")]
        product: serde_json::Value,
        variables: std::collections::BTreeMap<String, IgnoredAny>,
    }
    let unexpected = |error: serde_json::Error| {
        Failure::Unexpected(crate::formats::quotation(&error.to_string()))
    };
    let Reply { results: [result] } = serde_json::from_slice(body).map_err(unexpected)?;
    let Heading { product, variables } = serde_json::from_str(result.get()).map_err(unexpected)?;
    if product["id"] != model.product {
        return Err(Failure::Unexpected(format!(
            "it is of {}, and not of {}",
            excerpt(&product["id"].to_string()),
            model.product
        )));
    } else if variables.contains_key(VARIABLES[0]) && !variables.contains_key(VARIABLES[1]) {
        return Err(Failure::Unexpected(format!("it has no `{}`", VARIABLES[1])));
    }
    Ok(result.get().into())
}

fn check(session: &mut Session, trial: &Trial) -> Result<String, Failure> {
    let runs = Vec::from_iter(GEFS.runs(Time::MIN_UTC, session.now).take(3));
    let forecasts = ask(session, &GEFS, trial.place, &runs, 12)?;
    let newest = forecasts.last().ok_or_else(|| {
        Failure::Unexpected("it has no cloud cover of the last three days' runs".into())
    })?;
    Ok(format!(
        "the newest run of gefs is of {}, with {} members",
        rfc3339(newest.init_time),
        newest.ensemble.values().count()
    ))
}
