//! The coming days and nights at a place, and the chance that each is clear.

mod cells;
mod spells;

use chrono::{DateTime, DurationRound, NaiveDate, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use self::{cells::Cell, spells::ClearSpells};
use super::{OktaRange, Prediction};
use crate::{
    domain::{Ensemble, Observation, Position, Time, Window, sun},
    methods::temporal::{Dependence, ScenarioSampler},
};

const HALF_DAY: TimeDelta = TimeDelta::hours(12);
const HOUR: TimeDelta = TimeDelta::hours(1);
const MAX_DAYS: i32 = 16;
const DRAWS: usize = 2000;
/// The best window is the longest that keeps this share of the best hour's chance.
const WINDOW_KEEPS: f64 = 0.8;
/// With a lower chance there is no window worth naming.
const WINDOW_NEEDS: f64 = 0.1;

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

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum PeriodKind {
    Day,
    Night,
}

/// What is unusual about a period, or why it has no figures.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum PeriodNote {
    #[error("the sun does not rise")]
    NoSunrise,
    #[error("the sun does not set")]
    NoSunset,
    #[error("it does not get that dark")]
    NotDarkEnough,
    #[error("the sun does not set, so this is from midnight to midnight")]
    PolarDay,
    #[error("it stays dark, so this is from noon to noon")]
    PolarNight,
    #[error("the run's leads begin too late for it")]
    RunBeginsLate,
    #[error("the run ends before it does")]
    RunEndsEarly,
    #[error("the run's leads are more than 6 hours apart, which is too far to tell")]
    LeadsTooFarApart,
}

/// One day or night. Where the question has no answer, the figures are null and `note` says why.
#[derive(Clone, Debug)]
pub struct Period {
    pub kind: PeriodKind,
    /// The station's solar date. A night has that of its evening.
    pub date: NaiveDate,
    /// Null for a day on which the sun does not rise, or a night that does not get dark.
    pub start: Option<DateTime<Utc>>,
    pub end: Option<DateTime<Utc>>,
    /// It has begun, and the figures are for what is left of it.
    pub under_way: bool,
    /// The hours that the figures are for.
    pub hours: f64,
    /// The chance that it is clear at every hour within it.
    pub p_clear_throughout: Option<f64>,
    /// The chance that it is at one or more of them.
    pub p_clear_sometime: Option<f64>,
    /// The expected number of clear hours.
    pub clear_hours: Option<f64>,
    /// The longest stretch whose chance of being clear is near that of the best single time.
    pub best_start: Option<DateTime<Utc>>,
    pub best_end: Option<DateTime<Utc>>,
    pub p_clear_best: Option<f64>,
    /// The chance of as many clear hours in a row as were asked about.
    pub p_clear_for_hours: Option<f64>,
    /// The longest step between the leads that the figures rest on.
    pub step_hours: Option<i64>,
    pub note: Option<PeriodNote>,
}

/// What a user wants to know of each period.
#[derive(Clone, Copy)]
pub struct OutlookSettings {
    pub twilight: Twilight,
    pub clear: OktaRange,
    pub clear_for_hours: Option<u8>,
}

fn rounded(value: f64, steps: f64) -> f64 {
    (value * steps).round() / steps
}

fn hours(window: Window) -> f64 {
    (window.end - window.start).as_seconds_f64() / 3600.0
}

/// The number of times that the clock strikes within it.
fn whole_hours(window: Window) -> usize {
    let ceiling = |time: Time| (time.timestamp() + 3599).div_euclid(3600);
    (ceiling(window.end) - ceiling(window.start)) as usize
}

impl Period {
    /// Those that are not over at `now` and that the run reaches, in time order. `run` is in time order,
    /// and `observed` is the latest observation.
    pub fn all(
        place: Position,
        settings: OutlookSettings,
        run: &[(&Prediction, &Ensemble)],
        observed: Option<Observation>,
        now: Time,
    ) -> Vec<Self> {
        // Whole hours, so that the answer does not change from one minute to the next.
        let this_hour = now.duration_trunc(HOUR).unwrap_or(now);
        let dependence = run.iter().find_map(|(lead, _)| lead.dependence);
        let cells = cells::of_run(run, dependence.is_some(), observed, this_hour);
        let Some(horizon) = cells.last().map(|cell| cell.span.end).filter(|&end| end > now) else {
            return Vec::new();
        };

        let noon = |day: i32| {
            sun::noon(
                place,
                crate::domain::midnight(now) + HALF_DAY * (2 * day + 1) - solar_offset(place),
            )
        };
        let each = (-2..=MAX_DAYS).flat_map(|day| {
            let (noon, next) = (noon(day), noon(day + 1));
            let darkness = [sun::HORIZON, -6.0, -12.0, -18.0][settings.twilight as usize];
            [
                (PeriodKind::Day, noon, sun::HORIZON),
                (PeriodKind::Night, noon + (next - noon) / 2, darkness),
            ]
        });
        let coming = each
            .map(|(kind, middle, degrees)| (Self::around(place, kind, middle, degrees), middle))
            .filter(|(period, middle)| {
                period.end.unwrap_or(*middle + HALF_DAY / 2) > now
                    && period.start.unwrap_or(*middle) < horizon
            });
        let judged = coming.map(|(mut period, _)| {
            if let Some((start, end)) = period.start.zip(period.end) {
                period.under_way = start <= now;
                period.judge(
                    Window { start: start.max(this_hour), end },
                    &cells,
                    dependence,
                    settings,
                );
            }
            period
        });
        judged.collect()
    }

