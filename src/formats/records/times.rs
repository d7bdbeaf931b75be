//! Dates and times as people and spreadsheets spell them.

use chrono::{DateTime, Datelike, NaiveDate, NaiveTime, TimeDelta};
use oktacast_science::domain::{Time, YEARS, check_year};

use crate::{Fault, fault::excerpt, options::DateOrder};

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// Parses a time whose order of day and month is unambiguous. No offset means UTC.
pub fn parse_time(text: &str) -> Result<Time, Box<Fault>> {
    parse(text, &mut || None).map(|(timestamp, _)| timestamp.time)
}

/// A time as it was written.
#[derive(Clone, Copy, Debug, Default)]
pub struct Timestamp {
    pub time: Time,
    /// It states no offset, so `time` is a clock's reading, held as if that were in UTC.
    pub is_local: bool,
}

impl Timestamp {
    pub fn local(time: Time) -> Self {
        Self { time, is_local: true }
    }

    pub fn universal(time: Time) -> Self {
        Self { time, is_local: false }
    }
}

/// A warning about a guess that nothing in the file can confirm.
pub type Assumption = Option<&'static str>;

/// `order` is asked only for a date such as 03/04/2015.
pub fn parse(
    text: &str,
    order: &mut dyn FnMut() -> Option<DateOrder>,
) -> Result<(Timestamp, Assumption), Box<Fault>> {
    let text = text.trim();
    let mut unsettled = false;
    let mut order = || {
        order().or_else(|| {
            unsettled = true;
            None
        })
    };
    let parsed = match DateTime::parse_from_rfc3339(text) {
        Ok(time) => Some((Timestamp::universal(time.to_utc()), None)),
        Err(_) => from_number(text).or_else(|| from_parts(&text.to_lowercase(), &mut order)),
    };
    let text = || excerpt(text);
    match parsed {
        Some((timestamp, assumption)) => {
            Ok((Timestamp { time: checked(timestamp.time)?, ..timestamp }, assumption))
        }
        None if unsettled => Err(Fault::new(
            format!("no row settles whether `{}` has the day or the month first", text()),
            "give `date_order=dmy` or `date_order=mdy`",
        )),
        None => Err(Fault::new(
            format!("`{}` is not a date and time", text()),
            "write it like 2024-03-31T12:00:00Z, in UTC or with a numeric offset",
        )),
    }
}

/// The warning for a time that may be the run's start or the valid time. `hint` says how to give it the other role.
pub fn assumed_beside_lead(name: &str, is_run: bool, hint: impl Fn(&str) -> String) -> String {
    let (taken, other, role) = match is_run {
        true => ("the run's start", "the valid time", "valid_time"),
        false => ("the valid time", "the run's start", "init_time"),
    };
    format!(
        "since there is also a lead, `{name}` was read as {taken}; if it is {other}, {}",
        hint(role)
    )
}

/// Refuses an unlikely year, and rounds to the second, since spreadsheets keep times as floats.
pub fn checked(time: Time) -> Result<Time, Box<Fault>> {
    check_year(time.year())
        .map_err(|cause| Fault::new(cause, "write the time like 2024-03-31T12:00:00Z"))?;
    let seconds = time.timestamp() + i64::from(time.timestamp_subsec_millis() >= 500);
    Ok(DateTime::from_timestamp(seconds, 0).unwrap_or(time))
}

/// The time with that day of the month, hour and minute, if it is within a day of `date`.
pub fn near(date: NaiveDate, [day, hour, minute]: [u32; 3]) -> Option<Time> {
    let date =
        [date.pred_opt()?, date, date.succ_opt()?].into_iter().find(|date| date.day() == day)?;
    checked(date.and_hms_opt(hour, minute, 0)?.and_utc()).ok()
}

/// Compact dates, Unix times and spreadsheet day numbers.
fn from_number(text: &str) -> Option<(Timestamp, Assumption)> {
    let (whole, fraction) = digits_and_fraction(text)?;
    if whole.len() == 5 {
        let days: f64 = format!("{whole}.{fraction}0").parse().ok()?;
        let seconds = ((days - 25_569.0) * 1440.0).round() as i64 * 60;
        let assumption = "day numbers were read as spreadsheet dates, counted from 1900";
        return Some((Timestamp::local(DateTime::from_timestamp(seconds, 0)?), Some(assumption)));
    }
    let compact = || {
        let date = compact_date(whole.get(..8)?).filter(|date| YEARS.contains(&date.year()))?;
        Some(date.and_time(NaiveTime::MIN).and_utc() + compact_clock(&whole[8..])?)
    };
    // 2024023012 is a mistyped date, not a Unix time in 2034: those fall on whole minutes.
    let unix = || from_unix(text).filter(|timestamp| timestamp.time.timestamp() % 60 == 0);
    Some((compact().map(Timestamp::local).or_else(unix)?, None))
}

