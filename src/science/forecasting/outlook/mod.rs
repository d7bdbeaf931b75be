//! The coming days and nights at a place, and the chance that each is clear.

use chrono::{DateTime, DurationRound, NaiveDate, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::{OktaRange, Prediction};
use crate::domain::{Ensemble, Position, Time, Window, sun};

const HALF_DAY: TimeDelta = TimeDelta::hours(12);
const HOUR: TimeDelta = TimeDelta::hours(1);
/// A lead speaks for the hours that are nearer to it than to another, and no further away than this.
const REACH: TimeDelta = TimeDelta::hours(3);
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
    /// The chance that it is clear at all forecast times within it.
    pub p_clear_throughout: Option<f64>,
    /// The chance that it is at one or more of them.
    pub p_clear_sometime: Option<f64>,
    /// The expected number of clear hours.
    pub clear_hours: Option<f64>,
    /// The longest stretch whose chance of being clear is near that of the best single time.
    pub best_start: Option<DateTime<Utc>>,
    pub best_end: Option<DateTime<Utc>>,
    pub p_clear_best: Option<f64>,
    /// The longest step between those forecast times. Cloud that passes between two goes unseen.
    pub step_hours: Option<i64>,
    pub note: Option<PeriodNote>,
}

/// A lead, and the hours that it speaks for.
struct Cell<'a> {
    lead: (&'a Prediction, &'a Ensemble),
    span: Window,
}

fn rounded(value: f64, steps: f64) -> f64 {
    (value * steps).round() / steps
}

fn hours(window: Window) -> f64 {
    (window.end - window.start).as_seconds_f64() / 3600.0
}

impl Period {
    /// Those that are not over at `now` and that the run reaches, in time order. `run` is in lead order.
    pub fn all(
        place: Position,
        twilight: Twilight,
        run: &[(&Prediction, &Ensemble)],
        clear: OktaRange,
        now: Time,
    ) -> Vec<Self> {
        let cells = cells(run);
        let Some(horizon) = cells.last().map(|cell| cell.span.end).filter(|&end| end > now) else {
            return Vec::new();
        };
        // Whole hours, so that the answer does not change from one minute to the next.
        let this_hour = now.duration_trunc(HOUR).unwrap_or(now);
        let noon = |day: i32| {
            sun::noon(
                place,
                crate::domain::midnight(now) + HALF_DAY * (2 * day + 1) - solar_offset(place),
            )
        };
        let each = (-2..=MAX_DAYS).flat_map(|day| {
            let (noon, next) = (noon(day), noon(day + 1));
            let darkness = [sun::HORIZON, -6.0, -12.0, -18.0][twilight as usize];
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
                period.judge(Window { start: start.max(this_hour), end }, &cells, clear);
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
            step_hours: None,
            note,
        }
    }

    fn judge(&mut self, window: Window, cells: &[Cell<'_>], clear: OktaRange) {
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
        let expected =
            parts.iter().map(|(cell, part)| hours(*part) * clear.probability(&cell.lead.0.pmf));
        self.clear_hours = Some(rounded(expected.sum(), 10.0));
        self.step_hours =
            parts.iter().map(|(cell, _)| (cell.span.end - cell.span.start).num_hours()).max();

        // A lead outside it, which speaks for a few of its minutes, must not decide it.
        let least =
            parts.iter().map(|(_, part)| part.end - part.start).max().unwrap_or(HOUR).min(HOUR);
        parts.retain(|(cell, part)| {
            window.contains(cell.lead.0.valid_time) || part.end - part.start >= least
        });
        // By first and last lead, the scenarios that are clear at those and all between.
        let (mut spells, mut sometime) = (vec![vec![0u32; parts.len()]; parts.len()], 0u32);
        Prediction::sampler(parts.iter().map(|(cell, _)| cell.lead)).draw(DRAWS, 0, &mut |oktas| {
            sometime += u32::from(oktas.iter().any(|&okta| clear.contains(okta)));
            for (first, counts) in spells.iter_mut().enumerate() {
                counts
                    .iter_mut()
                    .zip(oktas)
                    .skip(first)
                    .take_while(|(_, okta)| clear.contains(**okta))
                    .for_each(|(count, _)| *count += 1);
            }
        });
        let chance = |count: u32| Some(rounded(f64::from(count) / DRAWS as f64, 100.0));
        (self.p_clear_throughout, self.p_clear_sometime) =
            (chance(spells[0][parts.len() - 1]), chance(sometime));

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
            (self.best_start, self.best_end, self.p_clear_best) =
                (Some(start), Some(end), chance(spells[first][last]));
        }
    }
}

fn solar_offset(place: Position) -> TimeDelta {
    TimeDelta::seconds((240.0 * place.longitude) as i64)
}

fn cells<'a>(run: &[(&'a Prediction, &'a Ensemble)]) -> Vec<Cell<'a>> {
    let time = |index: usize| run.get(index).map(|(prediction, _)| prediction.valid_time);
    let cell = |(index, &lead): (usize, &(&'a Prediction, &'a Ensemble))| {
        let own = lead.0.valid_time;
        let (before, after) = (
            index.checked_sub(1).and_then(time).map(|time| own - time),
            time(index + 1).map(|time| time - own),
        );
        // The first lead also speaks for the step before it, in which the run begins.
        let back = before.map(|step| step / 2).or(after).unwrap_or(HOUR);
        let on = after.or(before).map_or(HOUR, |step| step / 2);
        Cell { lead, span: Window { start: own - back.min(REACH), end: own + on.min(REACH) } }
    };
    run.iter().enumerate().map(cell).collect()
}

#[cfg(test)]
mod tests;
