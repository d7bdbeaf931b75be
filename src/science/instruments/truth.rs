//! Which of a station's observations it is calibrated on.

use std::sync::Arc;

use super::{Measurement, SensorScale, SunlightRecord};
use crate::domain::{Observation, OktaKind, OktaKinds, Position, SkyReport, Time};

/// The station's own instrument, if it is calibrated on one.
#[derive(Clone, Debug, Default)]
pub enum Instrument {
    #[default]
    None,
    Sensor,
    Sunlight(Arc<SunlightRecord>),
}

impl Instrument {
    pub fn kind(&self) -> Option<OktaKind> {
        match self {
            Self::None => None,
            Self::Sensor => Some(OktaKind::Sensor),
            Self::Sunlight(_) => Some(OktaKind::Sunlight),
        }
    }

    pub fn sunlight(&self) -> Option<&SunlightRecord> {
        if let Self::Sunlight(record) = self { Some(record) } else { None }
    }
}

/// What a user has set for a station.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct TruthSettings {
    pub truth: Option<OktaKind>,
    pub sensor_scale: Option<SensorScale>,
    /// Earlier observations are left out.
    pub train_from: Option<Time>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Truth {
    pub settings: TruthSettings,
    /// The kinds that the station has observations of.
    pub held: OktaKinds,
}

impl Truth {
    /// The one that is set, or else the first that the station has.
    pub fn kind(&self) -> OktaKind {
        self.settings.truth.or(self.held.iter().next()).unwrap_or_default()
    }

    /// The kinds in use. Unless one is set, METAR fills the hours that lack total cloud cover.
    pub fn used(&self) -> OktaKinds {
        let fills_gaps = |kind| kind == OktaKind::Metar && self.settings.truth.is_none();
        self.held.iter().filter(|&kind| kind == self.kind() || fills_gaps(kind)).collect()
    }

    /// The instrument that it is calibrated on, or else the first that it has.
    pub fn own_instrument(&self) -> Option<OktaKind> {
        self.settings.truth.into_iter().chain(self.held.iter()).find(|kind| kind.is_instrument())
    }

    pub fn lacks_sensor_scale(&self) -> bool {
        self.kind() == OktaKind::Sensor && self.settings.sensor_scale.is_none()
    }

    /// Whether both give the same classes.
    pub fn reads_like(&self, other: &Self) -> bool {
        let reading = |truth: &Self| {
            let scale = truth.settings.sensor_scale.filter(|_| truth.kind() == OktaKind::Sensor);
            (truth.kind(), truth.used(), scale, truth.settings.train_from)
        };
        reading(self) == reading(other)
    }

    /// `sunlight` holds the station's hourly means, and is read only if they are its truth.
    pub fn instrument(&self, sunlight: Vec<Measurement>, position: Option<Position>) -> Instrument {
        match self.kind() {
            OktaKind::Total | OktaKind::Metar => Instrument::None,
            OktaKind::Sensor => Instrument::Sensor,
            OktaKind::Sunlight => {
                let record = SunlightRecord::new(sunlight, position, self.settings.train_from);
                Instrument::Sunlight(Arc::new(record))
            }
        }
    }

    /// The okta of an hour that has a report, a sensor's reading or both.
    pub fn report(&self, stored: Option<SkyReport>, reading: Option<f64>) -> Option<SkyReport> {
        let scaled = reading.zip(self.settings.sensor_scale);
        scaled.map(|(reading, scale)| SkyReport::Okta(scale.okta(reading))).or(stored)
    }

    /// Leaves the observations that count, one for each time, in time order.
    pub fn select(&self, mut observations: Vec<Observation>) -> Vec<Observation> {
        let used = self.used();
        observations.retain(|seen| {
            used.has(seen.kind) && Some(seen.valid_time) >= self.settings.train_from
        });
        observations.sort_by_key(|seen| (seen.valid_time, seen.kind));
        observations.dedup_by_key(|seen| seen.valid_time);
        observations
    }
}