    /// The time around a noon for which the sun is above `degrees`, or around a midnight for which it is below.
    fn around(place: Position, kind: PeriodKind, middle: Time, degrees: f64) -> Self {
        let is_day = kind == PeriodKind::Day;
        let exists = (sun::elevation(place, middle) > degrees) == is_day;
        let edges = [middle - HALF_DAY, middle + HALF_DAY]
            .map(|limit| (sun::crossing(place, degrees, [middle, limit]), limit));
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
            date: (middle + solar_offset(place) - HALF_DAY / 2).date_naive(),
            start: start.filter(|_| exists),
            end: end.filter(|_| exists),
            under_way: false,
            hours: 0.0,
            p_clear_throughout: None,
            p_clear_sometime: None,
            clear_hours: None,
            best_start: None,
            best_end: None,
            p_clear_best: None,
            p_clear_for_hours: None,
            step_hours: None,
            note,
        }
    }

    fn judge(
        &mut self,
        window: Window,
        cells: &[Cell<'_>],
        dependence: Option<Dependence>,
        settings: OutlookSettings,
    ) {
        let clear = settings.clear;
        self.hours = rounded(hours(window), 10.0);
        let within = |cell: &Cell<'_>| Window {
            start: cell.span.start.max(window.start),
            end: cell.span.end.min(window.end),
        };
        let mut parts = Vec::from_iter(
            cells.iter().map(|cell| (cell, within(cell))).filter(|(_, part)| part.start < part.end),
        );
        let covered: TimeDelta = parts.iter().map(|(_, part)| part.end - part.start).sum();
        if covered < window.end - window.start {
            self.note = Some(match cells.first().zip(cells.last()) {
                Some((first, _)) if first.span.start > window.start => PeriodNote::RunBeginsLate,
                Some((_, last)) if last.span.end < window.end => PeriodNote::RunEndsEarly,
                _ => PeriodNote::LeadsTooFarApart,
            });
            return;
        }
        let expected = parts.iter().map(|(cell, part)| hours(*part) * clear.probability(&cell.pmf));
        self.clear_hours = Some(rounded(expected.sum(), 10.0));
        self.step_hours = parts.iter().map(|(cell, _)| cell.step_hours).max();

        // A lead outside it, which speaks for a few of its minutes, must not decide it.
        let least =
            parts.iter().map(|(_, part)| part.end - part.start).max().unwrap_or(HOUR).min(HOUR);
        parts.retain(|(cell, part)| window.contains(cell.time) || part.end - part.start >= least);
        let leads =
            Vec::from_iter(parts.iter().map(|(cell, _)| (cell.lead, cell.ensemble, cell.pmf)));
        let hours = Vec::from_iter(parts.iter().map(|(_, part)| whole_hours(*part).max(1)));
        let counted =
            ClearSpells::count(&ScenarioSampler::new(&leads, dependence), DRAWS, clear, &hours);
        let ClearSpells { throughout: spells, longest } = &counted;
        let at_least = |hours: usize| longest.iter().skip(hours).sum::<u32>();
        let chance = |count: u32| Some(rounded(f64::from(count) / DRAWS as f64, 100.0));
        (self.p_clear_throughout, self.p_clear_sometime) =
            (chance(spells[0][parts.len() - 1]), chance(at_least(1)));
        self.p_clear_for_hours =
            settings.clear_for_hours.and_then(|hours| chance(at_least(hours.into())));

        let needed = WINDOW_KEEPS * f64::from(spells.iter().flatten().copied().max().unwrap_or(0));
        let stretches =
            (0..parts.len()).flat_map(|first| (first..parts.len()).map(move |last| (first, last)));
        let best = stretches.filter(|&(first, last)| {
            f64::from(spells[first][last]) >= needed.max(WINDOW_NEEDS * DRAWS as f64)
        });
        if let Some((first, last)) = best.max_by_key(|&(first, last)| {
            (parts[last].1.end - parts[first].1.start, spells[first][last])
        }) {
            let start = if first == 0 { window.start } else { parts[first].1.start };
            let end = if last + 1 == parts.len() { window.end } else { parts[last].1.end };
            (self.best_start, self.best_end, self.p_clear_best) = (
                Some(start),
                Some(end),
                Some(rounded(counted.chance_of_picked(first, last), 100.0)),
            );
        }
    }
}

fn solar_offset(place: Position) -> TimeDelta {
    TimeDelta::seconds((240.0 * place.longitude) as i64)
}

#[cfg(test)]
mod tests;
