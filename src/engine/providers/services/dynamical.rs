//! dynamical.org's point API, for the models of NOAA, ECMWF and DWD.

use std::time::Duration;

use chrono::TimeDelta;
use oktacast_formats::{Cone, Earth, ProjectedGrid, Projection, ReadOptions, excerpt};
use oktacast_science::domain::{Forecast, Position, Time, rfc3339};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json, value::RawValue};

use super::{HORIZON_HOURS, read_forecasts};
use crate::providers::{
    CheckTarget, FetchError, FetchedRun, Provider, ProviderSession, WeatherModel, provider::Region,
    rate_limit::RateLimit,
};

const REQUIRED: [&str; 2] = ["total_cloud_cover_atmosphere", "precipitation_surface"];
const SHORTWAVE: &str = "downward_short_wave_radiation_flux_surface";
/// Ten runs are its limit, and the largest ensemble's then have 81,090 of the 100,000 values allowed.
const RUNS_PER_REQUEST: usize = 10;
/// The longest step of any of them.
const PRECIP_HOURS: u16 = 6;

/// How a 422 starts if it has none of the runs, as it has not until their import has ended.
const NOT_THERE: &str = "No forecast runs match";
/// How a 422 starts if a product lacks variables. It goes on to name them.
const NO_SUCH_VARIABLES: [&str; 2] =
    ["Unknown variable(s)", "Variable(s) listed in the catalog are absent"];

/// What a complete run of a product holds.
struct Layout {
    members: usize,
    /// Up to each lead, the hours from one lead to the next. The last lead is the horizon.
    steps: &'static [(u16, u16)],
    /// The variables that a run is stored without, if it lacks them.
    predictors: &'static [&'static str],
}

const GEFS_LAYOUT: Layout =
    Layout { members: 31, steps: &[(HORIZON_HOURS, 3)], predictors: &[SHORTWAVE] };
const IFS_ENS_LAYOUT: Layout =
    Layout { members: 51, steps: &[(144, 3), (HORIZON_HOURS, 6)], ..GEFS_LAYOUT };
const AIFS_ENS_LAYOUT: Layout = Layout { steps: &[(HORIZON_HOURS, 6)], ..IFS_ENS_LAYOUT };
const GFS_LAYOUT: Layout =
    Layout { members: 1, steps: &[(120, 1), (HORIZON_HOURS, 3)], ..GEFS_LAYOUT };
const HRRR_LAYOUT: Layout = Layout { steps: &[(48, 1)], ..GFS_LAYOUT };
const ICON_EU_LAYOUT: Layout = Layout {
    members: 1,
    steps: &[(78, 1), (120, 3)],
    predictors: &[
        "cloud_cover_low",
        "cloud_cover_medium",
        "cloud_cover_high",
        "downward_direct_short_wave_radiation_flux_surface",
        "downward_diffuse_short_wave_radiation_flux_surface",
    ],
};

