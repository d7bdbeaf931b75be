use std::{fmt, str::FromStr};

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

/// Whole hours from the start of a model run to the time a forecast is for, 0 to 2400.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u16")]
pub struct LeadTime(u16);

impl LeadTime {
    pub const MAX: Self = Self(2400);

    pub fn from_hours(hours: i64) -> Result<Self, String> {
        let lead = u16::try_from(hours).ok().map(Self).filter(|lead| *lead <= Self::MAX);
        lead.ok_or_else(|| format!("a lead of {hours} h is outside 0 to {}", Self::MAX))
    }

    pub fn hours(self) -> u16 {
        self.0
    }

    pub fn duration(self) -> TimeDelta {
        TimeDelta::hours(self.0.into())
    }
}

impl FromStr for LeadTime {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::from_hours(text.trim().parse().map_err(|_| "expected a whole number of hours")?)
    }
}

impl TryFrom<u16> for LeadTime {
    type Error = String;

    fn try_from(hours: u16) -> Result<Self, String> {
        Self::from_hours(hours.into())
    }
}

impl fmt::Display for LeadTime {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} h", self.0)
    }
}
