//! Past days and nights: what was said beforehand, and what happened.

use std::cmp::Reverse;

use chrono::{DurationRound, TimeDelta};

use super::{HALF_DAY, HOUR, Lead, OutlookSettings, Period, PeriodKind, Place, Timeline};
use crate::{
    domain::{Observation, Time, Window},
    instruments::SunlightRecord,
};

/// An observation speaks for the hours up to this far away, so that 3-hourly ones leave no gap.
const REACH: TimeDelta = TimeDelta::minutes(90);
/// The share of a period's hours that must be observed to say what happened.
const LEAST_OBSERVED: f64 = 0.8;

/// A prediction of the live record, and when it was issued.
pub struct IssuedLead<'a> {
    pub lead: Lead<'a>,
    pub issued_at: Time,
}

/// What the observations of a period show.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Outcome {
    pub observed_hours: usize,
    pub clear_hours: usize,
    /// The most clear hours in a row.
    pub longest_clear_spell: usize,
    /// Whether that came true of which [`Period::chance`] is the chance.
    pub was_clear: bool,
    /// A day's total at a sunlight meter, if it has all of the daylight hours.
    pub sunlight: Option<f64>,
}

#[derive(Clone, Debug)]
pub struct PastPeriod {
    /// With the figures that were issued last before it began, if any were.
    pub period: Period,
    pub issued_at: Option<Time>,
    /// The start of the run that those are from.
    pub init_time: Option<Time>,
    pub outcome: Option<Outcome>,
}

/// What a station's record is made from.
pub struct TrackRecord<'a> {
    pub place: Place,
    pub settings: OutlookSettings,
    /// By run, then valid time, then time of issue.
    pub issued: &'a [IssuedLead<'a>],
    /// In time order.
    pub observations: &'a [Observation],
    pub sunlight: Option<&'a SunlightRecord>,
}

impl TrackRecord<'_> {
    /// Those that end within `window`, in time order. A sunlight meter has only days.
    pub fn periods(&self, window: Window) -> Vec<PastPeriod> {
        let mut runs =
            Vec::from_iter(self.issued.chunk_by(|a, b| a.lead.init_time == b.lead.init_time));
        runs.sort_by_key(|run| Reverse(run[0].lead.init_time));
        let ended = Period::calendar(self.place, self.settings.twilight, window.start)
            .take_while(|period| period.end.unwrap_or(period.middle) <= window.end)
            .filter(|period| self.sunlight.is_none() || period.kind == PeriodKind::Day);
        let past = ended.filter_map(|period| {
            let (start, outcome) = (period.start?, self.outcome(&period));
            let said = runs.iter().find_map(|run| self.said_by(run, &period, start));
            let said =
                said.unwrap_or(PastPeriod { period, issued_at: None, init_time: None, outcome });
            Some(PastPeriod { outcome, ..said })
        });
        past.collect()
    }

    /// By those of a run's predictions that were issued before `start`, if they cover the period.
    fn said_by(&self, run: &[IssuedLead<'_>], period: &Period, start: Time) -> Option<PastPeriod> {
        run.last().filter(|last| last.lead.valid_time > start)?;
        let in_force = run
            .chunk_by(|a, b| a.lead.valid_time == b.lead.valid_time)
            .filter_map(|issues| issues.iter().rfind(|own| own.issued_at <= start));
        let issued_at = in_force.clone().map(|own| own.issued_at).max()?;
        let leads = Vec::from_iter(in_force.map(|own| own.lead));
        let mut period = period.clone();
        Timeline::new(&leads, None, self.sunlight, period.middle - HALF_DAY)
            .judge(&mut period, self.settings);
        period.chance()?;
        Some(PastPeriod {
            period,
            issued_at: Some(issued_at),
            init_time: Some(leads[0].init_time),
            outcome: None,
        })
    }

    fn outcome(&self, period: &Period) -> Option<Outcome> {
        let mut hours = whole_hours_of(period.window()?);
        if hours.is_empty() {
            hours.push(period.middle);
        }
        let skies = Vec::from_iter(hours.iter().filter_map(|&hour| self.was_clear_at(hour)));
        let spells = skies.split(|&is_clear| !is_clear).map(<[bool]>::len);
        let (clear_hours, longest_clear_spell) = (spells.clone().sum(), spells.max()?);
        (skies.len() as f64 >= LEAST_OBSERVED * hours.len() as f64).then(|| Outcome {
            observed_hours: skies.len(),
            clear_hours,
            longest_clear_spell,
            was_clear: longest_clear_spell
                >= self.settings.clear_for_hours.map_or(skies.len(), usize::from),
            sunlight: self.sunlight.and_then(|record| self.total(record, period.middle)),
        })
    }

    /// By the nearest observation. An obscured sky is not clear.
    fn was_clear_at(&self, time: Time) -> Option<bool> {
        let first = self.observations.partition_point(|seen| seen.valid_time < time - REACH);
        let near =
            self.observations[first..].iter().take_while(|seen| seen.valid_time <= time + REACH);
        let okta = near.min_by_key(|seen| (seen.valid_time - time).abs())?.report.okta(true)?;
        Some(self.settings.clear.contains(okta))
    }

    /// An hour of daylight without an observation is a gap or an outage.
    fn total(&self, record: &SunlightRecord, noon: Time) -> Option<f64> {
        let hours = whole_hours_of(Window { start: noon - HALF_DAY, end: noon + HALF_DAY });
        let daylight = hours.into_iter().filter(|&time| !record.is_night(time));
        let value = |time| {
            self.observations.binary_search_by_key(&time, |seen| seen.valid_time).ok()?;
            record.value(time)
        };
        daylight.map(value).sum()
    }
}

fn whole_hours_of(window: Window) -> Vec<Time> {
    let hours =
        std::iter::successors(window.start.duration_round_up(HOUR).ok(), |&time| Some(time + HOUR));
    hours.take_while(|&time| time < window.end).collect()
}
