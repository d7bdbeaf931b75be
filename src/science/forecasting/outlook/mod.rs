//! The coming days and nights at a place, and the chance that each is clear.

mod calendar;
mod cells;
mod record;
mod spells;
mod sunlight;

use chrono::{DateTime, DurationRound, NaiveDate, TimeDelta, Utc};

pub use self::{
    calendar::{PeriodKind, Place, Twilight},
    record::{IssuedLead, Outcome, PastPeriod, TrackRecord},
    sunlight::SunlightTotal,
};
use self::{cells::Cell, spells::ClearSpells};
use super::{OktaRange, Prediction};
use crate::{
    domain::{Ensemble, Moon, Observation, Pmf, Time, Window},
    instruments::SunlightRecord,
    methods::temporal::{Dependence, ScenarioSampler},
};

const HALF_DAY: TimeDelta = TimeDelta::hours(12);
const HOUR: TimeDelta = TimeDelta::hours(1);
const LONGEST: TimeDelta = TimeDelta::days(17);
const DRAWS: usize = 2000;
/// The best window is the longest that keeps this share of the best hour's chance.
const WINDOW_KEEPS: f64 = 0.8;
/// With a lower chance there is no window worth naming.
const WINDOW_NEEDS: f64 = 0.1;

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
    #[error("a sunlight meter says nothing about the night's sky")]
    SunlightAtNight,
}

/// One day or night. Where the question has no answer, the figures are null and `note` says why.
#[derive(Clone, Debug)]
pub struct Period {
    pub kind: PeriodKind,
    /// At the station. A night has the date of its evening.
    pub date: NaiveDate,
    /// Null for a day on which the sun does not rise, or a night that does not get dark.
    pub start: Option<DateTime<Utc>>,
    pub end: Option<DateTime<Utc>>,
    /// Its solar noon or midnight.
    middle: Time,
    /// Whether it has figures, and all leads that they rest on are calibrated.
    pub calibrated: bool,
    /// For a night.
    pub moon: Option<Moon>,
    /// The hours of the whole night in which the moon is down.
    pub moonless_hours: Option<f64>,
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
    /// For a day at a station that is calibrated on sunlight.
    pub sunlight: Option<SunlightTotal>,
}

/// What a user wants to know of each period.
#[derive(Clone, Copy)]
pub struct OutlookSettings {
    pub twilight: Twilight,
    pub clear: OktaRange,
    pub clear_for_hours: Option<u8>,
}

/// What an outlook reads of a prediction.
#[derive(Clone, Copy)]
pub struct Lead<'a> {
    pub init_time: Time,
    pub valid_time: Time,
    pub pmf: Pmf,
    pub calibrated: bool,
    pub dependence: Option<Dependence>,
    pub ensemble: &'a Ensemble,
}

impl<'a> Lead<'a> {
    pub fn new(prediction: &Prediction, ensemble: &'a Ensemble) -> Self {
        let &Prediction { init_time, valid_time, pmf, calibrated, dependence, .. } = prediction;
        Self { init_time, valid_time, pmf, calibrated, dependence, ensemble }
    }
}

/// A run as of some hour, ready to give the figures of any period.
struct Timeline<'a> {
    cells: Vec<Cell<'a>>,
    dependence: Option<Dependence>,
    /// With the start of the run.
    sunlight: Option<(&'a SunlightRecord, Time)>,
    this_hour: Time,
}

impl<'a> Timeline<'a> {
    fn new(
        run: &[Lead<'a>],
        observed: Option<Observation>,
        record: Option<&'a SunlightRecord>,
        now: Time,
    ) -> Self {
        let lit = record.map(|record| sunlight::without_darkness(run, record));
        let run = lit.as_deref().unwrap_or(run);
        // Whole hours, so that the answer does not change from one minute to the next.
        let this_hour = now.duration_trunc(HOUR).unwrap_or(now);
        let dependence = run.iter().find_map(|lead| lead.dependence);
        Self {
            cells: cells::of_run(run, dependence.is_some(), observed, this_hour),
            dependence,
            sunlight: record.zip(run.first().map(|lead| lead.init_time)),
            this_hour,
        }
    }

    /// Gives it its figures, or a note on why it has none.
    fn judge(&self, period: &mut Period, settings: OutlookSettings) {
        let Some(Window { start, end }) = period.window() else { return };
        let &Self { ref cells, dependence, sunlight, this_hour, .. } = self;
        if sunlight.is_some() && period.kind == PeriodKind::Night {
            return period.note = Some(PeriodNote::SunlightAtNight);
        }
        period.judge(Window { start: start.max(this_hour), end }, self, settings);
        if let Some(sunlight) = sunlight.filter(|_| period.clear_hours.is_some()) {
            let day = Window {
                start: this_hour.max(period.middle - HALF_DAY),
                end: period.middle + HALF_DAY,
            };
            period.sunlight = SunlightTotal::of(day, sunlight, cells, dependence);
        }
    }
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
        place: Place,
        settings: OutlookSettings,
        run: &[Lead<'_>],
        observed: Option<Observation>,
        record: Option<&SunlightRecord>,
        now: Time,
    ) -> Vec<Self> {
        let timeline = Timeline::new(run, observed, record, now);
        let Some(horizon) =
            timeline.cells.last().map(|cell| cell.span.end).filter(|&end| end > now)
        else {
            return Vec::new();
        };
        let coming = Self::calendar(place, settings.twilight, now).take_while(|period| {
            period.start.unwrap_or(period.middle) < horizon.min(now + LONGEST)
        });
        let judged = coming.map(|mut period| {
            period.under_way = period.start.is_some_and(|start| start <= now);
            timeline.judge(&mut period, settings);
            if period.kind == PeriodKind::Night {
                period.add_moon(place.position);
            }
            period
        });
        judged.collect()
    }

    /// That of `clear_for_hours` in a row if that was asked about, or else of a clear sky throughout.
    pub fn chance(&self) -> Option<f64> {
        self.p_clear_for_hours.or(self.p_clear_throughout)
    }

    fn judge(&mut self, window: Window, timeline: &Timeline<'_>, settings: OutlookSettings) {
        let (clear, cells) = (settings.clear, &timeline.cells);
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
        self.calibrated = parts.iter().all(|(cell, _)| cell.calibrated);
        self.step_hours = parts.iter().map(|(cell, _)| cell.step_hours).max();

        // A lead outside it, which speaks for a few of its minutes, must not decide it.
        let least =
            parts.iter().map(|(_, part)| part.end - part.start).max().unwrap_or(HOUR).min(HOUR);
        parts.retain(|(cell, part)| window.contains(cell.time) || part.end - part.start >= least);
        let leads =
            Vec::from_iter(parts.iter().map(|(cell, _)| (cell.lead, cell.ensemble, cell.pmf)));
        let hours = Vec::from_iter(parts.iter().map(|(_, part)| whole_hours(*part).max(1)));
        let sampler = ScenarioSampler::new(&leads, timeline.dependence);
        let counted = ClearSpells::new(sampler.within(clear.oktas(), DRAWS, 0));
        let (spells, at_least) = (&counted.throughout, |least| counted.lasting(least, &hours));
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

#[cfg(test)]
mod tests;
