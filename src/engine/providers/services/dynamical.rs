//! dynamical.org's point API, for the ensembles of NOAA and ECMWF.

use std::time::Duration;

use chrono::TimeDelta;
use oktacast_formats::{ReadOptions, excerpt};
use oktacast_science::domain::{Forecast, Position, Time, rfc3339};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json, value::RawValue};

use super::{HORIZON_HOURS, read_forecasts};
use crate::providers::{
    CheckTarget, FetchError, FetchedRun, Provider, ProviderSession, WeatherModel,
    rate_limit::RateLimit,
};

const VARIABLES: [&str; 2] = ["total_cloud_cover_atmosphere", "precipitation_surface"];
/// Ten runs are its limit, and the largest ensemble's then have 54,000 of the 100,000 values allowed.
const RUNS_PER_REQUEST: usize = 10;
/// The longest step of any of them.
const PRECIP_HOURS: u16 = 6;

/// How a 422 starts if it has none of the runs, as it has not until their import has ended.
const NOT_THERE: &str = "No forecast runs match";

const GEFS: WeatherModel = WeatherModel {
    name: "gefs",
    product: "noaa-gefs-forecast-35-day",
    first_run: 1_601_510_400, // 2020-10-01
    every: TimeDelta::hours(24),
    lag: TimeDelta::minutes(6 * 60 + 55),
    runs_per_request: RUNS_PER_REQUEST,
    credit: "NOAA NWS NCEP GEFS data processed by dynamical.org from NOAA Open Data Dissemination archives.",
    fetch: |session, model, place, runs| fetch(session, model, place, runs, 31),
};
const IFS_ENS: WeatherModel = WeatherModel {
    name: "ifs-ens",
    product: "ecmwf-ifs-ens-forecast-15-day-0-25-degree",
    first_run: 1_763_683_200, // 2025-11-21
    lag: TimeDelta::minutes(8 * 60 + 20),
    credit: "ECMWF IFS ENS forecast data processed by dynamical.org from ECMWF Open Data.",
    fetch: |session, model, place, runs| fetch(session, model, place, runs, 51),
    ..GEFS
};
const AIFS_ENS: WeatherModel = WeatherModel {
    name: "aifs-ens",
    product: "ecmwf-aifs-ens-forecast",
    first_run: 1_751_414_400, // 2025-07-02
    every: TimeDelta::hours(6),
    lag: TimeDelta::minutes(7 * 60 + 15),
    credit: "ECMWF AIFS ENS forecast data processed by dynamical.org from ECMWF Open Data.",
    ..IFS_ENS
};

pub const PROVIDER: Provider = Provider {
    name: "dynamical",
    origin: "https://api.dynamical.org",
    // It allows 30 requests in 10 s.
    rate_limit: RateLimit { gap: Duration::from_millis(400), quotas: None },
    terms: "CC BY 4.0: pass the credit on. The API is a beta, fit for tens of places.",
    takes_key: false,
    models: &[GEFS, IFS_ENS, AIFS_ENS],
    network: None,
    check,
};

fn fetch(
    session: &mut ProviderSession,
    model: &WeatherModel,
    place: Position,
    runs: &[Time],
    members: usize,
) -> Result<Vec<FetchedRun>, FetchError> {
    let run = |(forecasts, dropped_values): (Vec<Forecast>, u64)| {
        // GEFS has no cover at lead 0, so the first lead may be any step.
        let leads =
            || [0].into_iter().chain(forecasts.iter().map(|forecast| forecast.lead.hours()));
        let has_leads =
            leads().zip(leads().skip(1)).all(|(lead, next)| next - lead <= PRECIP_HOURS)
                && leads().next_back() == Some(HORIZON_HOURS);
        let lacking =
            forecasts.iter().map(|own| members.saturating_sub(own.ensemble.values().count()));
        let is_complete = has_leads && lacking.sum::<usize>() as u64 <= dropped_values;
        FetchedRun { start: forecasts[0].init_time, forecasts, is_complete, dropped_values }
    };
    Ok(ask(session, model, place, runs, HORIZON_HOURS)?.into_iter().map(run).collect())
}

/// For each run that has cover, its forecasts in lead order and the number of values left out.
fn ask(
    session: &mut ProviderSession,
    model: &WeatherModel,
    place: Position,
    runs: &[Time],
    hours: u16,
) -> Result<Vec<(Vec<Forecast>, u64)>, FetchError> {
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
    let reply = session.send(request, Some(&json!({"queries": [query]})), 16)?;
    if reply.status == 422 && reply.message().starts_with(NOT_THERE) {
        return Ok(Vec::new());
    }
    let mut found = Vec::new();
    for run in one_result_per_run(&reply.into_body()?, model)? {
        let options =
            ReadOptions { precip_hours: PRECIP_HOURS.try_into().ok(), ..ReadOptions::default() };
        let (forecasts, dropped) = read_forecasts(run, "dynamical", options)?;
        match forecasts.first().map(|forecast| forecast.init_time) {
            Some(start) if !runs.contains(&start) => {
                let cause =
                    format!("it holds the run of {}, which was not asked for", rfc3339(start));
                return Err(FetchError::Unexpected(cause));
            }
            Some(_) => found.push((forecasts, dropped)),
            None => {}
        }
    }
    Ok(found)
}

/// Each run is read by itself, so that its bad values can be counted. The reader takes any product,
/// with or without precipitation, and a feed must not.
fn one_result_per_run(body: &[u8], model: &WeatherModel) -> Result<Vec<Vec<u8>>, FetchError> {
    #[derive(Deserialize)]
    struct Reply<'a> {
        #[serde(borrow)]
        results: [QueryResult<'a>; 1],
    }
    #[derive(Serialize, Deserialize)]
    #[serde(rename_all = "camelCase")]
    struct QueryResult<'a> {
        data_product: Value,
        point: Value,
        variables: serde_json::Map<String, Value>,
        #[serde(borrow)]
        forecasts: Vec<&'a RawValue>,
    }
    let unexpected = |error: serde_json::Error| {
        FetchError::Unexpected(oktacast_formats::quotation(&error.to_string()))
    };
    let Reply { results: [mut result] } = serde_json::from_slice(body).map_err(unexpected)?;
    if result.data_product["id"] != model.product {
        let product = excerpt(&result.data_product["id"].to_string());
        return Err(FetchError::Unexpected(format!(
            "it is of {product}, and not of {}",
            model.product
        )));
    } else if let Some(absent) =
        VARIABLES.iter().find(|&&name| !result.variables.contains_key(name))
    {
        return Err(FetchError::Unexpected(format!("it has no `{absent}`")));
    }
    let alone = std::mem::take(&mut result.forecasts).into_iter().map(|run| {
        result.forecasts = vec![run];
        serde_json::to_vec(&result).map_err(unexpected)
    });
    alone.collect()
}

fn check(session: &mut ProviderSession, target: &CheckTarget) -> Result<String, FetchError> {
    let runs = Vec::from_iter(GEFS.runs(Time::MIN_UTC, session.now).take(3));
    let found = ask(session, &GEFS, target.place, &runs, 12)?;
    let forecasts = found.iter().flat_map(|(forecasts, _)| forecasts);
    let newest = forecasts.max_by_key(|forecast| forecast.init_time).ok_or_else(|| {
        FetchError::Unexpected("it has no cloud cover of the last three days' runs".into())
    })?;
    Ok(format!(
        "the newest run of gefs is of {}, with {} members",
        rfc3339(newest.init_time),
        newest.ensemble.values().count()
    ))
}
