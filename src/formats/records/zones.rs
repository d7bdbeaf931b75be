//! The time zone of clock readings that state no offset.

use chrono::{FixedOffset, MappedLocalTime, Offset, TimeDelta, TimeZone};
use chrono_tz::{OffsetComponents, TZ_VARIANTS, Tz};
use oktacast_science::domain::Time;

use super::times;
use crate::{Fault, excerpt};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Zone {
    /// Seconds ahead of UTC.
    Fixed(i64),
    Civil(Tz),
    /// The same without summer time, as climate records are kept.
    Standard(Tz),
}

impl Zone {
    /// A name such as `Europe/Oslo`, or an offset such as `UTC-5` or `+05:30`.
    pub fn parse(text: &str) -> Result<Self, Box<Fault>> {
        let named = || time_zone_named(text).ok().map(Self::Civil);
        offset(text).map(Self::Fixed).or_else(named).ok_or_else(|| {
            let cause = format!("`{}` is not a known time zone", excerpt(text));
            Fault::new(cause, "give a name like `Europe/Oslo`, or an offset like `UTC-5`")
                .in_field("time_zone")
        })
    }

    /// Whether `clock` lies in the hour that is repeated when summer time ends.
    pub fn shows_twice(self, clock: Time) -> bool {
        let offset = |zone: Tz| zone.offset_from_local_datetime(&clock.naive_utc());
        matches!(self, Self::Civil(zone) if matches!(offset(zone), MappedLocalTime::Ambiguous(..)))
    }

    /// `clock` is a reading in this zone, held as if it were in UTC.
    pub fn to_utc(self, clock: Time) -> Result<Time, Box<Fault>> {
        let ahead = match self {
            Self::Fixed(seconds) => seconds,
            Self::Standard(zone) => {
                zone.offset_from_utc_datetime(&clock.naive_utc()).base_utc_offset().num_seconds()
            }
            Self::Civil(zone) => civil_offset(zone, clock)?.local_minus_utc().into(),
        };
        times::checked(clock - TimeDelta::seconds(ahead))
    }
}

/// By its name in the time zone database, in any case.
pub fn time_zone_named(name: &str) -> Result<Tz, Box<Fault>> {
    let found = TZ_VARIANTS.iter().find(|zone| zone.name().eq_ignore_ascii_case(name.trim()));
    found.copied().ok_or_else(|| {
        let cause = format!("`{}` is not a known time zone", excerpt(name));
        Fault::new(cause, "give a name like `Europe/Oslo`").in_field("time_zone")
    })
}

fn civil_offset(zone: Tz, clock: Time) -> Result<FixedOffset, Box<Fault>> {
    let shown = clock.format("%Y-%m-%d %H:%M");
    match zone.offset_from_local_datetime(&clock.naive_utc()) {
        MappedLocalTime::Single(offset) => Ok(offset.fix()),
        MappedLocalTime::Ambiguous(first, second) => Err(Fault::new(
            format!("{shown} occurs twice in {zone}, since the clocks go back then"),
            format!(
                "write {} after the first and {} after the second, or give `skip_bad_rows=true`",
                first.fix(),
                second.fix()
            ),
        )),
        MappedLocalTime::None => Err(Fault::new(
            format!("{shown} does not occur in {zone}, since the clocks go forward then"),
            "if the file keeps standard time all year, give its offset, like `time_zone=UTC-5`",
        )),
    }
}

fn offset(text: &str) -> Option<i64> {
    let text = text.trim_end().to_ascii_lowercase();
    let rest = text.strip_prefix("utc").or(text.strip_prefix("gmt")).unwrap_or(&text);
    // A plus sign in a URL arrives as a space.
    let (sign, size) = match rest.strip_prefix('-') {
        Some(size) => (-1, size),
        None if rest.is_empty() && !text.is_empty() => return Some(0),
        None => (1, rest.trim_start_matches(['+', ' '])),
    };
    let seconds = match size.parse::<f64>() {
        Ok(hours) if size.contains('.') => (hours * 3600.0) as i64,
        _ => times::clock_seconds(size).filter(|_| !size.is_empty())?,
    };
    ((0..=14 * 3600).contains(&seconds) && seconds % 900 == 0).then_some(sign * seconds)
}
