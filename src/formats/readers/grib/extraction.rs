//! What both editions do to get at chosen points without unpacking the rest.

use super::{bits::Bits, section::damaged};
use crate::Fault;

pub const REPACK: &str =
    "repack it with ecCodes: `grib_set -r -s packingType=grid_simple FILE simple.grib`";

/// A value is (reference + code × 2^binary) / 10^decimal.
pub struct Scaling {
    pub reference: f64,
    pub binary: i64,
    pub decimal: i64,
}

impl Scaling {
    pub fn apply(&self, codes: Option<Vec<f64>>) -> Result<Vec<f64>, Box<Fault>> {
        let (step, factor) = (2f64.powi(self.binary as i32), 10f64.powi(-self.decimal as i32));
        let codes = codes.ok_or_else(|| damaged("its data cannot be unpacked"))?;
        Ok(codes.into_iter().map(|code| (self.reference + code * step) * factor).collect())
    }

    /// Encoders leave the reference of a constant field unscaled, whatever the formula says.
    pub fn constant(&self, count: usize) -> Vec<f64> {
        vec![self.reference; count]
    }
}

pub fn simple_codes_at(data: &[u8], width: u32, positions: &[usize]) -> Option<Vec<f64>> {
    let code = |&position: &usize| {
        let mut bits = Bits::new(data, position * width as usize);
        Some(f64::from(bits.take(width))).filter(|_| bits.in_bounds())
    };
    (width <= 32).then(|| positions.iter().map(code).collect())?
}

/// The values at `points`, NaN where the bitmap masks one. `unpack` gives those at ascending
/// positions among the packed values.
pub fn values_at(
    points: &[usize],
    bitmap: Option<&[u8]>,
    unpack: impl FnOnce(&[usize]) -> Result<Vec<f64>, Box<Fault>>,
) -> Result<Vec<f64>, Box<Fault>> {
    let mut wanted: Vec<(usize, usize)> = points.iter().copied().zip(0..).collect();
    wanted.sort_unstable();
    if let Some(bitmap) = bitmap {
        skip_masked(bitmap, &mut wanted)?;
    }
    let found = unpack(&Vec::from_iter(wanted.iter().map(|&(position, _)| position)))?;
    let mut values = vec![f64::NAN; points.len()];
    wanted.iter().zip(found).for_each(|(&(_, index), value)| values[index] = value);
    Ok(values)
}

/// Turns grid points into positions among the packed values, dropping those the bitmap masks.
fn skip_masked(bitmap: &[u8], wanted: &mut Vec<(usize, usize)>) -> Result<(), Box<Fault>> {
    if wanted.last().is_some_and(|&(last, _)| last / 8 >= bitmap.len()) {
        return Err(damaged("its bitmap is too short"));
    }
    let (mut counted_bytes, mut present) = (0, 0);
    wanted.retain_mut(|(point, _)| {
        let (byte, bit) = (*point / 8, *point % 8);
        present +=
            bitmap[counted_bytes..byte].iter().map(|b| b.count_ones() as usize).sum::<usize>();
        counted_bytes = byte;
        *point = present + (u32::from(bitmap[byte]) >> (8 - bit)).count_ones() as usize;
        bitmap[byte] & (0x80 >> bit) != 0
    });
    Ok(())
}