const GEFS: WeatherModel = WeatherModel {
    name: "gefs",
    product: "noaa-gefs-forecast-35-day",
    first_run: 1_601_510_400, // 2020-10-01
    every: TimeDelta::hours(24),
    lag: TimeDelta::minutes(6 * 60 + 55),
    runs_per_request: RUNS_PER_REQUEST,
    region: None,
    credit: "NOAA NWS NCEP GEFS data processed by dynamical.org from NOAA Open Data Dissemination archives.",
    fetch: |session, model, place, runs| fetch(session, model, place, runs, &GEFS_LAYOUT),
};
const IFS_ENS: WeatherModel = WeatherModel {
    name: "ifs-ens",
    product: "ecmwf-ifs-ens-forecast-15-day-0-25-degree",
    first_run: 1_763_683_200, // 2025-11-21
    lag: TimeDelta::minutes(8 * 60 + 20),
    credit: "ECMWF IFS ENS forecast data processed by dynamical.org from ECMWF Open Data.",
    fetch: |session, model, place, runs| fetch(session, model, place, runs, &IFS_ENS_LAYOUT),
    ..GEFS
};
const AIFS_ENS: WeatherModel = WeatherModel {
    name: "aifs-ens",
    product: "ecmwf-aifs-ens-forecast",
    first_run: 1_751_414_400, // 2025-07-02
    every: TimeDelta::hours(6),
    lag: TimeDelta::minutes(7 * 60 + 15),
    credit: "ECMWF AIFS ENS forecast data processed by dynamical.org from ECMWF Open Data.",
    fetch: |session, model, place, runs| fetch(session, model, place, runs, &AIFS_ENS_LAYOUT),
    ..GEFS
};
const GFS: WeatherModel = WeatherModel {
    name: "gfs",
    product: "noaa-gfs-forecast",
    first_run: 1_619_827_200, // 2021-05-01
    every: TimeDelta::hours(6),
    lag: TimeDelta::minutes(5 * 60 + 42),
    credit: "NOAA NWS NCEP GFS data processed by dynamical.org from NOAA Open Data Dissemination archives.",
    fetch: |session, model, place, runs| fetch(session, model, place, runs, &GFS_LAYOUT),
    ..GEFS
};
const ICON_EU: WeatherModel = WeatherModel {
    name: "icon-eu",
    product: "dwd-icon-eu-forecast-5-day",
    first_run: 1_770_681_600, // 2026-02-10
    lag: TimeDelta::minutes(3 * 60 + 58),
    region: Some(Region {
        name: "Europe, from 29.5° N to 70.5° N and from 23.5° W to 62.5° E",
        contains: |Position { latitude, longitude }| {
            (29.5..=70.5).contains(&latitude) && (-23.5..=62.5).contains(&longitude)
        },
    }),
    credit: "DWD ICON-EU data processed by dynamical.org.",
    fetch: |session, model, place, runs| fetch(session, model, place, runs, &ICON_EU_LAYOUT),
    ..GFS
};
const HRRR: WeatherModel = WeatherModel {
    name: "hrrr",
    product: "noaa-hrrr-forecast-48-hour",
    // The archive's earlier runs are of version 3, and end after 36 h.
    first_run: 1_606_910_400, // 2020-12-02 12:00
    lag: TimeDelta::minutes(60 + 56),
    region: Some(Region { name: "the contiguous United States", contains: is_on_hrrr_grid }),
    credit: "NOAA NWS NCEP HRRR data processed by dynamical.org from NOAA Open Data Dissemination archives.",
    fetch: |session, model, place, runs| fetch(session, model, place, runs, &HRRR_LAYOUT),
    ..GFS
};

pub const PROVIDER: Provider = Provider {
    name: "dynamical",
    origin: "https://api.dynamical.org",
    // It allows 30 requests in 10 s.
    rate_limit: RateLimit { gap: Duration::from_millis(400), quotas: None },
    terms: "CC BY 4.0: pass the credit on. The API is a beta, fit for tens of places.",
    takes_key: false,
    models: &[GEFS, IFS_ENS, AIFS_ENS, GFS, ICON_EU, HRRR],
    network: None,
    check,
};

fn is_on_hrrr_grid(place: Position) -> bool {
    let sphere = Earth(6_371_229.0, 6_371_229.0);
    let grid = ProjectedGrid {
        projection: Projection::Conic(Cone::lambert(sphere, -97.5, [38.5, 38.5])),
        first: Position { latitude: 21.138_123, longitude: -122.719_528 },
        steps: [3000.0, 3000.0],
        columns: 1799,
        rows: 1059,
    };
    grid.nearest(place).is_some()
}

impl Layout {
    fn horizon(&self) -> u16 {
        self.steps.last().map_or(0, |&(until, _)| until)
    }

    /// Without lead 0, at which a mean has no value.
    fn leads(&self) -> impl Iterator<Item = u16> {
        (1..=self.horizon()).filter(|lead| {
            let step = self.steps.iter().find(|(until, _)| lead <= until);
            step.is_some_and(|&(_, step)| lead.is_multiple_of(step))
        })
    }

