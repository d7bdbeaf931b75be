//! Sections 1 and 4: the parameter, the member and the time.

use super::Sections;
use crate::{
    Fault,
    fields::{Element, Tag},
    readers::grib::{product::*, section::Section},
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
    let Some(&(_, number_width, process)) = TEMPLATES.iter().find(|(own, ..)| *own == template)
    else {
        return Ok(Product::other(format!("{name} in product template 4.{template}")));
    };
    let (from_ecmwf, level) = (identification.unsigned(6, 2)? == ECMWF, product.octet(23)?);
    let on_level = || WHOLE_COLUMN_LEVELS.contains(&level).then_some(TOTAL).or(ncep_layer(level));
    let (element, unit) = match parameter {
        (0, 6, 1) => (on_level(), PERCENT),
        (0, 6, 3..=5) => (Some(layer(number - 3)), PERCENT),
        (0, 6, 22) => (dwd_layer(product)?, PERCENT),
        (0, 6, 192) if from_ecmwf => (on_level(), FRACTION),
        (0, 6, 193..=195) if from_ecmwf => (Some(layer(number - 193)), FRACTION),
        (0, 1, 8) => (Some(Element::Precip), MM),
        (0, 1, 52) if process.is_some() => (Some(Element::Precip), MM),
        (0, 1, 193) if from_ecmwf => (Some(Element::Precip), METRES),
        _ => return Ok(Product::other(name)),
    };
    let Some(element) = element else {
        return Ok(Product::other(format!("{name} on level type {level}")));
    };

    let member = match number_width {
        None => Tag::Deterministic,
        Some(width) => {
            let number = product.unsigned(36, width)?.try_into().unwrap_or(u16::MAX);
            match product.octet(35)? {
                0 | 1 if identification.octet(21)? != PERTURBED_PRODUCTS => Tag::Control(number),
                2 if number > 0 => Tag::Negative(number),
                _ => Tag::numbered(number),
            }
        }
    };
    let clock = identification.unsigned(15, 5)?.to_be_bytes();
    let init_time = reference_time(
        identification.unsigned(13, 2)? as i32,
        std::array::from_fn(|at| clock[3 + at]),
    )?;
    Ok(Product::new(name, (element, unit), period(product, process)?, member, init_time))
}

/// DWD gives a layer as cloud cover between two pressures: 0, 400 and 800 hPa, and the ground.
fn dwd_layer(product: Section<'_>) -> Result<Option<Element>, Box<Fault>> {
    let pascals = |octet| {
        Ok::<_, Box<Fault>>(
            (product.unsigned(octet + 1, 4)? as f64 / 10f64.powi(product.signed(octet, 1)? as i32))
                .round() as u64,
        )
    };
    Ok(match (product.octet(23)?, pascals(24)?, product.octet(29)?, pascals(30)?) {
        (ISOBARIC, 80_000, 1, _) => Some(LOW),
        (ISOBARIC, 40_000, ISOBARIC, 80_000) => Some(MIDDLE),
        (ISOBARIC, 0, ISOBARIC, 40_000) => Some(HIGH),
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
