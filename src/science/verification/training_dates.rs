//! When a backtest retrains.

use std::num::NonZeroU16;

use anyhow::ensure;
use chrono::{Datelike, TimeDelta};

use super::ReportSpec;
use crate::domain::{Time, midnight, new_year};

const USUAL_REFRESH: NonZeroU16 = NonZeroU16::new(30).unwrap();
/// What counts as a year of an archive.
const YEAR_TO_LEARN: TimeDelta = TimeDelta::days(300);
const YEAR_TO_TEST: TimeDelta = TimeDelta::days(358);
/// The last runs of a December reach this far into January, and make no test year.
const OVERHANG: TimeDelta = TimeDelta::days(30);
const MAX_TRAININGS: usize = 1000;

#[derive(Default)]
pub struct TrainingDates {
    /// `None` for the paper's: once a year.
    pub refresh_days: Option<NonZeroU16>,
    /// The ends of the training windows, rising. Each model answers until the next.
    pub ends: Vec<Time>,
}

impl TrainingDates {
    /// For an archive whose valid times run from `first` to `last`.
    pub fn new(spec: &ReportSpec, (first, last): (Time, Time)) -> anyhow::Result<Self> {
        let period = spec.period();
        let new_years = (first.year() + 1..=last.year()).map(new_year);
        let is_test_year = |start: Time| {
            let is_tested = last - start >= OVERHANG || period.start >= start;
            (start - first >= YEAR_TO_LEARN && is_tested) || last - start >= YEAR_TO_TEST
        };
        let usual = (!new_years.clone().any(is_test_year)).then_some(USUAL_REFRESH);
        let refresh_days = spec.refresh_days.or(usual);
        let ends: Vec<Time> = match refresh_days {
            None => new_years.filter(|end| period.start < new_year(end.year() + 1)).collect(),
            Some(days) => {
                let step = TimeDelta::days(days.get().into());
                let start =
                    if period.start > first { period.start } else { midnight(first) + step };
                let ends = std::iter::successors(Some(start), |&end| Some(end + step));
                ends.take_while(|&end| end <= last).collect()
            }
        };
        let ends: Vec<Time> = ends.into_iter().filter(|&end| end < period.end).collect();
        ensure!(
            ends.len() <= MAX_TRAININGS,
            "the backtest would train {} times, and {MAX_TRAININGS} is the limit; refresh less often, \
             or score a shorter period",
            ends.len()
        );
        Ok(Self { refresh_days, ends })
    }

    /// Where the window ends of the models that answer at `time`.
    pub fn end_before(&self, time: Time) -> Option<Time> {
        self.ends[..self.ends.partition_point(|&end| end <= time)].last().copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dates(first: &str, last: &str, spec: ReportSpec) -> String {
        let at = |day| format!("{day}T06:00:00Z").parse().unwrap();
        let TrainingDates { refresh_days, ends } =
            TrainingDates::new(&spec, (at(first), at(last))).unwrap();
        format!("{refresh_days:?}, {} from {}", ends.len(), ends[0].date_naive())
    }

    #[test]
    fn it_walks_forward_unless_the_archive_has_a_test_year() {
        let archives = [
            ("2015-02-01", "2015-09-30", "Some(30), 8 from 2015-03-03"),
            ("2014-10-01", "2015-05-31", "Some(30), 8 from 2014-10-31"),
            ("2014-01-02", "2015-01-02", "Some(30), 12 from 2014-02-01"),
            ("2014-01-02", "2015-03-01", "None, 1 from 2015-01-01"),
            ("2014-09-01", "2015-12-31", "None, 1 from 2015-01-01"),
            ("2014-01-01", "2016-05-31", "None, 2 from 2015-01-01"),
        ];
        for (first, last, expected) in archives {
            assert_eq!(dates(first, last, ReportSpec::default()), expected);
        }
        let from_2015 = ReportSpec { from_year: Some(2015), ..ReportSpec::default() };
        assert_eq!(dates("2014-01-02", "2015-01-02", from_2015.clone()), "None, 1 from 2015-01-01");
        let often = ReportSpec { refresh_days: NonZeroU16::new(100), ..from_2015 };
        assert_eq!(dates("2014-01-01", "2016-05-31", often), "Some(100), 6 from 2015-01-01");
    }
}
