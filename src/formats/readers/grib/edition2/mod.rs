//! GRIB edition 2.

mod ccsds;
mod complex;
mod grid;
mod image;
mod product;
mod unpack;

use super::{
    Field, Product,
    grid::Definition,
    section::{Section, damaged},
};
use crate::Fault;

const INDICATOR_BYTES: usize = 16;
/// In place of a bitmap: the one before it in the message.
const EARLIER_BITMAP: u8 = 254;

/// The sections of one field. A message may hold several fields.
pub struct Sections<'a> {
    pub discipline: u8,
    pub identification: Section<'a>,
    pub grid: Section<'a>,
    pub product: Section<'a>,
    pub representation: Section<'a>,
    pub bitmap: Section<'a>,
    pub data: Section<'a>,
}

impl<'a> Sections<'a> {
    pub fn of(message: &'a [u8]) -> Result<Vec<Self>, Box<Fault>> {
        let data_sections = check_lengths(message)?;
        let parsed = grib::from_bytes(message).map_err(|error| damaged(&error.to_string()))?;
        let section = |found: &grib::SubMessageSection<'_>| {
            let bytes = message.get(found.body.offset..found.body.offset + found.body.size);
            bytes.map(Section).ok_or_else(|| damaged("a section runs past its end"))
        };
        let mut earlier_bitmap = None;
        let fields = parsed.iter().map(|(_, field)| {
            let mut bitmap = section(&field.6)?;
            match bitmap.octet(6)? {
                0 => earlier_bitmap = Some(bitmap),
                EARLIER_BITMAP => bitmap = earlier_bitmap.unwrap_or(bitmap),
                _ => {}
            }
            Ok(Self {
                discipline: field.indicator().discipline,
                identification: section(&field.1)?,
                grid: section(&field.3)?,
                product: section(&field.4)?,
                representation: section(&field.5)?,
                bitmap,
                data: section(&field.7)?,
            })
        });
        let fields: Vec<_> = fields.collect::<Result<_, Box<Fault>>>()?;
        // The crate ends its list at a section that is out of order.
        let is_whole = !fields.is_empty() && fields.len() == data_sections;
        is_whole.then_some(fields).ok_or_else(|| damaged("its sections are out of order"))
    }
}

impl Field for Sections<'_> {
    fn product(&self) -> Result<Product, Box<Fault>> {
        product::of(self)
    }

    fn grid_section(&self) -> &[u8] {
        self.grid.0
    }

    fn grid(&self) -> Result<Definition, Box<Fault>> {
        grid::of(self.grid)
    }

    fn values_at(&self, points: &[usize]) -> Result<Vec<f64>, Box<Fault>> {
        unpack::values_at(self, points)
    }
}

/// The grib crate allocates what a section's length says, so the lengths must add up first.
/// It returns the number of data sections.
fn check_lengths(message: &[u8]) -> Result<usize, Box<Fault>> {
    let body = message.strip_suffix(b"7777").and_then(|body| body.get(INDICATOR_BYTES..));
    let mut rest = body.ok_or_else(|| damaged("it does not end in 7777"))?;
    let mut data_sections = 0;
    while !rest.is_empty() {
        data_sections += usize::from(rest.get(4) == Some(&7));
        let length = Section(rest).unsigned(1, 4)? as usize;
        rest = rest
            .get(length..)
            .filter(|_| length >= 5)
            .ok_or_else(|| damaged("a section has a wrong length"))?;
    }
    Ok(data_sections)
}
