use chrono::{Datelike, Months};
use serde::{Deserialize, Serialize};

use super::{Time, new_year};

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

    /// The start of the first season that begins after `time`.
    pub(crate) fn next_start(time: Time) -> Time {
        let months = [3, 9, 15].into_iter().find(|&months| months > time.month0()).unwrap_or(15);
        new_year(time.year()).checked_add_months(Months::new(months)).unwrap_or(Time::MAX_UTC)
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::AprilToSeptember => "apr-sep",
            Self::OctoberToMarch => "oct-mar",
        }
    }
}
