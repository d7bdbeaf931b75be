//! What a field holds: its quantity, unit, member and time.

use std::fmt;

use chrono::NaiveDate;

use super::messages::{Section, Sections, damaged};
use crate::{
    Fault,
    domain::{LeadTime, Time},
    records::{members::Member, times},
};

const ECMWF: u64 = 98;
/// Ground, nominal top of the atmosphere, entire atmosphere (two codes), sea level, and missing.
const WHOLE_COLUMN_LEVELS: [u8; 6] = [1, 8, 10, 200, 101, 255];
const ACCUMULATION: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quantity {
    Cover(LeadTime),
    /// Accumulated from the first lead to the second.
    Precip(LeadTime, LeadTime),
}

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cover(lead) => write!(f, "cloud cover at {lead}"),
            Self::Precip(start, end) => write!(f, "precipitation from {start} to {end}"),
        }
    }
}

#[derive(Clone, Copy)]
enum Unit {
    Ours,
    Percent,
    Metres,
}

pub struct Product {
    pub init_time: Time,
    pub member: Member,
    pub quantity: Quantity,
    unit: Unit,
}

impl Product {
    /// The product, or else a description of a field that is of no use here.
    pub fn of(sections: &Sections<'_>) -> Result<Result<Self, String>, Box<Fault>> {
        let product = sections.product;
        let template = product.unsigned(8, 2)?;
        let parameter @ (discipline, category, number) =
            (sections.discipline, product.octet(10)?, product.octet(11)?);
        let other = |why: &str| Ok(Err(format!("parameter {discipline}/{category}/{number}{why}")));
        // Templates 0 and 1 are instants, 8 and 11 intervals; 1 and 11 are ensemble members.
        let interval_octet = match template {
            0 | 1 => None,
            8 => Some(47),
            11 => Some(50),
            _ => return other(&format!(" in product template 4.{template}")),
        };
        let from_ecmwf = sections.identification.unsigned(6, 2)? == ECMWF;
        let (is_cover, unit) = match parameter {
            (0, 6, 1) => (true, Unit::Percent),
            (0, 6, 192) if from_ecmwf => (true, Unit::Ours),
            (0, 1, 8) => (false, Unit::Ours),
            (0, 1, 52) if interval_octet.is_some() => (false, Unit::Ours),
            (0, 1, 193) if from_ecmwf => (false, Unit::Metres),
            _ => return other(""),
        };
        let level = product.octet(23)?;
        if is_cover && !WHOLE_COLUMN_LEVELS.contains(&level) {
            return other(&format!(" on level type {level}"));
        }

        let start = seconds(product, 18)?;
        let quantity = match interval_octet {
            None if is_cover => Quantity::Cover(lead(start)?),
            None => Quantity::Precip(lead(0)?, lead(start)?),
            Some(octet) if !is_cover && product.octet(octet)? == ACCUMULATION => {
                Quantity::Precip(lead(start)?, lead(start + seconds(product, octet + 2)?)?)
            }
            Some(_) => return other(" as a mean or extreme over time"),
        };
        let member = match template {
            0 | 8 => Member::Hres,
            _ => match (product.octet(35)?, product.octet(36)?) {
                (0 | 1, _) | (_, 0) => Member::Ctrl,
                (_, number) => Member::Perturbed(number.into()),
            },
        };
        Ok(Ok(Self { init_time: reference_time(sections.identification)?, member, quantity, unit }))
    }

    /// The value as a cloud fraction or in mm.
    pub fn in_our_unit(&self, value: f64) -> f32 {
        match self.unit {
            Unit::Ours => value as f32,
            Unit::Percent => (value / 100.0) as f32,
            Unit::Metres => (value * 1000.0) as f32,
        }
    }
}

/// A duration written as a unit of code table 4.4 and then a count.
fn seconds(section: Section<'_>, octet: usize) -> Result<i64, Box<Fault>> {
    let unit = match section.octet(octet)? {
        0 => 60,
        1 => 3600,
        2 => 24 * 3600,
        10 => 3 * 3600,
        11 => 6 * 3600,
        12 => 12 * 3600,
        13 => 1,
        code => {
            return Err(Fault::new(
                format!("the step has time unit {code}"),
                "give steps in hours",
            ));
        }
    };
    Ok(unit * section.signed(octet + 1, 4)?)
}

fn lead(seconds: i64) -> Result<LeadTime, Box<Fault>> {
    let lead = match seconds % 3600 {
        0 => LeadTime::from_hours(seconds / 3600),
        _ => Err(format!("a step of {} minutes is not a whole number of hours", seconds / 60)),
    };
    lead.map_err(|cause| Fault::new(cause, "leave the field out, or give `skip_bad_rows=true`"))
}

fn reference_time(section: Section<'_>) -> Result<Time, Box<Fault>> {
    let part = |octet| section.octet(octet).map(u32::from);
    let date = NaiveDate::from_ymd_opt(section.unsigned(13, 2)? as i32, part(15)?, part(16)?);
    let (hour, minute, second) = (part(17)?, part(18)?, part(19)?);
    let time = date.and_then(|date| date.and_hms_opt(hour, minute, second));
    times::checked(time.ok_or_else(|| damaged("its reference time is no date"))?.and_utc())
}
