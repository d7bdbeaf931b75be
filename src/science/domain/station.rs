use serde::{Deserialize, Serialize};

use super::StationId;

/// A place with forecasts or observations.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Station {
    pub id: StationId,
    pub name: Option<String>,
    /// Degrees north.
    pub latitude: Option<f64>,
    /// Degrees east, −180 to 180.
    pub longitude: Option<f64>,
    /// Metres above sea level.
    pub elevation: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Position {
    pub latitude: f64,
    pub longitude: f64,
}

impl Station {
    pub fn unlocated(id: StationId) -> Self {
        Self { id, name: None, latitude: None, longitude: None, elevation: None }
    }

    pub fn position(&self) -> Option<Position> {
        Some(Position { latitude: self.latitude?, longitude: self.longitude? })
    }
}

impl Position {
    /// The great-circle distance.
    pub fn kilometres_to(self, other: Self) -> f64 {
        const EARTH_RADIUS_KM: f64 = 6371.0;
        let haversine = |degrees: f64| libm::sin(degrees.to_radians() / 2.0).powi(2);
        let narrowing =
            libm::cos(self.latitude.to_radians()) * libm::cos(other.latitude.to_radians());
        let chord = haversine(self.latitude - other.latitude)
            + narrowing * haversine(self.longitude - other.longitude);
        2.0 * EARTH_RADIUS_KM * libm::asin(chord.sqrt().min(1.0))
    }
}
