use chrono::Datelike;
use serde::{Deserialize, Serialize};

use super::Time;

/// A half of the year, named by its months so that the name holds in both hemispheres.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Season {
    #[serde(rename = "apr-sep")]
    AprilToSeptember,
    #[serde(rename = "oct-mar")]
    OctoberToMarch,
}

impl Season {
    pub const BOTH: [Self; 2] = [Self::AprilToSeptember, Self::OctoberToMarch];

    pub fn of(time: Time) -> Self {
        if (4..=9).contains(&time.month()) { Self::AprilToSeptember } else { Self::OctoberToMarch }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::AprilToSeptember => "apr-sep",
            Self::OctoberToMarch => "oct-mar",
        }
    }
}
