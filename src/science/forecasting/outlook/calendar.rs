//! When the days and nights at a place begin and end.

use chrono::{DurationRound, TimeDelta};
use serde::{Deserialize, Serialize};

use super::{HALF_DAY, Period, PeriodNote, rounded};
use crate::domain::{Moon, Position, Time, Window, midnight, sun};

/// How dark a night is: the sun is below the horizon, or 6°, 12° or 18° below it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Twilight {
    Sunset,
    Civil,
    #[default]
    Nautical,
    Astronomical,
}

impl Twilight {
    pub const ALL: [Self; 4] = [Self::Sunset, Self::Civil, Self::Nautical, Self::Astronomical];

    pub fn name(self) -> &'static str {
        ["sunset", "civil", "nautical", "astronomical"][self as usize]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum PeriodKind {
    Day,
    Night,
}

impl PeriodKind {
    pub const BOTH: [Self; 2] = [Self::Day, Self::Night];

    pub fn name(self) -> &'static str {
        ["day", "night"][self as usize]
    }
}

#[derive(Clone, Copy)]
pub struct Place {
    pub position: Position,
    /// That of its clocks, which near the date line are a day away from the sun's time.
    pub utc_offset: TimeDelta,
}

impl Place {
    fn solar_offset(self) -> TimeDelta {
        TimeDelta::seconds((240.0 * self.position.longitude) as i64)
    }

    fn date_offset(self) -> TimeDelta {
        let days = (self.utc_offset - self.solar_offset()).as_seconds_f64() / 86_400.0;
        self.solar_offset() + TimeDelta::days(days.round() as i64)
    }
}

impl Period {
    /// Without end and in time order, all that are not over at `from`. They have no figures yet.
    pub(super) fn calendar(
        place: Place,
        twilight: Twilight,
        from: Time,
    ) -> impl Iterator<Item = Self> {
        let noon = move |day: i32| {
            sun::noon(
                place.position,
                midnight(from) + HALF_DAY * (2 * day + 1) - place.solar_offset(),
            )
        };
        let darkness = [sun::HORIZON, -6.0, -12.0, -18.0][twilight as usize];
        let each = (-2..).flat_map(move |day| {
            let (noon, next) = (noon(day), noon(day + 1));
            [
                (PeriodKind::Day, noon, sun::HORIZON),
                (PeriodKind::Night, noon + (next - noon) / 2, darkness),
            ]
        });
        each.filter(move |&(_, middle, _)| middle + HALF_DAY * 2 > from)
            .map(move |(kind, middle, degrees)| Self::around(place, kind, middle, degrees))
            .filter(move |period| period.end.unwrap_or(period.middle + HALF_DAY / 2) > from)
    }

    /// The time around a noon for which the sun is above `degrees`, or around a midnight for which it is below.
    fn around(place: Place, kind: PeriodKind, middle: Time, degrees: f64) -> Self {
        let is_day = kind == PeriodKind::Day;
        let exists = (sun::elevation(place.position, middle) > degrees) == is_day;
        let edges = [middle - HALF_DAY, middle + HALF_DAY]
            .map(|limit| (sun::crossing(place.position, degrees, [middle, limit]), limit));
        let [start, end] = edges.map(|(crossing, limit)| {
            crossing.unwrap_or(limit).duration_round(TimeDelta::minutes(1)).ok()
        });
        let exists = exists && start < end;
        let note = match (is_day, exists, edges.iter().all(|(crossing, _)| crossing.is_none())) {
            (true, false, _) => Some(PeriodNote::NoSunrise),
            (false, false, _) if degrees == sun::HORIZON => Some(PeriodNote::NoSunset),
            (false, false, _) => Some(PeriodNote::NotDarkEnough),
            (true, true, true) => Some(PeriodNote::PolarDay),
            (false, true, true) => Some(PeriodNote::PolarNight),
            _ => None,
        };
        Self {
            kind,
            date: (middle + place.date_offset() - HALF_DAY / 2).date_naive(),
            start: start.filter(|_| exists),
            end: end.filter(|_| exists),
            middle,
            under_way: false,
            calibrated: false,
            moon: None,
            moonless_hours: None,
            hours: 0.0,
            p_clear_throughout: None,
            p_clear_sometime: None,
            clear_hours: None,
            best_start: None,
            best_end: None,
            p_clear_best: None,
            p_clear_for_hours: None,
            step_hours: None,
            sunlight: None,
            note,
        }
    }

    /// For a night.
    pub(super) fn add_moon(&mut self, position: Position) {
        let moon = Moon::around(position, self.middle);
        let down = self.window().map(|dark| moon.time_down(self.middle, dark));
        self.moonless_hours = down.map(|time| rounded(time.as_seconds_f64() / 3600.0, 10.0));
        self.moon = Some(moon);
    }

    pub fn window(&self) -> Option<Window> {
        Some(Window { start: self.start?, end: self.end? })
    }
}
