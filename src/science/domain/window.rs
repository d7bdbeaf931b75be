use std::ops::RangeInclusive;

use chrono::{DateTime, Months, NaiveDate, NaiveTime, SecondsFormat, Utc};
use serde::{Deserialize, Serialize};

pub type Time = DateTime<Utc>;

/// The years that input may name. A year outside them is a typing or parsing mistake.
pub const YEARS: RangeInclusive<i32> = 1900..=2199;

pub fn check_year(year: i32) -> Result<(), String> {
    let outside = || format!("the year {year} is outside {} to {}", YEARS.start(), YEARS.end());
    YEARS.contains(&year).then_some(()).ok_or_else(outside)
}

/// Midnight UTC on the first of January.
pub fn new_year(year: i32) -> Time {
    let date = NaiveDate::from_yo_opt(year, 1).unwrap_or(NaiveDate::MAX);
    date.and_time(NaiveTime::MIN).and_utc()
}

/// The start of the UTC day.
pub fn midnight(time: Time) -> Time {
    time.date_naive().and_time(NaiveTime::MIN).and_utc()
}

pub fn rfc3339(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Secs, true)
}

/// A span of valid times that includes its start and excludes its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Window {
    pub start: DateTime<Utc>,
    pub end: DateTime<Utc>,
}

impl Window {
    pub fn years_before(end: Time, years: u32) -> Self {
        let start = end.checked_sub_months(Months::new(12 * years));
        Self { start: start.unwrap_or(Time::MIN_UTC), end }
    }

    pub fn all_time() -> Self {
        Self { start: new_year(*YEARS.start()), end: new_year(YEARS.end() + 2) }
    }

    pub fn contains(&self, time: Time) -> bool {
        self.start <= time && time < self.end
    }
}