    /// The cover values that a run lacks.
    fn lacking(&self, forecasts: &[Forecast]) -> u64 {
        let lacking_at = |lead| {
            let forecast = forecasts.iter().find(|own| own.lead.hours() == lead);
            self.members.saturating_sub(forecast.map_or(0, |own| own.ensemble.values().count()))
        };
        self.leads().map(lacking_at).sum::<usize>() as u64
    }
}

fn fetch(
    session: &mut ProviderSession,
    model: &WeatherModel,
    place: Position,
    runs: &[Time],
    layout: &Layout,
) -> Result<Vec<FetchedRun>, FetchError> {
    let run = |(forecasts, dropped_values): (Vec<Forecast>, u64)| {
        let is_complete = layout.lacking(&forecasts) <= dropped_values;
        FetchedRun { start: forecasts[0].init_time, forecasts, is_complete, dropped_values }
    };
    Ok(ask(session, model, place, runs, layout)?.into_iter().map(run).collect())
}

/// For each run that has cover, its forecasts in lead order and the number of values left out.
fn ask(
    session: &mut ProviderSession,
    model: &WeatherModel,
    place: Position,
    runs: &[Time],
    layout: &Layout,
) -> Result<Vec<(Vec<Forecast>, u64)>, FetchError> {
    let (Some(&newest), Some(&oldest)) = (runs.first(), runs.last()) else { return Ok(Vec::new()) };
    let mut send = |predictors: &[&str]| {
        let variables = [&REQUIRED[..], predictors].concat();
        let query = json!({
            "dataProductId": model.product,
            "location": place,
            "variables": variables,
            "maxLeadTimeHours": layout.horizon(),
            // Both are exclusive.
            "initTimesAfter": rfc3339(oldest - TimeDelta::hours(1)),
            "initTimesBefore": rfc3339(newest + TimeDelta::hours(1)),
        });
        let request = session.request(PROVIDER.origin, "/v1/forecasts", &[]);
        session.send(request, Some(&json!({"queries": [query]})), 16)
    };
    let mut reply = send(layout.predictors)?;
    if reply.status == 422
        && NO_SUCH_VARIABLES.iter().any(|start| reply.message().starts_with(start))
    {
        // The message may be cut short, so the names are looked for in the body.
        let body = String::from_utf8_lossy(&reply.body);
        let offered =
            Vec::from_iter(layout.predictors.iter().copied().filter(|name| !body.contains(name)));
        if offered.len() < layout.predictors.len() {
            reply = send(&offered)?;
        }
    }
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
    } else if let Some(absent) = REQUIRED.iter().find(|&&name| !result.variables.contains_key(name))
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
    let half_a_day = Layout { steps: &[(12, 3)], ..GEFS_LAYOUT };
    let found = ask(session, &GEFS, target.place, &runs, &half_a_day)?;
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn regional_models_cover_their_grids_and_nothing_else() {
        for (place, latitude, longitude, expected) in [
            ("New York", 40.78, -73.88, "hrrr"),
            ("Key West", 24.56, -81.78, "hrrr"),
            ("Vancouver", 49.28, -123.12, "hrrr"),
            ("just within the north-east corner", 47.80, -61.0, "hrrr"),
            ("just beyond it", 47.88, -60.85, ""),
            ("Bermuda, within the grid's bounding box", 32.30, -64.78, ""),
            ("Havana", 23.11, -82.37, ""),
            ("Anchorage", 61.22, -149.90, ""),
            ("Bordeaux", 44.84, -0.53, "icon-eu"),
            ("Reykjavík", 64.15, -21.94, "icon-eu"),
            ("North Cape", 71.17, 25.78, ""),
            ("Tenerife", 28.29, -16.63, ""),
            ("the South Pole", -90.0, 0.0, ""),
        ] {
            let covering = PROVIDER
                .models
                .iter()
                .filter(|model| model.covers(Position { latitude, longitude }));
            let names = Vec::from_iter(covering.map(|model| model.name)).join(" ");
            assert_eq!(names, format!("gefs ifs-ens aifs-ens gfs {expected}").trim(), "{place}");
        }
    }
}
