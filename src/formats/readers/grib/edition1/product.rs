//! The product definition section, with the extensions in which ECMWF and NCEP name members.

use crate::{
    Fault,
    fields::{Description, Element, MemberTag, Period, Statistic, Unit},
    options::CloudUnit,
    readers::grib::{product::*, section::Section},
};

/// Ground, nominal top of the atmosphere, sea level, a height (which HIRLAM uses), and entire atmosphere.
const WHOLE_COLUMN_LEVELS: [u8; 5] = [1, 8, 102, 105, 200];
/// It has the WMO's numbers, with cloud cover as a fraction.
const HARMONIE: u8 = 253;
/// An extension starts at octet 41.
const PLAIN_BYTES: usize = 40;

pub fn of(product: Section<'_>) -> Result<Product, Box<Fault>> {
    let (table, number, level_type) = (product.octet(4)?, product.octet(9)?, product.octet(10)?);
    let (centre, subcentre) = (product.unsigned(5, 1)?, product.unsigned(26, 1)?);
    let (name, from_ecmwf) =
        (format!("parameter {number} of table {table}"), centre == ECMWF || subcentre == ECMWF);
    let (parameter, unit) = match (table, number) {
        (128, 164) if from_ecmwf => (TOTAL, FRACTION),
        (128, 186..=188) if from_ecmwf => (layer(number - 186), FRACTION),
        (128, 228) if from_ecmwf => (Element::Precip, METRES),
        (228, 164) if from_ecmwf => (TOTAL, PERCENT),
        (228, 228) if from_ecmwf => (Element::Precip, MM),
        (..128, 71) => (TOTAL, PERCENT),
        (..128, 73..=75) => (layer(number - 73), PERCENT),
        (HARMONIE, 71) => (TOTAL, Unit::Cloud(CloudUnit::Fraction)),
        (HARMONIE, 73..=75) => (layer(number - 73), Unit::Cloud(CloudUnit::Fraction)),
        (..128 | HARMONIE, 61) => (Element::Precip, MM),
        _ => return Ok(Product::other(name)),
    };
    let member = match product.0.len() > PLAIN_BYTES {
        true if from_ecmwf => ecmwf_member(product)?,
        true if centre == NCEP && product.octet(41)? == 1 => ncep_member(product)?,
        _ => Some(MemberTag::Deterministic),
    };
    let statistic = if member.is_some() { Statistic::None } else { Statistic::OfEnsemble };
    let description =
        Description { parameter, level: level(level_type, &WHOLE_COLUMN_LEVELS), statistic };
    let year = 100 * (i32::from(product.octet(25)?) - 1) + i32::from(product.octet(13)?);
    let clock = [product.octet(14)?, product.octet(15)?, product.octet(16)?, product.octet(17)?, 0];
    Product::new(name, (description, unit), || {
        Ok((
            reference_time(year, clock)?,
            period(product)?,
            member.unwrap_or(MemberTag::Deterministic),
        ))
    })
}

/// By the MARS type: analysis, 4D-Var, forecast, control or perturbed.
fn ecmwf_member(product: Section<'_>) -> Result<Option<MemberTag>, Box<Fault>> {
    let (number, size) = match product.octet(41)? {
        1 | 4 | 18 | 26 | 30 | 36 => (product.unsigned(50, 1)?, product.unsigned(51, 1)?),
        // Seasonal forecasts.
        15 | 16 => (product.unsigned(50, 2)?, 1),
        _ => (0, 0),
    };
    Ok(match product.octet(43)? {
        2 | 6 | 9 if number == 0 && size == 0 => Some(MemberTag::Deterministic),
        10 => Some(MemberTag::Control(0)),
        11 if number == 0 => None,
        2 | 6 | 9 | 11 => Some(MemberTag::numbered(number as u16)),
        _ => None,
    })
}

fn ncep_member(product: Section<'_>) -> Result<Option<MemberTag>, Box<Fault>> {
    Ok(match (product.octet(42)?, u16::from(product.octet(43)?)) {
        (1, _) => Some(MemberTag::Control(0)),
        (2, number @ 1..) => Some(MemberTag::Negative(number)),
        (2 | 3, number) => Some(MemberTag::numbered(number)),
        _ => None,
    })
}

/// By code tables 4 and 5.
fn period(product: Section<'_>) -> Result<Period, Box<Fault>> {
    let unit = match product.octet(18)? {
        13 => Some(900),
        14 => Some(1800),
        254 => Some(1),
        code => time_unit(code),
    };
    let Some(unit) = unit else { return Ok(Period::Other) };
    let (first, second) =
        (unit * i64::from(product.octet(19)?), unit * i64::from(product.octet(20)?));
    Ok(match product.octet(21)? {
        0 | 1 => Period::Instant(first),
        3 => Period::Mean(first, second),
        4 => Period::Sum(first, second),
        10 => Period::Instant(256 * first + second),
        _ => Period::Other,
    })
}
