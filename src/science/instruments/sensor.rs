//! From a cloud sensor's readings to oktas.

use serde::{Deserialize, Serialize};

use super::Measurement;
use crate::domain::Okta;

/// Fewer hours than a day has say little about a sensor's range.
const LEAST_HOURS: usize = 24;

/// The readings that mean 0 and 8 oktas. Either may be the larger.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct SensorScale {
    pub clear_at: f64,
    pub overcast_at: f64,
}

impl SensorScale {
    pub fn new(clear_at: f64, overcast_at: f64) -> Result<Self, &'static str> {
        match overcast_at - clear_at {
            0.0 => Err("`clear_at` and `overcast_at` are equal"),
            range if !range.is_finite() => {
                Err("`clear_at` and `overcast_at` must be finite numbers")
            }
            _ => Ok(Self { clear_at, overcast_at }),
        }
    }

    pub fn of_both(clear_at: Option<f64>, overcast_at: Option<f64>) -> Result<Self, &'static str> {
        let (clear_at, overcast_at) =
            clear_at.zip(overcast_at).ok_or("`clear_at` and `overcast_at` go together")?;
        Self::new(clear_at, overcast_at)
    }

    /// The nearest okta on the straight line between the two readings.
    pub fn okta(self, reading: f64) -> Okta {
        let eighths = 8.0 * (reading - self.clear_at) / (self.overcast_at - self.clear_at);
        Okta::new(eighths.clamp(0.0, 8.0).round() as u8).unwrap_or(Okta::OVERCAST)
    }

    /// The readings that a tenth of the hours lie below and above, to three digits of their range.
    /// Cloud is taken to raise the reading, as it does in an infrared sensor.
    pub fn suggested(hours: &[Measurement]) -> Option<Self> {
        let mut readings = Vec::from_iter(hours.iter().map(|hour| hour.value));
        readings.sort_by(f64::total_cmp);
        let last = Some(readings.len()).filter(|&count| count >= LEAST_HOURS)? - 1;
        let (low, high) = (readings[last / 10], readings[last - last / 10]);
        let decimals = (2.0 - (high - low).log10().floor()).clamp(0.0, 15.0) as usize;
        let rounded = |reading: f64| format!("{reading:.decimals$}").parse().unwrap_or(reading);
        Self::new(rounded(low), rounded(high)).ok()
    }

    pub fn reversed(self) -> Self {
        Self { clear_at: self.overcast_at, overcast_at: self.clear_at }
    }
}
