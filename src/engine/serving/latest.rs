//! What "now" and "the latest run" mean.

use std::str::FromStr;

use chrono::{TimeDelta, Utc};
use oktacast_formats::parse_time;
use oktacast_science::{domain::Time, forecasting::Note};
use serde::Deserialize;
use utoipa::ToSchema;

const STALE: TimeDelta = TimeDelta::hours(48);

/// A time, or `now`.
#[derive(Clone, Copy, Debug, Deserialize, ToSchema)]
#[serde(try_from = "String")]
#[schema(value_type = String, examples("now", "2026-03-01T18:00:00Z"))]
pub struct AsOf(pub Time);

impl FromStr for AsOf {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let time = if text.eq_ignore_ascii_case("now") { Ok(Utc::now()) } else { parse_time(text) };
        time.map(Self).map_err(|fault| {
            format!("{}; give `now`, or a time like 2026-03-01T18:00Z", fault.cause)
        })
    }
}

impl TryFrom<String> for AsOf {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// For a station's latest run, if that is not a current one.
pub fn note_on_age(init_time: Time, now: Time) -> Option<Note> {
    match now - init_time {
        age if age >= STALE => Some(Note::StaleRun { days: age.num_days() }),
        age if age < TimeDelta::zero() => Some(Note::FutureRun),
        _ => None,
    }
}
