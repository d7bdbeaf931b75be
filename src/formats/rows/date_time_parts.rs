//! A row's date and time of day, which may stand in several cells.

use chrono::{NaiveDate, NaiveTime, TimeDelta};

use super::{Cell, Conventions, cell_parser::label, role::Role, time_columns::TimeColumns};
use crate::{
    Fault,
    records::times::{self, Timestamp},
};

#[derive(Default)]
pub struct DateTimeParts {
    date: Option<Timestamp>,
    /// The year, month, day and minute.
    numbers: [Option<u16>; 4],
    /// Since midnight, and whether it states no offset.
    clock: Option<(TimeDelta, bool)>,
    /// The value of a `time` column that holds the date too, when other columns repeat its parts.
    whole: Option<Timestamp>,
}

impl DateTimeParts {
    pub fn set(
        &mut self,
        role: &Role,
        cell: &Cell<'_>,
        (columns, conventions): (&TimeColumns, &mut Conventions),
    ) -> Result<(), Box<Fault>> {
        let numbered = [Role::Year, Role::Month, Role::Day, Role::Minute];
        if let Some(at) = numbered.iter().position(|own| own == role) {
            let is_whole = |number: f64| number.fract() == 0.0 && (0.0..1e4).contains(&number);
            self.numbers[at] = match conventions.number(cell)? {
                Some(number) if !is_whole(number) => return Err(cell.not_a("a whole number")),
                number => number.map(|number| number as u16),
            };
        } else if *role == Role::Date {
            self.date = conventions.timestamp(cell)?;
        } else {
            self.clock = match cell {
                Cell::Seconds(seconds @ 0.0..=86_400.0) => {
                    Some((TimeDelta::seconds(seconds.round() as i64), true))
                }
                // pandas writes the hours of a column with gaps as floats.
                _ => label(cell)
                    .ok()
                    .and_then(|text| times::time_of_day(text.strip_suffix(".0").unwrap_or(&text))),
            };
            if self.clock.is_none() {
                let whole = columns.has_year.then(|| conventions.timestamp(cell).ok().flatten());
                let unread = || cell.not_a("a time of day like 18:00");
                self.whole = Some(whole.flatten().ok_or_else(unread)?);
            }
        }
        Ok(())
    }

    /// `None` if the date is blank.
    pub fn timestamp(&self, columns: &TimeColumns) -> Result<Option<Timestamp>, Box<Fault>> {
        let date = match (self.numbers, self.date) {
            _ if self.whole.is_some() => return Ok(self.whole),
            ([Some(year), Some(month), Some(day), _], _) => {
                let date = NaiveDate::from_ymd_opt(year.into(), month.into(), day.into());
                let date = date.ok_or_else(|| {
                    let cause = format!(
                        "year {year}, month {month} and day {day} do not form a valid date"
                    );
                    Fault::new(cause, "correct them").in_field("day")
                })?;
                Timestamp::local(times::checked(date.and_time(NaiveTime::MIN).and_utc())?)
            }
            (_, Some(date)) => date,
            _ => return Ok(None),
        };
        let (clock, is_local) = match self.clock {
            None if columns.has_clock => return Err(super::builder::blank("time")),
            clock => clock.unwrap_or((TimeDelta::zero(), true)),
        };
        let minutes = match self.numbers[3] {
            Some(60..) => {
                return Err(Fault::new("the minute is above 59", "correct it").in_field("minute"));
            }
            minutes => minutes.filter(|_| clock.num_seconds() % 3600 == 0).unwrap_or(0),
        };
        let time = date.time + clock + TimeDelta::minutes(minutes.into());
        Ok(Some(Timestamp { time, is_local: date.is_local && is_local }))
    }
}