/// Seconds or milliseconds since 1970. A fraction is dropped.
pub fn from_unix(text: &str) -> Option<Timestamp> {
    let (whole, _) = digits_and_fraction(text.trim())?;
    let time = match whole.len() {
        9 | 10 => DateTime::from_timestamp(whole.parse().ok()?, 0),
        12 | 13 => DateTime::from_timestamp_millis(whole.parse().ok()?),
        _ => None,
    };
    time.map(Timestamp::universal)
}

fn digits_and_fraction(text: &str) -> Option<(&str, &str)> {
    let (whole, fraction) = text.split_once(['.', ',']).unwrap_or((text, ""));
    let is_number = whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit());
    is_number.then_some((whole, fraction))
}

fn compact_date(digits: &str) -> Option<NaiveDate> {
    let number: u32 = digits.parse().ok()?;
    NaiveDate::from_ymd_opt((number / 10_000) as i32, number / 100 % 100, number % 100)
}

/// 2400 is the end of the day.
fn compact_clock(digits: &str) -> Option<TimeDelta> {
    clock_seconds(digits).filter(|_| digits.len().is_multiple_of(2)).map(TimeDelta::seconds)
}

/// Takes the run of characters at the start of `rest` that satisfy `wanted`.
fn take<'a>(rest: &mut &'a str, wanted: impl Fn(char) -> bool) -> &'a str {
    let (taken, left) = rest.split_at(rest.find(|c| !wanted(c)).unwrap_or(rest.len()));
    *rest = left;
    taken
}

fn position_of(word: &str, names: &[&str]) -> Option<u32> {
    let found = names.iter().position(|name| word.len() >= 3 && name.starts_with(word));
    found.map(|index| index as u32 + 1)
}

fn from_parts(
    mut rest: &str,
    order: &mut dyn FnMut() -> Option<DateOrder>,
) -> Option<(Timestamp, Assumption)> {
    let is_filler = |c: char| c.is_whitespace() || "-/.,_".contains(c);
    let (mut numbers, mut named_month, mut dotted) = (Vec::new(), None, false);
    while numbers.len() + usize::from(named_month.is_some()) < 3 {
        dotted |= take(&mut rest, is_filler).starts_with('.');
        let digits = take(&mut rest, |c| c.is_ascii_digit());
        if digits.len() == 8 && numbers.is_empty() {
            numbers = vec![&digits[..4], &digits[4..6], &digits[6..]];
        } else if !digits.is_empty() {
            numbers.push(digits);
        } else {
            let word = take(&mut rest, char::is_alphabetic);
            if !["st", "nd", "rd", "th"].contains(&word) && position_of(word, &WEEKDAYS).is_none() {
                named_month = Some(position_of(word, &MONTHS).filter(|_| named_month.is_none())?);
            }
        }
    }
    let number = |text: &str| text.parse::<u32>().ok();
    let (year, month, day) = match (&numbers[..], named_month) {
        (&[year, day], Some(month)) if year.len() == 4 => (year, month, day),
        (&[day, year], Some(month)) => (year, month, day),
        (&[year, month, day], None) if year.len() == 4 => (year, number(month)?, day),
        (&[day, month, year], None) if dotted => (year, number(month)?, day),
        (&[first, second, year], None) => match order()? {
            DateOrder::Dmy => (year, number(second)?, first),
            DateOrder::Mdy => (year, number(first)?, second),
        },
        _ => return None,
    };
    let (year, assumption) = match (year.len(), number(year)? as i32) {
        (4, year) => (year, None),
        (2, year) => (
            year + if year < 69 { 2000 } else { 1900 },
            Some("two-digit years were read as the last part of the date, from 1969 to 2068"),
        ),
        _ => return None,
    };
    let midnight = NaiveDate::from_ymd_opt(year, month, number(day)?)?.and_time(NaiveTime::MIN);
    take(&mut rest, |c| c.is_whitespace() || ",_t".contains(c));
    let (clock, is_local) = time_of_day(rest)?;
    Some((Timestamp { time: midnight.and_utc().checked_add_signed(clock)?, is_local }, assumption))
}

