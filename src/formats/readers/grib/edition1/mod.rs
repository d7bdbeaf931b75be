//! GRIB edition 1, in simple packing.

mod grid;
mod product;

use super::{
    Field, Product,
    extraction::{self, REPACK, Scaling},
    grid::Definition,
    section::{Section, damaged},
};
use crate::Fault;

const DATA_HEADER_BYTES: usize = 11;

pub struct Sections<'a> {
    product: Section<'a>,
    grid: Option<Section<'a>>,
    bitmap: Option<Section<'a>>,
    data: Section<'a>,
}

impl<'a> Sections<'a> {
    pub fn of(message: &'a [u8]) -> Result<Self, Box<Fault>> {
        let body = message.strip_suffix(b"7777").and_then(|body| body.get(8..));
        let mut rest = body.ok_or_else(|| damaged("it does not end in 7777"))?;
        let mut next = || {
            let cut = rest.split_at_checked(Section(rest).unsigned(1, 3)? as usize);
            let section;
            (section, rest) = cut.ok_or_else(|| damaged("a section has a wrong length"))?;
            Ok::<_, Box<Fault>>(Section(section))
        };
        let product = next()?;
        let flags = product.octet(8)?;
        let grid = (flags & 0x80 != 0).then(&mut next).transpose()?;
        let bitmap = (flags & 0x40 != 0).then(&mut next).transpose()?;
        // In a large message the data section's length is not its own.
        let data = match Section(rest).unsigned(1, 3)? as usize {
            length if length < 120 && rest.len() > 1 << 22 => rest,
            length => rest.get(..length).ok_or_else(|| damaged("a section has a wrong length"))?,
        };
        if data.len() < DATA_HEADER_BYTES {
            return Err(damaged("a section is too short"));
        }
        Ok(Self { product, grid, bitmap, data: Section(data) })
    }

    fn bitmap(&self) -> Result<Option<&'a [u8]>, Box<Fault>> {
        let Some(bitmap) = self.bitmap else { return Ok(None) };
        match bitmap.unsigned(5, 2)? {
            0 => Ok(Some(&bitmap.0[6..])),
            _ => Err(damaged("it refers to a bitmap that it does not hold")),
        }
    }

    /// GRIB1 does not state the number of points, so it is inferred from the size of the bitmap or the data.
    fn points(&self) -> Result<Option<usize>, Box<Fault>> {
        let (bytes, unused_bits, width) = match self.bitmap.zip(self.bitmap()?) {
            Some((section, bitmap)) => (bitmap.len(), section.octet(4)?, 1),
            None if self.data.octet(4)? & 0xc0 != 0 => return Ok(None),
            None => (
                self.data.0.len() - DATA_HEADER_BYTES,
                self.data.octet(4)? & 0x0f,
                self.data.octet(11)?,
            ),
        };
        Ok((8 * bytes).saturating_sub(unused_bits.into()).checked_div(width.into()))
    }
}

impl Field for Sections<'_> {
    fn product(&self) -> Result<Product, Box<Fault>> {
        product::of(self.product)
    }

    fn grid_section(&self) -> &[u8] {
        self.grid.map_or(&[], |grid| grid.0)
    }

    fn grid(&self) -> Result<Definition, Box<Fault>> {
        let unread = || super::grid::unread_grid("identified only by a catalogue number");
        grid::of(self.grid.ok_or_else(unread)?, self.points()?)
    }

    fn values_at(&self, points: &[usize]) -> Result<Vec<f64>, Box<Fault>> {
        if self.data.octet(4)? & 0xc0 != 0 {
            return Err(Fault::new(
                "the field has second-order or spectral packing, which is not read",
                REPACK,
            ));
        }
        let scaling = Scaling {
            reference: ibm_float(self.data.unsigned(7, 4)? as u32),
            binary: self.data.signed(5, 2)?,
            decimal: self.product.signed(27, 2)?,
        };
        let (width, data) = (u32::from(self.data.octet(11)?), &self.data.0[DATA_HEADER_BYTES..]);
        extraction::values_at(points, self.bitmap()?, |positions| match width {
            0 => Ok(scaling.constant(positions.len())),
            _ => scaling.apply(extraction::simple_codes_at(data, width, positions)),
        })
    }
}

/// A sign, a power of 16 in excess of 64, and a fraction of 24 bits.
fn ibm_float(bits: u32) -> f64 {
    let size = f64::from(bits & 0xff_ffff) * 16f64.powi((bits >> 24 & 0x7f) as i32 - 70);
    if bits >> 31 == 0 { size } else { -size }
}
