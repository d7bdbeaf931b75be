//! A meter's record of sunlight: its classes for training, and its unit for answers.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, PoisonError},
};

use chrono::TimeDelta;

use super::{
    Measurement,
    clear_sky::{self, ClearHour, ClearSky, Week, week_of},
    spread::{Spread, class_of},
};
use crate::domain::{Observation, OktaKind, Pmf, Position, SkyReport, Time, Window};

/// The spread within the classes is learnt from this time before a week.
const SPREAD_SPAN: TimeDelta = TimeDelta::days(365);
/// A value below this share of the peak is no light at all.
const NO_LIGHT: f64 = 0.001;
/// No cloud takes all light from an hour whose clear-sky value is this share of the peak.
const BROAD_DAYLIGHT: f64 = 0.25;
/// An inverter at its limit shows one value for hours, but never for this many.
const STUCK_HOURS: usize = 12;
/// How far an outage is followed beyond the times that are asked for.
const OUTAGE_MARGIN: TimeDelta = TimeDelta::days(2);

#[derive(Debug)]
pub struct SunlightRecord {
    hours: Vec<Measurement>,
    clear_sky: ClearSky,
    /// By the number of hours that are known.
    spreads: Mutex<HashMap<usize, Arc<Spread>>>,
}

/// What turns the nine probabilities of one hour into the meter's unit.
#[derive(Clone, Debug, PartialEq)]
pub struct SunlightScale {
    clear: ClearHour,
    spread: Arc<Spread>,
}

impl SunlightScale {
    pub fn clear_sky(&self) -> f64 {
        self.clear.value
    }

    pub fn is_night(&self) -> bool {
        self.clear.value == 0.0
    }

    pub fn mean(&self, pmf: &Pmf) -> f64 {
        self.spread.mean(self.clear, pmf)
    }

    pub fn quantile(&self, pmf: &Pmf, level: f64) -> f64 {
        self.spread.quantile(self.clear, pmf, level)
    }
}

impl SunlightRecord {
    /// How long a value goes on shaping the clear-sky curve, in a record without gaps.
    pub const MEMORY: TimeDelta = TimeDelta::days(clear_sky::REMEMBERED_DAYS as i64);

    /// `hours` are hourly means, in time order.
    pub fn new(
        mut hours: Vec<Measurement>,
        position: Option<Position>,
        train_from: Option<Time>,
    ) -> Self {
        hours.retain(|hour| Some(hour.time) >= train_from);
        Self { clear_sky: ClearSky::new(&hours, position), hours, spreads: Mutex::default() }
    }

    /// About how much memory it takes, with what it has learnt for a few weeks.
    pub fn bytes(&self) -> usize {
        32_000 + 40 * self.hours.len()
    }

    /// The mean over the hour that ends at `time`.
    pub fn value(&self, time: Time) -> Option<f64> {
        let found = self.hours.binary_search_by_key(&time, |hour| hour.time);
        found.ok().map(|at| self.hours[at].value.max(0.0))
    }

    /// For a forecast of that start and valid time. `None` while the record is too short.
    pub fn scale(&self, init_time: Time, valid_time: Time) -> Option<SunlightScale> {
        let as_of = week_of(init_time);
        Some(SunlightScale {
            clear: self.clear_sky.at(valid_time, as_of)?,
            spread: self.spread(as_of),
        })
    }

    /// The clear-sky value as a share of the peak, which is zero at night.
    pub(crate) fn brightness(&self, init_time: Time, valid_time: Time) -> Option<f64> {
        let clear = self.clear_sky.at(valid_time, week_of(init_time))?;
        Some(clear.value / clear.peak)
    }

    /// What level ground gets under a clear sky, if the position is known, in kW/m².
    pub(crate) fn level_irradiance(&self, time: Time) -> Option<f64> {
        Some(clear_sky::level_irradiance(self.clear_sky.position()?, time))
    }

    /// Whether the hour that ends at `time` is dark, for its classes.
    pub fn is_night(&self, time: Time) -> bool {
        self.brightness(time, time) == Some(0.0)
    }

    /// The earliest time whose class can depend on the values from `time` on.
    pub fn first_affected_by(&self, time: Time) -> Time {
        match self.clear_sky.is_settled_by(time) {
            true => time - OUTAGE_MARGIN,
            false => Window::all_time().start,
        }
    }

    /// The daylight hours in `window` that are left out as outages.
    pub(super) fn outages(&self, window: Window) -> Vec<Time> {
        let sound = self.observations(window);
        let times = self.hours[self.before(window.start)..self.before(window.end)]
            .iter()
            .map(|hour| hour.time);
        let is_sound =
            |time: &Time| sound.binary_search_by_key(time, |seen| seen.valid_time).is_ok();
        times.filter(|time| self.brightness(*time, *time) > Some(0.0) && !is_sound(time)).collect()
    }

    /// The classes of the hours in `window`, but for nights and outages.
    pub fn observations(&self, window: Window) -> Vec<Observation> {
        let classes = self.daylight(window).map(|(hour, clear)| Observation {
            valid_time: hour.time,
            report: SkyReport::Okta(class_of(hour.value / clear.value)),
            kind: OktaKind::Sunlight,
        });
        classes.collect()
    }

    fn before(&self, time: Time) -> usize {
        self.hours.partition_point(|hour| hour.time < time)
    }

    fn daylight(&self, window: Window) -> impl Iterator<Item = (Measurement, ClearHour)> {
        let start = window.start.checked_sub_signed(OUTAGE_MARGIN).unwrap_or(window.start);
        let end = window.end.checked_add_signed(OUTAGE_MARGIN).unwrap_or(window.end);
        let hours = self.hours[self.before(start)..self.before(end.max(start))].iter();
        let hours = hours
            .filter_map(|&hour| Some((hour, self.clear_sky.at(hour.time, week_of(hour.time))?)));
        let is_wanted = move |(hour, clear): &(Measurement, ClearHour)| {
            clear.value > 0.0 && window.contains(hour.time)
        };
        without_outages(&Vec::from_iter(hours)).into_iter().filter(is_wanted)
    }

    fn spread(&self, as_of: Week) -> Arc<Spread> {
        let known = self.before(clear_sky::start_of(as_of));
        let learn = || {
            let end = self.hours[..known].last().map_or_else(Time::default, |hour| hour.time);
            let hours = self.daylight(Window { start: end - SPREAD_SPAN, end });
            Arc::new(Spread::new(hours.map(|(hour, clear)| (clear, hour.value))))
        };
        let mut spreads = self.spreads.lock().unwrap_or_else(PoisonError::into_inner);
        spreads.entry(known).or_insert_with(learn).clone()
    }
}

/// Leaves out each spell of darkness that reaches into broad daylight, and each of one stuck value.
fn without_outages(hours: &[(Measurement, ClearHour)]) -> Vec<(Measurement, ClearHour)> {
    let is_dark = |(hour, clear): &(Measurement, ClearHour)| hour.value < NO_LIGHT * clear.peak;
    let spells = hours.chunk_by(|a, b| a.0.is_level_with(&b.0) || (is_dark(a) && is_dark(b)));
    let sound = spells.filter(|spell| match is_dark(&spell[0]) {
        true => spell.iter().all(|(_, clear)| clear.value < BROAD_DAYLIGHT * clear.peak),
        false => spell.len() < STUCK_HOURS,
    });
    sound.flatten().copied().collect()
}