/// The time since midnight UTC that a clock reading such as `6`, `0600`, `6:00 pm` or
/// `18:00+01:00` stands for, and whether it states no offset.
pub fn time_of_day(text: &str) -> Option<(TimeDelta, bool)> {
    let text = text.trim().to_lowercase();
    let mut rest = text.as_str();
    let clock = take(&mut rest, |c| c.is_ascii_digit() || ":.,".contains(c));
    let mut seconds = clock_seconds(clock)?;
    take(&mut rest, char::is_whitespace);
    for (marker, afternoon) in [("am", 0), ("a.m.", 0), ("pm", 12), ("p.m.", 12)] {
        if let Some(after) = rest.strip_prefix(marker).filter(|_| seconds < 13 * 3600) {
            (rest, seconds) = (after.trim_start(), seconds % (12 * 3600) + afternoon * 3600);
        }
    }
    let is_local = rest.trim().is_empty();
    if !["", "z", "utc", "gmt", "ut"].contains(&take(&mut rest, char::is_alphabetic)) {
        return None;
    }
    let offset = match rest.trim_start().split_at_checked(1) {
        _ if rest.trim().is_empty() => 0,
        Some(("+", clock)) if !clock.is_empty() => clock_seconds(clock)?,
        Some(("-", clock)) if !clock.is_empty() => -clock_seconds(clock)?,
        _ => return None,
    };
    Some((TimeDelta::seconds(seconds - offset), is_local))
}

pub fn clock_seconds(clock: &str) -> Option<i64> {
    if !clock.is_ascii() {
        return None;
    }
    let mut parts: Vec<&str> = clock.split([':', '.', ',']).collect();
    if let [digits] = parts[..] {
        parts = match digits.len() {
            0 => vec![],
            1 | 2 => vec![digits],
            3 | 4 => vec![&digits[..digits.len() - 2], &digits[digits.len() - 2..]],
            6 => vec![&digits[..2], &digits[2..4], &digits[4..]],
            _ => return None,
        };
    }
    let rounds_up = parts.get(3).is_some_and(|fraction| *fraction >= "5");
    let mut seconds = i64::from(rounds_up);
    for (index, (part, unit)) in parts.iter().zip([3600, 60, 1]).enumerate() {
        let value =
            part.parse::<u8>().ok().filter(|&v| index == 0 || (v < 60 && part.len() == 2))?;
        seconds += i64::from(value) * unit;
    }
    (seconds <= 24 * 3600 && parts.len() <= 4).then_some(seconds)
}

/// The order of day and month that a date in `line` settles, such as 25/03/2015.
pub fn order_settled_by(line: &str) -> Option<DateOrder> {
    // JSON writers may escape a slash.
    let line = line.replace("\\/", "/");
    line.split(|c: char| !c.is_ascii_digit() && c != '/' && c != '-').find_map(|word| {
        let parts: Vec<&str> = word.split(['/', '-']).collect();
        let [first, second, year] = parts[..] else { return None };
        let small = |part: &str| part.parse::<u8>().ok().filter(|_| part.len() <= 2);
        match (small(first)?, small(second)?, year.len()) {
            (13..=31, 1..=12, 2 | 4) => Some(DateOrder::Dmy),
            (1..=12, 13..=31, 2 | 4) => Some(DateOrder::Mdy),
            _ => None,
        }
    })
}

#[cfg(test)]
mod tests {
    use oktacast_science::domain::rfc3339;

    use super::*;

    #[test]
    fn the_usual_spellings_give_one_time() {
        let spellings = [
            "2015-04-03T18:00:00Z",
            "2015-04-03 18:00",
            "2015-04-03T18",
            "2015/4/3 18:00:00 UTC",
            "2015-04-03T20:00+02:00",
            "2015-04-03 13:00:00 -0500",
            "2015-04-03T17:59:59.999",
            "2015040318",
            "201504031800",
            "20150403180000",
            "20150403T1800Z",
            "3.4.2015 18:00",
            "03.04.15 18.00",
            "03/04/2015 6:00 PM",
            "3 Apr 2015 18:00",
            "03-Apr-15 18:00",
            "April 3rd, 2015, 6 pm",
            "Fri, 03 Apr 2015 18:00:00 GMT",
            "1428084000",
            "1428084000000",
            "42097.75",
        ];
        for spelling in spellings {
            let parsed = parse(spelling, &mut || Some(DateOrder::Dmy));
            assert_eq!(
                parsed.map(|(t, _)| rfc3339(t.time)),
                Ok("2015-04-03T18:00:00Z".into()),
                "{spelling}"
            );
        }
    }

    #[test]
    fn hour_24_is_midnight_of_the_next_day() {
        assert_eq!(parse_time("194312312400").map(rfc3339), Ok("1944-01-01T00:00:00Z".into()));
        assert!(parse_time("194312312401").is_err());
    }

    #[test]
    fn impossible_and_zoned_times_are_refused() {
        let refused = [
            "2015-02-30",
            "2015-04-03 25:00",
            "2015-04-03 18:00 CET",
            "2024023012",
            "",
            "12",
            "0001-01-01T00:00:00Z",
        ];
        for text in refused {
            assert!(parse_time(text).is_err(), "{text}");
        }
    }
}
