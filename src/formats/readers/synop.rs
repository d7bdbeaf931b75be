//! FM-12 SYNOP bulletins: `AAXX YYGGi`, then reports `IIiii iihVV Nddff … =`, of which N is read.

use std::collections::BTreeMap;

use chrono::{Datelike, Months, NaiveDate, TimeDelta, Utc};

use super::Format;
use crate::{
    Fault, Input, Place, ReadError, Record, Subject,
    bytes::{start::Start, text::Text},
    domain::{Observation, SkyReport, StationId, Time},
    fault::excerpt,
    parse_time,
    records::{effects::Setting, intake::Intake, station_ids::station_id},
};

fn is_group(word: &str) -> bool {
    word.len() == 5 && word.bytes().all(|byte| byte.is_ascii_digit() || byte == b'/')
}

pub struct Synop;

impl Format for Synop {
    fn recognizes(&self, start: &Start<'_>) -> Result<bool, ReadError> {
        let head = start.text()?;
        let mut words =
            head.split(|c: char| !c.is_ascii_alphanumeric() && c != '/').filter(|w| !w.is_empty());
        Ok(words.by_ref().take(2000).any(|word| word == "AAXX")
            && words.next().is_some_and(is_group))
    }

    fn read(&mut self, input: &Input, intake: &mut Intake<'_>) -> Result<(), ReadError> {
        intake.found("synop", Subject::Observations)?;
        let text = Text::new(input, &intake.decoding)?;
        let mut bulletins = Bulletins {
            intake,
            state: State::default(),
            reports: BTreeMap::new(),
            without_cover: 0,
        };
        text.for_each_line(|line, text| {
            let spaced = text.replace('=', " = ");
            let words = spaced.split(|c: char| c.is_whitespace() || c.is_control() || c == ',');
            words.filter(|word| !word.is_empty()).try_for_each(|word| bulletins.take(line, word))
        })?;
        bulletins.finish()
    }
}

#[derive(Default)]
struct State {
    /// The time of the land bulletin being read.
    time: Option<Time>,
    expects_time: bool,
    corrects: bool,
    /// A full date that an archive put before `AAXX`.
    archive_date: Option<Time>,
    /// The line on which the open report starts, and its first three groups.
    report: Option<(u32, Vec<String>)>,
}

struct Bulletins<'a, 'b> {
    intake: &'a mut Intake<'b>,
    state: State,
    /// Held to the end of the file, where a correction may still replace them.
    reports: BTreeMap<(StationId, Time), Vec<(Place, SkyReport)>>,
    without_cover: u64,
}

impl Bulletins<'_, '_> {
    fn take(&mut self, line: u32, word: &str) -> Result<(), ReadError> {
        if std::mem::take(&mut self.state.expects_time) {
            return self.begin_bulletin(line, word);
        }
        match word.to_ascii_uppercase().as_str() {
            "=" => self.end_report()?,
            "AAXX" => {
                self.end_report()?;
                self.state.expects_time = true;
            }
            "ZCZC" | "NNNN" | "BBXX" | "OOXX" => {
                self.end_report()?;
                self.state = State::default();
            }
            upper => match &mut self.state.report {
                Some((_, groups)) if groups.len() < 3 => groups.push(upper.into()),
                Some(_) => {}
                None => self.between_reports(line, upper),
            },
        }
        Ok(())
    }

    fn between_reports(&mut self, line: u32, word: &str) {
        let digits = word.bytes().all(|byte| byte.is_ascii_digit());
        let is_heading = word.len() == 6
            && word.starts_with('S')
            && word.bytes().skip(4).all(|b| b.is_ascii_digit());
        if is_heading {
            self.state = State::default();
        } else if word.len() == 3 && word.starts_with("CC") {
            self.state.corrects = true;
        } else if word.len() == 12 && digits {
            self.state.archive_date = parse_time(word).ok();
        } else if self.state.time.is_some() && word.len() == 5 {
            self.state.report = Some((line, vec![word.into()]));
        }
    }

