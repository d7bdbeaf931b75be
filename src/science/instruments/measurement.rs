//! An instrument's values, and the hours that they count for.

use chrono::{DateTime, TimeDelta};
use serde::{Deserialize, Serialize};

use crate::domain::{OktaKind, Time};

/// One row of an instrument's log, or the mean of an hour's rows.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measurement {
    /// For sunlight, the end of the interval that the value is the mean of.
    #[serde(with = "chrono::serde::ts_seconds")]
    pub time: Time,
    pub kind: OktaKind,
    pub value: f64,
}

impl Measurement {
    /// Sunlight that is stamped with the start of its interval. The interval's length is not known,
    /// but any end within the same hour counts alike.
    pub fn sunlight_from(start: Time, value: f64) -> Self {
        Self { time: start + TimeDelta::seconds(1), kind: OktaKind::Sunlight, value }
    }

    /// Means of equal rows may differ in their last digits.
    pub(super) fn is_level_with(&self, other: &Self) -> bool {
        self.value as f32 == other.value as f32
    }

    /// A reading counts for the nearest full hour, and sunlight for the one that ends its hour.
    pub fn hour(&self) -> Time {
        let reach = if self.kind == OktaKind::Sunlight { 3599 } else { 1800 };
        let seconds = (self.time.timestamp() + reach).div_euclid(3600) * 3600;
        DateTime::from_timestamp(seconds, 0).unwrap_or(self.time)
    }
}

/// The mean of each kind and hour, in that order. Equal rows count once.
pub fn hourly_means(mut rows: Vec<Measurement>) -> Vec<Measurement> {
    let key = |row: &Measurement| (row.kind, row.time.timestamp());
    rows.sort_by(|a, b| key(a).cmp(&key(b)).then(a.value.total_cmp(&b.value)));
    rows.dedup_by(|a, b| key(a) == key(b) && a.value == b.value);
    let hours = rows.chunk_by(|a, b| (a.kind, a.hour()) == (b.kind, b.hour()));
    let mean = |rows: &[Measurement]| Measurement {
        time: rows[0].hour(),
        kind: rows[0].kind,
        value: rows.iter().map(|row| row.value).sum::<f64>() / rows.len() as f64,
    };
    hours.map(mean).collect()
}
