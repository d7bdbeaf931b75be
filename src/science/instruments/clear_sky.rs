//! What a meter shows under a clear sky, learnt from its own record.
//!
//! At one hour of the day, the brightest of the days on which the sun stood at about the same place
//! were clear. That holds for any unit, tilt and shading. The curve is learnt anew each week from
//! the days before, so that a forecast never uses what came after it and old classes never move.

use std::{
    collections::HashMap,
    sync::{Mutex, OnceLock, PoisonError},
};

use chrono::{DateTime, TimeDelta};

use super::Measurement;
use crate::domain::{Position, Time, sun};

/// A week's curve rests on up to this many days before it.
pub const REMEMBERED_DAYS: usize = 750;
/// The first weeks of a record have too few days before them, and use this many from its start.
const FIRST_DAYS: usize = 21;
const LEAST_DAYS: usize = 3;
const SIMILAR_DAYS: usize = 30;
const CLEAR_LEVEL: f64 = 0.9;
/// Panels age and trees grow, so a year of age counts like this many degrees between two suns.
const DEGREES_PER_YEAR: f64 = 4.0;
/// Added to the reference curve, so that ratios to it stay bounded at dawn and dusk.
const TWILIGHT: f32 = 0.03;
/// An hour whose clear-sky value is below this share of the peak is night.
const NIGHT: f64 = 0.005;
/// With the sun this far down in the middle of an hour, all of it is dark, in degrees.
const DARK_ELEVATION: f64 = -12.0;
/// On a day that stays below this share of the peak, the plant or the meter was off.
const DEAD_DAY: f32 = 0.02;

/// Weeks from Monday, 00 UTC.
pub type Week = i64;

pub fn week_of(time: Time) -> Week {
    (day_of(time) + 3).div_euclid(7)
}

fn day_of(time: Time) -> i64 {
    time.timestamp().div_euclid(86_400)
}

fn hour_of(time: Time) -> usize {
    (time.timestamp().rem_euclid(86_400) / 3600) as usize
}

fn time_of(day: i64, hour: usize) -> Time {
    DateTime::from_timestamp(day * 86_400 + hour as i64 * 3600, 0).unwrap_or_default()
}

pub fn start_of(week: Week) -> Time {
    time_of(7 * week - 3, 0)
}

/// Haurwitz's clear-sky irradiance on level ground over the hour that ends at `time`, in kW/m².
pub fn level_irradiance(place: Position, time: Time) -> f64 {
    let at = |minutes| match sun::elevation(place, time - TimeDelta::minutes(minutes)) {
        ..=0.0 => 0.0,
        degrees => {
            let height = libm::sin(degrees.to_radians());
            1.098 * height * libm::exp(-0.059 / height)
        }
    };
    (at(10) + at(30) + at(50)) / 3.0
}

/// One UTC day of the record.
#[derive(Debug)]
struct Day {
    number: i64,
    /// NaN where there is none.
    values: [f32; 24],
    highest: f32,
    subsolar_point: Position,
    references: OnceLock<[f32; 24]>,
}

/// One week's clear-sky values as multiples of the reference curve, by UTC hour.
#[derive(Clone, Copy, Debug)]
struct Curve {
    ratios: [f32; 24],
    peak: f32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ClearHour {
    /// Zero at night.
    pub value: f64,
    /// What the meter shows in the brightest hours of the year.
    pub peak: f64,
}

#[derive(Debug)]
pub struct ClearSky {
    position: Option<Position>,
    /// Those on which the value changed, in time order.
    days: Vec<Day>,
    /// By the number of days that are known, and the week that the curve is for.
    curves: Mutex<HashMap<(usize, Week), Option<Curve>>>,
}

impl ClearSky {
    /// `hours` are in time order.
    pub fn new(hours: &[Measurement], position: Option<Position>) -> Self {
        let days = hours.chunk_by(|a, b| day_of(a.time) == day_of(b.time)).filter_map(|hours| {
            let (number, mut values) = (day_of(hours[0].time), [f32::NAN; 24]);
            hours.iter().for_each(|hour| values[hour_of(hour.time)] = hour.value.max(0.0) as f32);
            let highest = values.into_iter().fold(0.0, f32::max);
            let is_stuck = hours.len() > 1 && hours.iter().all(|own| own.is_level_with(&hours[0]));
            (highest > 0.0 && !is_stuck).then(|| Day {
                number,
                values,
                highest,
                subsolar_point: sun::subsolar_point(time_of(number, 12)),
                references: OnceLock::new(),
            })
        });
        Self { position, days: days.collect(), curves: Mutex::default() }
    }

    pub fn position(&self) -> Option<Position> {
        self.position
    }

