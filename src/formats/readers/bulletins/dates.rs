//! Reports give only the day of the month. The rest comes from an archive's date, or from `month`.

use chrono::{Datelike, Months, NaiveDate, TimeDelta, Utc};
use oktacast_science::domain::{Time, YEARS};

use crate::{
    Fault,
    fault::excerpt,
    parse_time,
    records::{collector::Collector, option_usage::ReadOption, times},
};

#[derive(Default)]
pub struct DateResolver {
    /// The date that an archive wrote before the next report.
    archive_date: Option<NaiveDate>,
    /// That date with its time of day, if the archive gives one.
    archive_time: Option<Time>,
    /// A bit for each day that was put into the stated month.
    stated_days: u32,
}

impl DateResolver {
    /// Looks for a date such as `200001311200` or `11035,2000,01,31,12,00`, and tells whether there is one.
    pub fn note(&mut self, text: &str) -> bool {
        let runs: Vec<&str> =
            text.split(|c: char| !c.is_ascii_digit()).filter(|run| !run.is_empty()).collect();
        let compact =
            runs.iter().rev().find(|run| run.len() == 12).and_then(|run| parse_time(run).ok());
        let in_parts = || {
            let date_at = |at: usize| {
                let parts = runs.get(at..at + 3)?;
                let is_date = parts[0].len() == 4 && parts[1].len() <= 2 && parts[2].len() <= 2;
                let year = parts[0].parse().ok().filter(|year| is_date && YEARS.contains(year))?;
                let date =
                    NaiveDate::from_ymd_opt(year, parts[1].parse().ok()?, parts[2].parse().ok()?)?;
                let number = |after: usize| runs.get(at + after)?.parse().ok();
                let time = number(3)
                    .zip(number(4))
                    .and_then(|(hour, minute)| date.and_hms_opt(hour, minute, 0));
                Some((date, time.map(|time| time.and_utc())))
            };
            (0..runs.len()).rev().find_map(date_at)
        };
        let date = compact.map(|time| (time.date_naive(), Some(time))).or_else(in_parts);
        if let Some((date, time)) = date {
            (self.archive_date, self.archive_time) = (Some(date), time);
        }
        date.is_some()
    }

    /// When the archive says that the report just dated was made.
    pub fn take_archive_time(&mut self) -> Option<Time> {
        self.archive_time.take()
    }

    /// The time of a report, or why it has none. The outer error is about the whole file.
    pub fn time(
        &mut self,
        day_and_clock: Option<[u32; 3]>,
        collector: &mut Collector<'_>,
    ) -> Result<Result<Time, String>, Box<Fault>> {
        if let Some(date) = self.archive_date.take() {
            let time = day_and_clock.and_then(|given| times::near(date, given));
            return Ok(time.ok_or_else(|| {
                format!("not a day and hour near {date}, the date that precedes the report")
            }));
        }
        collector.mark_used(ReadOption::Month);
        let hint = "give it like `month=2024-03`, or `month=recent` for the latest past date";
        let month = match collector.options.month.as_deref() {
            Some("recent") => latest_month_with(day_and_clock, Utc::now()),
            Some(month) => {
                self.stated_days |=
                    day_and_clock.and_then(|[day, ..]| 1u32.checked_shl(day)).unwrap_or(0);
                let unknown = |_| {
                    Fault::new(format!("`{}` is not a month", excerpt(month)), hint)
                        .in_field("month")
                };
                parse_time(&format!("{month}-01")).map_err(unknown)?.date_naive()
            }
            None => {
                return Err(
                    Fault::new("the reports name no year and month", hint).in_field("month")
                );
            }
        };
        let time = day_and_clock.and_then(|given| in_month(month, given));
        Ok(time
            .ok_or_else(|| format!("not a day and hour of {}-{:02}", month.year(), month.month())))
    }

    pub fn finish(self, collector: &mut Collector<'_>) {
        let has = |days: std::ops::RangeInclusive<u32>| {
            days.into_iter().any(|day| self.stated_days >> day & 1 == 1)
        };
        if has(1..=3) && has(27..=31) && !has(4..=26) {
            collector.warn(
                "the reports cover only the first and last days of a month, and all were dated in `month`; if they \
                 span two months, give `month=recent`, or send each month's reports separately".into(),
            );
        }
    }
}

fn in_month(month: NaiveDate, [day, hour, minute]: [u32; 3]) -> Option<Time> {
    Some(month.with_day(day)?.and_hms_opt(hour, minute, 0)?.and_utc())
}

/// The latest month in which that day and hour have passed, or are less than an hour away.
fn latest_month_with(day_and_clock: Option<[u32; 3]>, now: Time) -> NaiveDate {
    let limit = now + TimeDelta::hours(1);
    let mut months =
        (0..3).filter_map(|back| limit.date_naive().checked_sub_months(Months::new(back)));
    let has_passed = |&month: &NaiveDate| {
        day_and_clock.and_then(|given| in_month(month, given)).is_some_and(|time| time <= limit)
    };
    months.find(has_passed).unwrap_or(now.date_naive())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recent_means_the_latest_month_that_had_the_day() {
        let now = parse_time("2025-03-01T05:30:00Z").unwrap();
        let month = |day, hour| latest_month_with(Some([day, hour, 0]), now).month();
        assert_eq!([month(1, 6), month(1, 12), month(28, 0), month(31, 0)], [3, 2, 2, 1]);
    }
}
