//! Reports made around the hour, of which the best of each kind is moved onto it, so that it pairs with forecasts.

use std::{cmp::Reverse, collections::BTreeMap};

use chrono::{DurationRound, TimeDelta};
use oktacast_science::domain::{Observation, OktaKind, StationId, Time};

use super::{collector::Collector, option_usage::ReadOption};
use crate::{Rank, ReadError, Record, RowLocation};

/// Routine reports are made shortly before the hour that they stand for. Some airports report only at
/// twenty past or twenty to, so any METAR may stand for its nearest hour.
const NEAR_MINUTES: i64 = 10;
/// An hour that is cut in two by passing these on early is settled by its reports' ranks.
const MAX_HELD_HOURS: usize = 100_000;

pub struct Report {
    pub location: RowLocation,
    pub seen: Observation,
    /// Made out of turn. A routine report near the hour goes before it.
    pub is_special: bool,
    pub is_correction: bool,
}

/// How a format's reports are treated.
#[derive(Clone, Copy, Default)]
pub struct Handling {
    /// The other reports keep their own times, and are not left out.
    pub keeps_others: bool,
    /// `okta_kind` picks one of them.
    pub has_both_kinds: bool,
}

pub struct Hourly {
    handling: Handling,
    hours: BTreeMap<(StationId, Time, OktaKind), Vec<Report>>,
}

impl Report {
    /// `None` if it may not stand for that hour. Of two equally near, the earlier ranks higher.
    fn rank(&self, hour: Time) -> Option<Rank> {
        let minutes = (self.seen.valid_time - hour).num_minutes();
        let is_near = minutes.abs() <= NEAR_MINUTES;
        let is_routine = minutes == 0 || (is_near && !self.is_special);
        let nearness = 61 - 2 * minutes.abs() - i64::from(minutes > 0);
        let rank = 2 * (62 * i64::from(is_routine) + nearness) + i64::from(self.is_correction);
        (is_near || self.seen.kind == OktaKind::Metar).then_some(rank as Rank)
    }
}

impl Hourly {
    pub fn new(handling: Handling) -> Self {
        Self { handling, hours: BTreeMap::new() }
    }

    pub fn add(
        &mut self,
        station: StationId,
        report: Report,
        collector: &mut Collector<'_>,
    ) -> Result<(), ReadError> {
        if let Some(wanted) = collector.options.okta_kind.filter(|_| self.handling.has_both_kinds) {
            collector.mark_used(ReadOption::OktaKind);
            if wanted != report.seen.kind {
                collector.omit("report", "of the kind that `okta_kind` does not pick");
                return Ok(());
            }
        }
        let time = report.seen.valid_time;
        let key =
            (station, time.duration_round(TimeDelta::hours(1)).unwrap_or(time), report.seen.kind);
        if self.hours.len() >= MAX_HELD_HOURS && !self.hours.contains_key(&key) {
            self.flush(collector)?;
        }
        self.hours.entry(key).or_default().push(report);
        Ok(())
    }

    pub fn flush(&mut self, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        for ((station, hour, _), mut reports) in std::mem::take(&mut self.hours) {
            reports.sort_by_key(|report| Reverse(report.rank(hour)));
            let mut taken = BTreeMap::new();
            for (index, report) in reports.iter().enumerate() {
                let rank = report.rank(hour).filter(|_| index == 0);
                let valid_time = if rank.is_some() { hour } else { report.seen.valid_time };
                let rivals = taken.get(&report.seen.valid_time).copied();
                taken.extend(
                    [valid_time, report.seen.valid_time]
                        .map(|time| (time, rivals.unwrap_or(report.seen.report))),
                );
                let why = match rivals {
                    Some(sky) if sky == report.seen.report => "as a repeat",
                    Some(_) => "for a correction or an earlier one of the same minute",
                    None if rank.is_none() && !self.handling.keeps_others => {
                        "for one nearer the full hour"
                    }
                    None => {
                        let rank = rank.filter(|_| report.seen.kind == OktaKind::Metar);
                        let seen = Observation { valid_time, ..report.seen };
                        collector.accept(
                            report.location,
                            Record::Observation(station.clone(), seen, rank),
                        )?;
                        continue;
                    }
                };
                collector.omit("report", why);
            }
        }
        Ok(())
    }
}
