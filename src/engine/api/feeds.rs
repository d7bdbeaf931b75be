//! The parts of a feed's status: its observer, its gaps and its credits.

use chrono::{DateTime, NaiveDate, Utc};
use oktacast_science::domain::OktaKind;
use serde::Serialize;
use utoipa::ToSchema;

use super::{convert_all, schema};
use crate::providers::{self, observer};

/// A station that observes cloud, as seen from a place. For the place's own instrument, the provider
/// and the id are `own`.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Observer {
    pub provider: String,
    pub id: String,
    pub name: Option<String>,
    #[schema(value_type = schema::OktaKind)]
    pub okta_kind: OktaKind,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
    /// Metres above sea level.
    pub elevation: Option<f64>,
    pub distance_km: Option<f64>,
    /// How much higher than the place it is. Null unless the place's elevation was given.
    pub higher_m: Option<f64>,
    pub record_since: Option<NaiveDate>,
    /// Why it is no good choice, if it is not.
    pub flaw: Option<String>,
}

impl From<observer::Observer> for Observer {
    fn from(observer: observer::Observer) -> Self {
        let observer::Observer {
            provider,
            id,
            name,
            okta_kind,
            latitude,
            longitude,
            elevation,
            distance_km,
            higher_m,
            record_since,
            flaw,
        } = observer;
        Self {
            provider,
            id,
            name,
            okta_kind,
            latitude,
            longitude,
            elevation,
            distance_km,
            higher_m,
            record_since,
            flaw,
        }
    }
}

impl Observer {
    pub fn is_own(&self) -> bool {
        self.provider == observer::Observer::OWN
    }

    /// Such as `LFBD (Bordeaux), 13 km away and 20 m higher`.
    pub fn describe(&self) -> String {
        if self.is_own() {
            return "its own instrument".into();
        }
        let name = self.name.as_ref().map(|name| format!(" ({name})"));
        let away = self.distance_km.map(|km| format!(", {km:.0} km away"));
        let height = match (self.higher_m, self.elevation) {
            (Some(higher), _) => Some(format!(
                " and {:.0} m {}",
                higher.abs(),
                if higher < 0.0 { "lower" } else { "higher" }
            )),
            (None, elevation) => {
                elevation.map(|metres| format!(" at an elevation of {metres:.0} m"))
            }
        };
        [Some(self.id.clone()), name, away, height].into_iter().flatten().collect()
    }
}

#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Choice)]
pub struct ObserverChoice {
    /// The station that the place's forecasts are calibrated on.
    pub observer: Observer,
    /// The other stations nearby, the nearest first.
    pub runners_up: Vec<Observer>,
    pub warnings: Vec<String>,
}

impl From<observer::ObserverChoice> for ObserverChoice {
    fn from(choice: observer::ObserverChoice) -> Self {
        let observer::ObserverChoice { observer, runners_up, warnings } = choice;
        Self { observer: observer.into(), runners_up: convert_all(runners_up), warnings }
    }
}

/// A stretch that the provider does not have, or would not give. It is asked for again, at least weekly.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Gap {
    pub from: DateTime<Utc>,
    pub until: DateTime<Utc>,
    pub refused: bool,
}

impl From<providers::Gap> for Gap {
    fn from(gap: providers::Gap) -> Self {
        let providers::Gap { from, until, refused } = gap;
        Self { from, until, refused }
    }
}

/// Whose data these are, and what may be done with them.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Credit {
    pub provider: &'static str,
    pub credit: &'static str,
    pub terms: &'static str,
}

impl From<providers::Credit> for Credit {
    fn from(value: providers::Credit) -> Self {
        let providers::Credit { provider, credit, terms } = value;
        Self { provider, credit, terms }
    }
}
