//! Stations, and how much data they have.

use chrono::{DateTime, Utc};
use oktacast_science::domain::{self, OKTAS, OktaKind, StationId};
use serde::Serialize;
use utoipa::ToSchema;

use super::schema;
use crate::store;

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
    pub last_run: Option<DateTime<Utc>>,
}

impl From<store::ListedStation> for ListedStation {
    fn from(value: store::ListedStation) -> Self {
        let store::ListedStation { station, last_run, .. } = value;
        Self { station: station.into(), last_run }
    }
}

/// Fewer observations than this can miss whole classes by the weather alone.
const ENOUGH_TO_JUDGE: i64 = 100;

#[derive(Debug, Serialize, ToSchema)]
pub struct StationData {
    /// The source's forecasts at this station.
    pub forecasts: i64,
    /// Those with an okta from 0 to 8 at their valid time.
    pub pairs: i64,
    pub first_valid_time: Option<DateTime<Utc>>,
    pub last_valid_time: Option<DateTime<Utc>>,
    /// All observations, obscured ones included.
    pub observations: i64,
    pub obscured: i64,
    /// Observations of each okta, 0 first.
    pub okta_counts: Vec<i64>,
    /// The kinds of its observations.
    #[schema(value_type = Vec<schema::OktaKind>)]
    pub okta_kinds: Vec<OktaKind>,
    pub models: i64,
    pub warnings: Vec<String>,
}

impl StationData {
    pub fn new(entry: &store::StationEntry, counts: store::StationCounts) -> Self {
        let store::StationCounts { forecasts, pairs, active_models, observations, kinds } = counts;
        let (first_valid_time, last_valid_time) = entry.span.unzip();
        let warnings =
            [selective_reporting(&observations[..OKTAS]), kinds.caveat("what is learnt here")];
        Self {
            forecasts,
            pairs,
            first_valid_time,
            last_valid_time,
            observations: observations.iter().sum(),
            obscured: observations[OKTAS],
            okta_counts: observations[..OKTAS].to_vec(),
            okta_kinds: kinds.iter().collect(),
            models: active_models,
            warnings: warnings.into_iter().flatten().collect(),
        }
    }
}

fn selective_reporting(counts: &[i64]) -> Option<String> {
    let (total, below_six) = (counts.iter().sum::<i64>(), counts[..6].iter().sum::<i64>());
    (total >= ENOUGH_TO_JUDGE && 50 * below_six < total).then(|| {
        format!(
            "the observations look selective: {below_six} of {total} are below 6 oktas; if clearer \
             skies go unreported, models trained here will forecast too much cloud"
        )
    })
}