    fn begin_bulletin(&mut self, line: u32, group: &str) -> Result<(), ReadError> {
        let number =
            |at: usize| group.get(at..at + 2).filter(|_| is_group(group))?.parse::<u32>().ok();
        let month = self.month(number(0).zip(number(2)))?;
        let date = number(0).and_then(|day| month.with_day(day));
        self.state.time = date
            .zip(number(2))
            .and_then(|(date, hour)| date.and_hms_opt(hour, 0, 0))
            .map(|t| t.and_utc());
        if self.state.time.is_some() {
            return Ok(());
        }
        let cause = format!(
            "`AAXX {}` is no day and hour of {}-{:02}",
            excerpt(group),
            month.year(),
            month.month()
        );
        self.intake.reject(
            self.intake.place(line),
            Fault::new(cause, "check the group and `month`").in_field("YYGGi"),
        )
    }

    /// A day in the bulletin's month, which the bulletin itself does not name.
    fn month(&mut self, day_and_hour: Option<(u32, u32)>) -> Result<NaiveDate, Box<Fault>> {
        let mend = "give it like `month=2024-03`, or `month=recent` for the latest past date";
        self.intake.reading.effects.obey_if(Setting::Month, self.state.archive_date.is_none());
        match (self.state.archive_date.take(), self.intake.options.month.as_deref()) {
            (Some(time), _) => Ok(time.date_naive()),
            (None, Some("recent")) => Ok(latest_month_with(day_and_hour, Utc::now())),
            (None, Some(month)) => {
                parse_time(&format!("{month}-01")).map(|time| time.date_naive()).map_err(|_| {
                    Fault::new(format!("`{}` is no month", excerpt(month)), mend).in_field("month")
                })
            }
            (None, None) => {
                Err(Fault::new("SYNOP bulletins name no year and month", mend).in_field("month"))
            }
        }
    }

    fn end_report(&mut self) -> Result<(), ReadError> {
        let (Some((line, groups)), Some(time)) = (self.state.report.take(), self.state.time) else {
            return Ok(());
        };
        let place = self.intake.place(line);
        let cover = match &groups[..] {
            [_, nil, ..] if nil == "NIL" => None,
            [id, _, wind] if groups.iter().all(|group| is_group(group)) && !id.contains('/') => {
                wind[..1].parse().ok().and_then(SkyReport::from_code)
            }
            _ => {
                let cause =
                    format!("`{}` does not start a SYNOP report", excerpt(&groups.join(" ")));
                let mend = "a report starts with three groups of five: station, iihVV and Nddff";
                return self.intake.reject(place, Fault::new(cause, mend).in_field("Nddff"));
            }
        };
        let Some(report) = cover else {
            self.without_cover += 1;
            return Ok(());
        };
        let earlier = self.reports.entry((station_id(&groups[0])?, time)).or_default();
        if self.state.corrects {
            earlier.clear();
        }
        earlier.push((place, report));
        Ok(())
    }

    fn finish(mut self) -> Result<(), ReadError> {
        self.end_report()?;
        if self.without_cover > 0 {
            self.intake
                .warn(format!("{} reports are NIL or give no cloud cover", self.without_cover));
        }
        for ((station, valid_time), reports) in self.reports {
            for (place, report) in reports {
                self.intake.accept(
                    place,
                    Record::Observation(
                        station.clone(),
                        Observation { valid_time, report, kind: Default::default() },
                        None,
                    ),
                )?;
            }
        }
        Ok(())
    }
}

/// The latest month in which that day and hour have passed, or are less than an hour away.
fn latest_month_with(day_and_hour: Option<(u32, u32)>, now: Time) -> NaiveDate {
    let limit = now + TimeDelta::hours(1);
    let months = (0..3).filter_map(|back| limit.date_naive().checked_sub_months(Months::new(back)));
    let mut past = months.filter(|month| {
        let time =
            day_and_hour.and_then(|(day, hour)| month.with_day(day)?.and_hms_opt(hour, 0, 0));
        time.is_some_and(|time| time.and_utc() <= limit)
    });
    past.next().unwrap_or(now.date_naive())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn recent_means_the_latest_month_that_had_the_day() {
        let now = parse_time("2025-03-01T05:30:00Z").unwrap();
        let month = |day, hour| latest_month_with(Some((day, hour)), now).month();
        assert_eq!([month(1, 6), month(1, 12), month(28, 0), month(31, 0)], [3, 2, 2, 1]);
    }
}
