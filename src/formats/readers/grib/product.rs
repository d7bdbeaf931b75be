//! What a field holds, in the terms that both editions share.

use chrono::NaiveDate;

use super::section::damaged;
use crate::{
    Fault,
    domain::Time,
    fields::{Element, Label, OF_OTHER_KINDS, Quantity, Tag, Unit},
    options::{CloudUnit, PrecipUnit},
    records::{predictors::Layer, times},
};

pub const ECMWF: u64 = 98;
pub const NCEP: u64 = 7;
pub const PERCENT: Unit = Unit::Cloud(CloudUnit::Percent);
pub const FRACTION: Unit = Unit::Fixed(CloudUnit::Fraction);
pub const MM: Unit = Unit::Precip(PrecipUnit::Mm);
pub const METRES: Unit = Unit::Precip(PrecipUnit::M);
pub const TOTAL: Element = Element::Cloud(None);
pub const LOW: Element = Element::Cloud(Some(Layer::Low));
pub const MIDDLE: Element = Element::Cloud(Some(Layer::Middle));
pub const HIGH: Element = Element::Cloud(Some(Layer::High));

pub enum Product {
    Wanted(Label),
    /// Why it is of no use here, and its name.
    Other(&'static str, String),
}

/// Seconds since the run began.
#[derive(Clone, Copy)]
pub enum Period {
    Instant(i64),
    Mean(i64, i64),
    Sum(i64, i64),
    Other,
}

impl Product {
    pub fn other(name: String) -> Self {
        Self::Other(OF_OTHER_KINDS, name)
    }

    pub fn new(
        name: String,
        (element, unit): (Element, Unit),
        period: Period,
        member: Tag,
        init_time: Time,
    ) -> Self {
        let (start, end) = match (element, period) {
            (Element::Cloud(_), Period::Instant(end)) => (end, end),
            (Element::Cloud(_), Period::Mean(start, end)) => (start, end),
            // ECMWF's GRIB1 dates a sum since the start by its end, and converters make a period of no length of that.
            (Element::Precip, Period::Instant(end)) => (0, end),
            (Element::Precip, Period::Sum(start, end)) => {
                (if start == end { 0 } else { start }, end)
            }
            _ => return Self::other(format!("{name} as another statistic or time unit")),
        };
        match Quantity::new(element, start, end) {
            Ok(quantity) => Self::Wanted(Label { init_time, member, quantity, unit }),
            Err(why) => Self::Other(why, name),
        }
    }
}

/// Every table numbers the layers in a row, from the lowest.
pub fn layer(from_lowest: u8) -> Element {
    Element::Cloud(Some(Layer::ALL[usize::from(from_lowest)]))
}

/// What the parameter of total cloud cover stands for on NCEP's level types for cloud layers.
pub fn ncep_layer(level_type: u8) -> Option<Element> {
    [(214, LOW), (224, MIDDLE), (234, HIGH)]
        .into_iter()
        .find(|(own, _)| *own == level_type)
        .map(|(_, layer)| layer)
}

/// The time units that both editions code alike, in seconds.
pub fn time_unit(code: u8) -> Option<i64> {
    let minutes = [(0, 1), (1, 60), (2, 1440), (10, 180), (11, 360), (12, 720)];
    minutes.into_iter().find(|(own, _)| *own == code).map(|(_, minutes)| 60 * minutes)
}

pub fn reference_time(
    year: i32,
    [month, day, hour, minute, second]: [u8; 5],
) -> Result<Time, Box<Fault>> {
    let date = NaiveDate::from_ymd_opt(year, month.into(), day.into());
    let time = date.and_then(|date| date.and_hms_opt(hour.into(), minute.into(), second.into()));
    times::checked(time.ok_or_else(|| damaged("its reference time is no date"))?.and_utc())
}
