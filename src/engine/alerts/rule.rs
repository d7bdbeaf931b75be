//! When a rule speaks, as plain functions of the outlook, what it has said, and the time.

use chrono::{DurationRound, NaiveDate, TimeDelta};
use oktacast_science::{
    domain::{SourceId, Time},
    forecasting::{PeriodKind, Twilight},
};
use serde::{Deserialize, Serialize};

use crate::api::Period;

/// A chance must fall this far below the threshold, or to half of it, for a withdrawal.
const MARGIN: f64 = 0.15;
/// An outlook moves on with the hours, and a run may begin at any minute.
const RECHECK: TimeDelta = TimeDelta::minutes(10);

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Rule {
    pub period: PeriodKind,
    /// Without it, the period must be clear throughout.
    pub clear_for_hours: Option<u8>,
    pub above: f64,
    pub within_hours: u16,
    pub twilight: Twilight,
    pub source: Option<SourceId>,
}

/// That a period was said to be clear.
#[derive(Clone, Copy, Debug)]
pub struct Announcement {
    pub date: NaiveDate,
    /// By then, what was announced has had its time to happen.
    pub withdrawable_until: Time,
    pub is_withdrawn: bool,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Event {
    Clear { withdrawable_until: Time },
    Withdrawn,
}

impl Rule {
    pub fn chance_of(&self, period: &Period) -> Option<f64> {
        if self.clear_for_hours.is_some() {
            period.p_clear_for_hours
        } else {
            period.p_clear_throughout
        }
    }

    /// What to say of a period of the outlook. Each is announced once, and withdrawn once at most.
    pub fn event(&self, period: &Period, said: &[Announcement], now: Time) -> Option<Event> {
        let (chance, start, end) = (
            self.chance_of(period).filter(|_| period.kind == self.period)?,
            period.start?,
            period.end?,
        );
        let Some(said) = said.iter().find(|said| said.date == period.date) else {
            let needed = self.clear_for_hours.map(|hours| TimeDelta::hours(hours.into()));
            let spell_end = period.best_start.zip(needed).map(|(best, needed)| best + needed);
            let withdrawable_until = spell_end.map_or(end, |time| time.min(end));
            return (chance > self.above && start <= now + self.notice())
                .then_some(Event::Clear { withdrawable_until });
        };
        // The chance of a spell in the hours that are left also falls when the spell is under way, as foreseen.
        let is_fair = !period.under_way || self.clear_for_hours.is_none();
        let at_best = if is_fair { chance } else { period.p_clear_sometime? };
        let has_fallen = at_best <= f64::max(self.above - MARGIN, self.above / 2.0);
        // Each hour of an outlook begins at half past the one before.
        let is_in_time = now + TimeDelta::minutes(30) < said.withdrawable_until;
        (has_fallen && !said.is_withdrawn && is_in_time).then_some(Event::Withdrawn)
    }

    /// When to look again if no data change.
    pub fn next_check(&self, periods: &[Period], now: Time) -> Time {
        let entries = periods.iter().filter_map(|period| Some(period.start? - self.notice()));
        entries
            .filter(|&time| time > now)
            .fold(now.duration_trunc(RECHECK).unwrap_or(now) + RECHECK, Ord::min)
    }

    fn notice(&self) -> TimeDelta {
        TimeDelta::hours(self.within_hours.into())
    }
}
