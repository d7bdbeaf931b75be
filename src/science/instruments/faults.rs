//! What looks wrong in an instrument's log: a stuck value, a reversed scale, a clock that is off.

use std::{collections::BTreeMap, f64::consts::TAU};

use chrono::{TimeDelta, Timelike};

use super::{Measurement, SensorScale, SunlightRecord};
use crate::domain::{CoverCorrelation, OktaKind, Position, Time, Window, rfc3339, sun};

const STUCK_HOURS: usize = 12;
/// A meter's value above this share of its highest is daylight.
const LIT: f64 = 0.01;
const LEAST_LIT_HOURS: usize = 24;
/// Hills shorten a day at one end, and shift its middle by less than this many hours.
const NOON_TOLERANCE: f64 = 0.8;

/// Some of one instrument's hourly means, and what they can be held against.
pub struct InstrumentLog<'a> {
    /// In time order, and of one kind.
    pub hours: &'a [Measurement],
    pub scale: Option<SensorScale>,
    pub position: Option<Position>,
    /// Forecast cloud cover, by valid time.
    pub cover: &'a BTreeMap<Time, f64>,
}

impl InstrumentLog<'_> {
    /// Sentences that go on from "at station X, ".
    pub fn warnings(&self) -> Vec<String> {
        let all = match self.hours.first().map(|hour| hour.kind) {
            Some(OktaKind::Sunlight) => {
                [self.stuck(), self.outages(), self.clock_by_the_sun(), None]
            }
            Some(_) => {
                [self.missing_scale(), self.stuck(), self.reversed(), self.clock_by_forecasts()]
            }
            None => return Vec::new(),
        };
        all.into_iter().flatten().collect()
    }

    /// For a sensor. The forecasts, if there are enough, say which end of its range is the clear one.
    pub fn suggested_scale(&self) -> Option<SensorScale> {
        let scale = SensorScale::suggested(self.hours)?;
        Some(if self.correlation(scale, 0).is_inverse() { scale.reversed() } else { scale })
    }

    fn missing_scale(&self) -> Option<String> {
        let advice = match self.scale.is_none().then(|| self.suggested_scale())? {
            Some(SensorScale { clear_at, overcast_at }) => format!(
                "the log suggests clear_at={clear_at} and overcast_at={overcast_at}, if it holds both clear and overcast hours"
            ),
            None => "a day or more of varying readings would suggest them".into(),
        };
        Some(format!(
            "the sensor's readings give no oktas until `clear_at` and `overcast_at` are set; {advice}"
        ))
    }

    fn highest(&self) -> f64 {
        self.hours.iter().map(|hour| hour.value).fold(0.0, f64::max)
    }

    fn stuck(&self) -> Option<String> {
        let dark =
            if self.hours[0].kind == OktaKind::Sunlight { LIT * self.highest() } else { f64::MIN };
        let spells =
            self.hours.chunk_by(Measurement::is_level_with).filter(|spell| spell[0].value > dark);
        let longest =
            spells.max_by_key(|spell| spell.len()).filter(|spell| spell.len() >= STUCK_HOURS)?;
        let (value, hours, start) =
            (longest[0].value as f32, longest.len(), rfc3339(longest[0].time));
        Some(format!(
            "the instrument may be stuck: it shows {value} for {hours} hours in a row, from {start}"
        ))
    }

    fn outages(&self) -> Option<String> {
        let outages = SunlightRecord::new(self.hours.to_vec(), self.position, None)
            .outages(Window::all_time());
        let (hours, first) = (outages.len(), rfc3339(*outages.first()?));
        Some(format!(
            "{hours} daylight hours, the first at {first}, are taken for outages and not learnt as cloud"
        ))
    }

    /// Of the forecasts with the readings that are stamped `late` hours after them.
    fn correlation(&self, scale: SensorScale, late: i64) -> CoverCorrelation {
        let mut correlation = CoverCorrelation::default();
        for hour in self.hours {
            if let Some(&cover) = self.cover.get(&(hour.time - TimeDelta::hours(late))) {
                correlation.add(hour.time, cover, scale.okta(hour.value));
            }
        }
        correlation
    }

    fn reversed(&self) -> Option<String> {
        self.correlation(self.scale?, 0).is_inverse().then(|| {
            "the sensor seems reversed: the more cloud is forecast, the clearer it reads; swap `clear_at` and `overcast_at`".into()
        })
    }

    fn clock_by_forecasts(&self) -> Option<String> {
        let scale = SensorScale::suggested(self.hours)?;
        let strength = |own: &CoverCorrelation| {
            Some(own.correlation().abs()).filter(|own| !own.is_nan()).unwrap_or(0.0)
        };
        let shifts = (-14..=14)
            .map(|late| (late, self.correlation(scale, late)))
            .filter(|(_, own)| own.is_clear());
        let (late, best) = shifts.max_by(|a, b| strength(&a.1).total_cmp(&strength(&b.1)))?;
        let unshifted = self.correlation(scale, 0);
        // A short log agrees best at some shift by chance.
        let margin = f64::max(0.04, 0.4 / f64::from(best.days()).sqrt());
        let is_off = late.abs() >= 2
            && 2 * unshifted.days() > best.days()
            && strength(&best) > strength(&unshifted) + margin;
        is_off.then(|| clock_warning(late, "the forecasts"))
    }

    /// The middle of the lit hours, unlike the brightest, does not move with a panel's direction.
    fn clock_by_the_sun(&self) -> Option<String> {
        let (place, least) = (self.position?, LIT * self.highest());
        let lit = Vec::from_iter(self.hours.iter().filter(|hour| hour.value > least));
        let after_noon = lit.iter().map(|hour| {
            let middle = hour.time - TimeDelta::minutes(30);
            TAU * (middle - sun::noon(place, middle)).as_seconds_f64() / 86_400.0
        });
        let (sine, cosine) =
            after_noon.fold((0.0, 0.0), |sums, angle| (sums.0 + angle.sin(), sums.1 + angle.cos()));
        let late = 24.0 * f64::atan2(sine, cosine) / TAU;
        let hours_of_day =
            lit.iter().fold(0u32, |seen, hour| seen | 1 << hour.time.hour()).count_ones();
        // Under the midnight sun, and in a log of a few hours a day, the lit hours have no telling middle.
        let can_tell = lit.len() >= LEAST_LIT_HOURS && (6..=22).contains(&hours_of_day);
        (can_tell && late.abs() > NOON_TOLERANCE).then(|| {
            clock_warning(late.round() as i64, "the sun")
                + ", its `stamp` and the station's longitude"
        })
    }
}

fn clock_warning(late: i64, against: &str) -> String {
    let direction = if late > 0 { "ahead" } else { "behind" };
    format!(
        "by {against}, the log's clock is about {} h {direction}; check its `time_zone`",
        late.abs()
    )
}
