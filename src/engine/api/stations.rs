//! Stations, and how much data they have.

use chrono::{DateTime, Utc};
use oktacast_science::{
    domain::{self, OktaKind, StationId},
    instruments::TruthSettings,
};
use serde::{Deserialize, Deserializer, Serialize};
use utoipa::ToSchema;

use super::schema;
use crate::{store, time_zones};

/// A place with forecasts or observations.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Station {
    #[schema(value_type = schema::StationId)]
    pub id: StationId,
    pub name: Option<String>,
    /// Degrees north.
    pub latitude: Option<f64>,
    /// Degrees east, −180 to 180.
    pub longitude: Option<f64>,
    /// Metres above sea level.
    pub elevation: Option<f64>,
}

impl From<domain::Station> for Station {
    fn from(station: domain::Station) -> Self {
        let domain::Station { id, name, latitude, longitude, elevation } = station;
        Self { id, name, latitude, longitude, elevation }
    }
}

/// A station, with the latest run that the source has there.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct ListedStation {
    #[serde(flatten)]
    pub station: Station,
    /// The kind of observation that it is calibrated on.
    #[schema(value_type = schema::OktaKind)]
    pub truth: OktaKind,
    /// The sensor's reading that means 0 oktas.
    pub clear_at: Option<f64>,
    /// The one that means 8 oktas.
    pub overcast_at: Option<f64>,
    /// Observations before this time are left out.
    pub train_from: Option<DateTime<Utc>>,
    /// The one that is set, or else that of its position.
    pub time_zone: Option<String>,
    pub last_run: Option<DateTime<Utc>>,
}

impl From<store::ListedStation> for ListedStation {
    fn from(value: store::ListedStation) -> Self {
        let store::ListedStation { station, truth, time_zone, last_run } = value;
        let TruthSettings { sensor_scale, train_from, .. } = truth.settings;
        let (clear_at, overcast_at) =
            sensor_scale.map(|scale| (scale.clear_at, scale.overcast_at)).unzip();
        let time_zone =
            time_zones::of(time_zone.as_deref(), station.position()).map(|zone| zone.name().into());
        Self {
            station: station.into(),
            truth: truth.kind(),
            clear_at,
            overcast_at,
            train_from,
            time_zone,
            last_run,
        }
    }
}

/// A field that is left out stays as it is, and null unsets it.
#[derive(Debug, Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct StationPatch {
    /// The kind of observation to calibrate on. Unset, it is total cloud cover with METAR in its gaps, or
    /// else the sensor, or else sunlight.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<schema::OktaKind>)]
    pub truth: Option<Option<OktaKind>>,
    /// The sensor's reading that means 0 oktas.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<f64>)]
    pub clear_at: Option<Option<f64>>,
    /// The one that means 8 oktas.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<f64>)]
    pub overcast_at: Option<Option<f64>>,
    /// A date or time. Observations before it are left out, as when an instrument was moved or replaced.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<String>, examples("2026-05-12T00:00:00Z"))]
    pub train_from: Option<Option<String>>,
    /// A name such as `Europe/Oslo`. Unset, it comes from the position.
    #[serde(default, deserialize_with = "given")]
    #[schema(value_type = Option<String>)]
    pub time_zone: Option<Option<String>>,
}

/// Tells null from a field that is left out.
fn given<'de, D: Deserializer<'de>, T: Deserialize<'de>>(field: D) -> Result<Option<T>, D::Error> {
    T::deserialize(field).map(Some)
}

/// The readings that mean 0 and 8 oktas.
#[derive(Debug, Serialize, ToSchema)]
pub struct SensorScale {
    pub clear_at: f64,
    pub overcast_at: f64,
}

#[derive(Debug, Serialize, ToSchema)]
pub struct StationData {
    /// The source's forecasts at this station.
    pub forecasts: i64,
    /// Those with an okta from 0 to 8 at their valid time.
    pub pairs: i64,
    pub first_valid_time: Option<DateTime<Utc>>,
    pub last_valid_time: Option<DateTime<Utc>>,
    /// All observations that it is calibrated on, obscured ones included.
    pub observations: i64,
    pub obscured: i64,
    /// Observations of each okta, 0 first.
    pub okta_counts: Vec<i64>,
    /// The kinds that it has observations of, used or not.
    #[schema(value_type = Vec<schema::OktaKind>)]
    pub okta_kinds: Vec<OktaKind>,
    pub models: i64,
    /// For a sensor: what its stored readings suggest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub suggested: Option<SensorScale>,
    pub warnings: Vec<String>,
}
