use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::domain::{Forecast, Observation, SkyReport, Station, StationId, rfc3339};

/// What an upload is meant to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Subject {
    /// Forecasts, each with its observation if there is one.
    Pairs,
    Forecasts,
    Observations,
    Stations,
    /// Whatever the columns say.
    Anything,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Record {
    Forecast(StationId, Forecast, Option<SkyReport>),
    Observation(StationId, Observation),
    Station(Station),
}

/// Where a record stood: a file of the upload, and a line, array position or message in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Place {
    pub file: u32,
    pub row: u32,
}

impl Record {
    pub fn station(&self) -> &StationId {
        match self {
            Self::Forecast(station, ..) | Self::Observation(station, _) => station,
            Self::Station(station) => &station.id,
        }
    }

    pub fn observation(&self) -> Option<Observation> {
        match self {
            Self::Forecast(_, forecast, report) => {
                Some(Observation { valid_time: forecast.valid_time(), report: (*report)? })
            }
            Self::Observation(_, observation) => Some(*observation),
            Self::Station(_) => None,
        }
    }

    /// The record in the JSON fields that uploads use.
    pub fn to_json(&self) -> Value {
        // Through its shortest decimal, so that 0.1 does not show as 0.10000000149.
        let number = |value: f32| value.to_string().parse::<f64>().ok();
        match self {
            Self::Station(station) => json!(station),
            Self::Observation(station, observation) => json!({
                "station": station,
                "valid_time": rfc3339(observation.valid_time),
                "okta": observation.report,
            }),
            Self::Forecast(station, forecast, report) => json!({
                "station": station,
                "init_time": rfc3339(forecast.init_time),
                "lead_hours": forecast.lead,
                "hres": forecast.ensemble.hres().and_then(number),
                "ctrl": forecast.ensemble.ctrl().and_then(number),
                "ens": Value::from_iter(forecast.ensemble.member_slots().iter().map(|&m| number(m))),
                "precip": forecast.precip.and_then(number),
                "predictors": Value::from_iter(
                    forecast.predictors.iter().map(|(name, value)| (name.as_ref(), number(value))),
                ),
                "okta": report,
            }),
        }
    }
}