    /// Whether the days before `time` are enough for the curve of the record's first weeks.
    pub fn is_settled_by(&self, time: Time) -> bool {
        self.days.get(FIRST_DAYS).is_some_and(|day| day.number < day_of(time))
    }

    /// For the hour that ends at `time`, as it was known in the week `as_of`. `None` if the record
    /// is too short.
    pub fn at(&self, time: Time, as_of: Week) -> Option<ClearHour> {
        let known = self.days.partition_point(|day| day.number < day_of(start_of(as_of)));
        let (known, week) = (known.max(FIRST_DAYS).min(self.days.len()), week_of(time));
        let mut curves = self.curves.lock().unwrap_or_else(PoisonError::into_inner);
        // A long-lived record is asked about any dates that clients send.
        if curves.len() > 10_000 {
            curves.clear();
        }
        let Curve { ratios, peak } =
            (*curves.entry((known, week)).or_insert_with(|| self.learn(known, week)))?;
        drop(curves);
        let (value, peak) = (f64::from(ratios[hour_of(time)] * self.reference(time)), peak.into());
        let middle = time - TimeDelta::minutes(30);
        let is_dark = |place| sun::elevation(place, middle) < DARK_ELEVATION;
        let is_night = value < NIGHT * peak || self.position.is_some_and(is_dark);
        Some(ClearHour { value: if is_night { 0.0 } else { value }, peak })
    }

    /// It carries values from one day to a similar one. Without a position it is flat.
    fn reference(&self, time: Time) -> f32 {
        self.position.map_or(0.0, |place| level_irradiance(place, time) as f32) + TWILIGHT
    }

    fn learn(&self, known: usize, week: Week) -> Option<Curve> {
        let days = &self.days[known.saturating_sub(REMEMBERED_DAYS)..known];
        let peak = quantile(days.iter().map(|day| day.highest).collect(), 0.95)?;
        let (thursday, newest) = (7 * week, days.last()?.number);
        let wanted = sun::subsolar_point(time_of(thursday, 12));
        let distance = |day: &Day| {
            let Position { latitude, longitude } = day.subsolar_point;
            let years = (newest - day.number) as f64 / 365.0;
            libm::hypot(latitude - wanted.latitude, longitude - wanted.longitude)
                + DEGREES_PER_YEAR * years
        };
        let alive = days.iter().filter(|day| day.highest > DEAD_DAY * peak);
        let mut similar = Vec::from_iter(alive.map(|day| (distance(day), day)));
        similar.sort_by(|a, b| a.0.total_cmp(&b.0));
        let similar = Vec::from_iter(similar.into_iter().map(|(_, day)| day));

        let learnt: [_; 24] = std::array::from_fn(|hour| self.ratio(&similar, thursday, hour));
        // An hour that no similar day had in daylight is like the nearest one that is lit.
        let nearest = |hour: usize| {
            let mut around = (1..=12).flat_map(|step| [hour + step, hour + 24 - step]);
            around.find_map(|other| learnt[other % 24].filter(|&ratio| ratio > 0.0))
        };
        let mut ratios = [0.0; 24];
        for (hour, ratio) in ratios.iter_mut().enumerate() {
            *ratio = learnt[hour].or_else(|| nearest(hour))?;
        }
        Some(Curve { ratios, peak })
    }

    fn ratio(&self, similar: &[&Day], day: i64, hour: usize) -> Option<f32> {
        let wanted = self.reference(time_of(day, hour));
        let ratios = similar.iter().filter_map(|day| {
            let all = || std::array::from_fn(|hour| self.reference(time_of(day.number, hour)));
            let (value, reference) = (day.values[hour], day.references.get_or_init(all)[hour]);
            // Many meters log nothing in the dark.
            let value = if value.is_nan() && reference <= TWILIGHT { 0.0 } else { value };
            (!value.is_nan() && reference > 0.4 * wanted).then_some(value / reference)
        });
        let ratios = Vec::from_iter(ratios.take(SIMILAR_DAYS));
        quantile(Some(ratios).filter(|ratios| ratios.len() >= LEAST_DAYS)?, CLEAR_LEVEL)
    }
}

fn quantile(mut values: Vec<f32>, level: f64) -> Option<f32> {
    values.sort_by(f32::total_cmp);
    (!values.is_empty()).then(|| interpolated(&values, level) as f32)
}

/// The quantile of values that are in order, of which there is at least one.
pub fn interpolated(sorted: &[f32], level: f64) -> f64 {
    let place = level.clamp(0.0, 1.0) * (sorted.len() - 1) as f64;
    let [below, above] = [place.floor(), place.ceil()].map(|at| f64::from(sorted[at as usize]));
    below + place.fract() * (above - below)
}
