//! What a field holds, in the terms that both editions share.

use chrono::NaiveDate;
use oktacast_science::domain::Time;

use super::section::damaged;
use crate::{
    Fault,
    fields::{Description, Element, FieldMetadata, Level, MemberTag, Period, SkipReason, Unit},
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

pub enum Product {
    Wanted(FieldMetadata),
    /// Why it is of no use here, and its name.
    Other(SkipReason, String),
}

impl Product {
    pub fn other(name: String) -> Self {
        Self::Other(SkipReason::OtherParameter, name)
    }

    /// `when` is asked only of a field that is of use, since other templates hold its octets elsewhere.
    pub fn new(
        name: String,
        (description, unit): (Description, Unit),
        when: impl FnOnce() -> Result<(Time, Period, MemberTag), Box<Fault>>,
    ) -> Result<Self, Box<Fault>> {
        let element = match description.element() {
            Ok(element) => element,
            Err(why) => return Ok(Self::other(format!("{name} {why}"))),
        };
        let (init_time, period, member) = when()?;
        Ok(match period.of(element) {
            Ok(quantity) => Self::Wanted(FieldMetadata { init_time, member, quantity, unit }),
            Err(why) => Self::Other(why, name),
        })
    }
}

/// Every table numbers the layers in a row, from the lowest.
pub fn layer(from_lowest: u8) -> Element {
    Element::Cloud(Some(Layer::ALL[usize::from(from_lowest)]))
}

/// `columns` are the edition's level types for the whole sky. Both have NCEP's for cloud layers.
pub fn level(level_type: u8, columns: &[u8]) -> Level {
    match level_type {
        _ if columns.contains(&level_type) => Level::Column,
        214 => Level::Layer(Layer::Low),
        224 => Level::Layer(Layer::Middle),
        234 => Level::Layer(Layer::High),
        _ => Level::Other(format!("type {level_type}")),
    }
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
    times::checked(time.ok_or_else(|| damaged("its reference time is not a valid date"))?.and_utc())
}
