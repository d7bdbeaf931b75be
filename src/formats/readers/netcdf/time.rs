//! Times as the CF conventions count them: so many units since a date.

use chrono::{DateTime, NaiveDate, NaiveTime};
use oktacast_science::domain::Time;

use crate::{
    Fault, excerpt,
    records::{durations::unit_seconds, times},
};

/// Before this day the standard calendar is the Julian one.
const GREGORIAN_FROM: (i32, u32, u32) = (1582, 10, 15);

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimeUnit {
    seconds: f64,
    /// In Unix time. A duration has none.
    origin: Option<i64>,
}

impl TimeUnit {
    pub fn new(units: &str, calendar: &str) -> Result<Self, Box<Fault>> {
        let (units, calendar) = (units.to_lowercase(), calendar.to_lowercase());
        if !["", "standard", "gregorian", "proleptic_gregorian"].contains(&calendar.as_str()) {
            let cause = format!(
                "the calendar is `{}`, whose dates do not match real dates",
                excerpt(&calendar)
            );
            return Err(Fault::new(cause, "send forecasts in the standard calendar"));
        }
        let (unit, since) = units
            .split_once(" since ")
            .map_or((&units[..], None), |(unit, since)| (unit, Some(since)));
        let origin = since.map_or(Some(None), |since| {
            origin(since.trim(), calendar != "proleptic_gregorian").map(Some)
        });
        let (seconds, origin) = unit_seconds(unit.trim()).zip(origin).ok_or_else(|| {
            Fault::new(
                format!("`{}` is not a unit of time", excerpt(&units)),
                "give it units like `hours since 2024-01-01`, or `hours` for a lead",
            )
        })?;
        Ok(Self { seconds, origin })
    }

    /// The seconds of a duration, or the Unix time of a date. Floats blur them, and a minute is exact enough.
    pub fn seconds(self, count: f64) -> Option<i64> {
        let seconds = count * self.seconds + self.origin.unwrap_or(0) as f64;
        (seconds.abs() < 1e12).then(|| (seconds / 60.0).round() as i64 * 60)
    }

    pub fn has_origin(self) -> bool {
        self.origin.is_some()
    }
}

pub fn at(unix: i64) -> Result<Time, Box<Fault>> {
    times::checked(DateTime::from_timestamp(unix, 0).unwrap_or(DateTime::UNIX_EPOCH))
}

/// Such as `1970-1-1`, `2024-01-01t06:00:00z` or `1800-01-01 0:0:0.0 0:00`.
fn origin(text: &str, may_be_julian: bool) -> Option<i64> {
    let (date, rest) = text.split_once([' ', 't']).unwrap_or((text.trim_end_matches('z'), ""));
    let [year, month, day] =
        Vec::from_iter(date.split('-').map(|part| part.parse::<u16>().ok()))[..]
    else {
        return None;
    };
    let (year, month, day) = (i32::from(year?), u32::from(month?), u32::from(day?));
    let leap_year = year - i32::from(month <= 2);
    let behind = if may_be_julian && (year, month, day) < GREGORIAN_FROM {
        leap_year.div_euclid(100) - leap_year.div_euclid(400) - 2
    } else {
        0
    };
    let midnight =
        NaiveDate::from_ymd_opt(year, month, day)?.and_time(NaiveTime::MIN).and_utc().timestamp();

    let rest = rest.trim().trim_end_matches(['z', 'u', 't', 'c', 'g', 'm', ' ']);
    let (clock, zone) = rest.split_at(rest.find([' ', '+', '-']).unwrap_or(rest.len()));
    let zone = zone.trim();
    let offset = match zone.trim_start_matches(['+', '-']) {
        digits if digits.len() == 4 && !digits.contains(':') => {
            sexagesimal(&format!("{}:{}", digits.get(..2)?, digits.get(2..)?))?
        }
        digits => sexagesimal(digits)?,
    };
    Some(
        midnight
            + 86_400 * i64::from(behind)
            + sexagesimal(clock)?
            + if zone.starts_with('-') { offset } else { -offset },
    )
}

fn sexagesimal(clock: &str) -> Option<i64> {
    let parts = clock.split(':').filter(|_| !clock.is_empty()).zip([3600.0, 60.0, 1.0]);
    let seconds: Option<f64> = parts
        .map(|(part, unit)| {
            Some(part.parse::<f64>().ok().filter(|part| (0.0..61.0).contains(part))? * unit)
        })
        .sum();
    Some(seconds?.round() as i64)
}

#[cfg(test)]
mod tests {
    use oktacast_science::domain::rfc3339;

    use super::*;

    #[test]
    fn the_usual_units_give_one_time() {
        // The counts are cftime's.
        let spellings = [
            ("seconds since 1970-01-01", "proleptic_gregorian", 1_601_704_800.0),
            ("seconds since 1970-01-01 00:00:00.0 0:00", "", 1_601_704_800.0),
            ("Hour since 2020-10-03T00:00:00Z", "standard", 6.0),
            ("hours since 2020-10-3 0:0:0 -6:00", "", 0.0),
            ("minutes since 2020-10-03T07:30:00+0200", "", 30.0),
            ("nanoseconds since 2020-10-03 05:00:00 UTC", "", 3.6e12),
            ("days since 1-1-1 00:00:0.0", "gregorian", 737_702.25),
            ("days since 0001-01-01", "proleptic_gregorian", 737_700.25),
        ];
        for (units, calendar, count) in spellings {
            let unix = TimeUnit::new(units, calendar).unwrap().seconds(count).unwrap();
            assert_eq!(at(unix).map(rfc3339), Ok("2020-10-03T06:00:00Z".into()), "{units}");
        }
        for (units, calendar) in [
            ("months since 2020-01-01", ""),
            ("days since 2020-01-01", "360_day"),
            ("days since then", ""),
        ] {
            assert!(TimeUnit::new(units, calendar).is_err(), "{units}");
        }
    }
}
