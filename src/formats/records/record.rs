use oktacast_science::{
    domain::{Forecast, Observation, OktaKind, SkyReport, Station, StationId, rfc3339},
    instruments::Measurement,
};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

/// What an upload is meant to hold.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Subject {
    /// Forecasts, each with its observation if there is one.
    Pairs,
    Forecasts,
    Observations,
    Stations,
    /// Whatever the columns say.
    Anything,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Record {
    Forecast(StationId, Forecast, Option<Observation>),
    Observation(StationId, Observation, Option<Rank>),
    Station(Station),
    Measurement(StationId, Measurement),
}

/// How good a report is for its hour: higher for a correction, and for one nearer the hour.
pub type Rank = i16;

/// Where a record stood: a file of the upload, and a line, array position or message in it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RowLocation {
    pub file: u32,
    pub row: u32,
}

impl Record {
    pub fn pair(
        station: StationId,
        forecast: Forecast,
        seen: Option<(SkyReport, OktaKind)>,
    ) -> Self {
        let valid_time = forecast.valid_time();
        Self::Forecast(
            station,
            forecast,
            seen.map(|(report, kind)| Observation { valid_time, report, kind }),
        )
    }

    pub fn rank(&self) -> Option<Rank> {
        if let Self::Observation(.., rank) = self { *rank } else { None }
    }

    pub fn station(&self) -> &StationId {
        match self {
            Self::Forecast(station, ..)
            | Self::Observation(station, ..)
            | Self::Measurement(station, _) => station,
            Self::Station(station) => &station.id,
        }
    }

    pub fn observation(&self) -> Option<Observation> {
        match self {
            Self::Forecast(.., observation) => *observation,
            Self::Observation(_, observation, _) => Some(*observation),
            Self::Station(_) | Self::Measurement(..) => None,
        }
    }

    pub fn measurement(&self) -> Option<Measurement> {
        if let Self::Measurement(_, measurement) = self { Some(*measurement) } else { None }
    }

    /// That of its observation or its measurement.
    pub fn kind(&self) -> Option<OktaKind> {
        self.observation().map(|seen| seen.kind).or(self.measurement().map(|own| own.kind))
    }

    /// The record in the JSON fields that uploads use.
    pub fn to_json(&self) -> Value {
        // Through its shortest decimal, so that 0.1 does not show as 0.10000000149.
        let number = |value: f32| value.to_string().parse::<f64>().ok();
        let mut fields = match self {
            Self::Station(station) => json!(station),
            Self::Measurement(station, Measurement { time, kind, value }) => {
                let column = if *kind == OktaKind::Sunlight { "sunlight" } else { "reading" };
                json!({ "station": station, "valid_time": rfc3339(*time), column: value })
            }
            Self::Observation(station, observation, _) => json!({
                "station": station,
                "valid_time": rfc3339(observation.valid_time),
                "okta": observation.report,
            }),
            Self::Forecast(station, forecast, seen) => json!({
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
                "okta": seen.map(|seen| seen.report),
            }),
        };
        if let Some(seen) = self.observation().filter(|seen| seen.kind != OktaKind::Total) {
            fields["okta_kind"] = json!(seen.kind);
        }
        fields
    }
}
