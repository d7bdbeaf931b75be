//! Complex packing, with or without spatial differencing (templates 5.2 and 5.3), for chosen samples.

use super::{
    ccsds::Bits,
    messages::{Section, damaged},
};
use crate::formats::Fault;

/// Whether the field has plain groups and no missing values among them.
pub fn is_plain(packing: Section<'_>) -> Result<bool, Box<Fault>> {
    Ok(packing.octet(22)? == 1 && packing.octet(23)? == 0)
}

/// Undoes differencing of order 0, 1 or 2, sample by sample.
#[derive(Default)]
struct Integrator {
    order: usize,
    first_values: [i64; 2],
    least_difference: i64,
    value: i64,
    slope: i64,
}

impl Integrator {
    #[inline]
    fn advance(&mut self, position: usize, code: i64) {
        let difference = code + self.least_difference;
        self.slope = match self.order {
            order if position < order => self.first_values[position].wrapping_sub(self.value),
            0 => difference.wrapping_sub(self.value),
            1 => difference,
            _ => self.slope.wrapping_add(difference),
        };
        self.value = self.value.wrapping_add(self.slope);
    }
}

/// The samples at ascending `positions`.
pub fn samples_at(
    packing: Section<'_>,
    is_differenced: bool,
    data: &[u8],
    mut positions: &[usize],
) -> Result<Vec<f64>, Box<Fault>> {
    let number = |at, octets| packing.unsigned(at, octets).map(|value| value as usize);
    let broken = || damaged("its data cannot be unpacked");
    let groups = number(32, 4)?;
    if groups == 0 || data.is_empty() && packing.octet(20)? == 0 {
        return Ok(vec![0.0; positions.len()]);
    }
    let (order, octets) = if is_differenced { (number(48, 1)?, number(49, 1)?) } else { (0, 0) };
    let field_bits = [number(20, 1)?, number(37, 1)?, number(47, 1)?];
    if order > 2
        || order > 0 && !(1..=4).contains(&octets)
        || groups > number(6, 4)?
        || field_bits.iter().any(|&bits| bits > 32)
    {
        return Err(broken());
    }

    let mut integrator = Integrator { order, ..Integrator::default() };
    let mut start = 0;
    if order > 0 {
        for index in 0..order {
            integrator.first_values[index] =
                Section(data).unsigned(1 + index * octets, octets)? as i64;
        }
        integrator.least_difference = Section(data).signed(1 + order * octets, octets)?;
        start = 8 * octets * (order + 1);
    }
    // Each group's reference, width and length stand in three lists, each padded to whole bytes.
    let [mut references, mut widths, mut lengths] = field_bits.map(|bits| {
        let mut list = Bits::new(data, start);
        start += (groups * bits).next_multiple_of(8);
        move || list.take(bits as u32) as usize
    });
    let (least_width, least_length) = (number(36, 1)?, number(38, 4)?);
    let (length_step, last_length) = (number(42, 1)?, number(43, 4)?);

    let mut codes = Bits::new(data, start);
    let (mut samples, mut next) = (Vec::with_capacity(positions.len()), 0);
    for group in 1..=groups {
        let (reference, width) = (references() as i64, least_width + widths());
        let end = next
            + if group == groups { last_length } else { least_length + length_step * lengths() };
        if width > 32 {
            return Err(broken());
        }
        while let Some((&wanted, later)) = positions.split_first() {
            let stop = end.min(wanted + 1);
            for position in next..stop {
                integrator.advance(position, reference + i64::from(codes.take(width as u32)));
            }
            next = stop;
            if wanted >= end {
                break;
            }
            samples.push(integrator.value as f64);
            positions = later;
        }
        if positions.is_empty() {
            return codes.in_bounds().then_some(samples).ok_or_else(broken);
        }
    }
    Err(broken())
}
