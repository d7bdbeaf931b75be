//! Sections 1 and 4: the parameter, the member and the time.

use super::Sections;
use crate::{
    Fault,
    fields::{Description, Element, Level, MemberTag, Period, Statistic},
    readers::grib::{product::*, section::Section},
    records::predictors::Layer,
};

/// Ground, nominal top of the atmosphere, entire atmosphere (two codes), sea level, and missing.
const WHOLE_COLUMN_LEVELS: [u8; 6] = [1, 8, 10, 200, 101, 255];
const ISOBARIC: u8 = 100;
const PERTURBED_PRODUCTS: u8 = 4;

/// For each template, the octets in its member's number and the octet of its statistical process.
/// After the plain ones come ensembles, reforecasts, and both again for large ensembles.
const TEMPLATES: [(u64, Option<usize>, Option<usize>); 10] = [
    (0, None, None),
    (8, None, Some(47)),
    (1, Some(1), None),
    (11, Some(1), Some(50)),
    (60, Some(1), None),
    (61, Some(1), Some(57)),
    (117, Some(4), None),
    (118, Some(4), Some(56)),
    (154, Some(4), None),
    (155, Some(4), Some(63)),
];

pub fn of(sections: &Sections<'_>) -> Result<Product, Box<Fault>> {
    let (identification, product) = (sections.identification, sections.product);
    let parameter @ (discipline, category, number) =
        (sections.discipline, product.octet(10)?, product.octet(11)?);
    let (name, template) =
        (format!("parameter {discipline}/{category}/{number}"), product.unsigned(8, 2)?);
    let statistic = match template {
        // Derived from all members or from clusters, and percentiles.
        2..=4 | 12..=14 | 6 | 10 => Statistic::OfEnsemble,
        5 | 9 => Statistic::Probability,
        _ => Statistic::None,
    };
    let (number_width, process) = match TEMPLATES.iter().find(|(own, ..)| *own == template) {
        Some(&(_, number_width, process)) => (number_width, process),
        None if statistic != Statistic::None => (None, None),
        None => return Ok(Product::other(format!("{name} in product template 4.{template}"))),
    };
    let from_ecmwf = identification.unsigned(6, 2)? == ECMWF;
    let mut level = level(product.octet(23)?, &WHOLE_COLUMN_LEVELS);
    let (parameter, unit) = match parameter {
        (0, 6, 1) => (TOTAL, PERCENT),
        (0, 6, 3..=5) => (layer(number - 3), PERCENT),
        (0, 6, 22) => {
            let other = Level::Other(format!("type {}", product.octet(23)?));
            level = dwd_layer(product)?.map_or(other, Level::Layer);
            (TOTAL, PERCENT)
        }
        (0, 6, 192) if from_ecmwf => (TOTAL, FRACTION),
        (0, 6, 193..=195) if from_ecmwf => (layer(number - 193), FRACTION),
        (0, 1, 8) => (Element::Precip, MM),
        (0, 1, 52) if process.is_some() => (Element::Precip, MM),
        (0, 1, 193) if from_ecmwf => (Element::Precip, METRES),
        _ => return Ok(Product::other(name)),
    };
    Product::new(name, (Description { parameter, level, statistic }, unit), || {
        let clock = identification.unsigned(15, 5)?.to_be_bytes();
        let year = identification.unsigned(13, 2)? as i32;
        let init_time = reference_time(year, std::array::from_fn(|at| clock[3 + at]))?;
        Ok((init_time, period(product, process)?, member(sections, number_width)?))
    })
}

fn member(sections: &Sections<'_>, number_width: Option<usize>) -> Result<MemberTag, Box<Fault>> {
    let Some(width) = number_width else { return Ok(MemberTag::Deterministic) };
    let number = sections.product.unsigned(36, width)?.try_into().unwrap_or(u16::MAX);
    Ok(match sections.product.octet(35)? {
        0 | 1 if sections.identification.octet(21)? != PERTURBED_PRODUCTS => {
            MemberTag::Control(number)
        }
        2 if number > 0 => MemberTag::Negative(number),
        _ => MemberTag::numbered(number),
    })
}

/// DWD gives a layer as cloud cover between two pressures: 0, 400 and 800 hPa, and the ground.
fn dwd_layer(product: Section<'_>) -> Result<Option<Layer>, Box<Fault>> {
    let pascals = |octet| {
        Ok::<_, Box<Fault>>(
            (product.unsigned(octet + 1, 4)? as f64 / 10f64.powi(product.signed(octet, 1)? as i32))
                .round() as u64,
        )
    };
    Ok(match (product.octet(23)?, pascals(24)?, product.octet(29)?, pascals(30)?) {
        (ISOBARIC, 80_000, 1, _) => Some(Layer::Low),
        (ISOBARIC, 40_000, ISOBARIC, 80_000) => Some(Layer::Middle),
        (ISOBARIC, 0, ISOBARIC, 40_000) => Some(Layer::High),
        _ => None,
    })
}

fn period(product: Section<'_>, process: Option<usize>) -> Result<Period, Box<Fault>> {
    let Some(start) = seconds(product, 18)? else { return Ok(Period::Other) };
    let Some(octet) = process else { return Ok(Period::Instant(start)) };
    Ok(match (product.octet(octet)?, seconds(product, octet + 2)?) {
        (0, Some(length)) => Period::Mean(start, start + length),
        (1, Some(length)) => Period::Sum(start, start + length),
        _ => Period::Other,
    })
}

/// A duration written as a unit of code table 4.4 and then a count.
fn seconds(section: Section<'_>, octet: usize) -> Result<Option<i64>, Box<Fault>> {
    let (code, count) = (section.octet(octet)?, section.signed(octet + 1, 4)?);
    Ok(time_unit(code).or((code == 13).then_some(1)).map(|unit| unit * count))
}
