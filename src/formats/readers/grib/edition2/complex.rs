//! Complex packing, with or without spatial differencing (templates 5.2 and 5.3), for chosen samples.

use crate::{
    Fault,
    readers::grib::{
        bits::Bits,
        section::{Section, damaged},
    },
};

/// Whether the field has plain groups and no missing values among them.
pub fn is_plain(packing: Section<'_>) -> Result<bool, Box<Fault>> {
    Ok(packing.octet(22)? == 1 && packing.octet(23)? == 0)
}

pub fn is_constant(packing: Section<'_>) -> Result<bool, Box<Fault>> {
    Ok(packing.unsigned(32, 4)? == 0)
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
    if data.is_empty() && packing.octet(20)? == 0 {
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

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*};

    use super::*;
    use crate::testing::seeded;

    const FIELD_BITS: u8 = 21;

    /// Numbers with their widths in bits, padded to whole bytes.
    fn packed(numbers: impl Iterator<Item = (i64, u32)>) -> Vec<u8> {
        let bits: Vec<u8> = numbers
            .flat_map(|(number, width)| (0..width).rev().map(move |bit| (number >> bit & 1) as u8))
            .collect();
        let byte = |bits: &[u8]| bits.iter().zip((0..8).rev()).map(|(bit, at)| bit << at).sum();
        bits.chunks(8).map(byte).collect()
    }

    /// Section 5 and the data of template 5.3, or of 5.2 for order 0.
    fn encode(samples: &[i64], order: usize, group_length: usize) -> (Vec<u8>, Vec<u8>) {
        let mut codes = samples.to_vec();
        for _ in 0..order {
            codes = codes.windows(2).map(|pair| pair[1] - pair[0]).collect();
        }
        let mut data = Vec::new();
        if order > 0 {
            let least = codes.iter().copied().min().unwrap();
            let sign_and_magnitude = least.abs() | i64::from(least < 0) << 23;
            let head = samples[..order].iter().copied().chain([sign_and_magnitude]);
            data = packed(head.map(|number| (number, 24)));
            codes = vec![0; order].into_iter().chain(codes.iter().map(|c| c - least)).collect();
        }
        let groups = || codes.chunks(group_length);
        let reference = |group: &[i64]| *group.iter().min().unwrap();
        let width =
            |group: &[i64]| 64 - (group.iter().max().unwrap() - reference(group)).leading_zeros();
        let bits = u32::from(FIELD_BITS);
        data.extend(packed(groups().map(|group| (reference(group), bits))));
        data.extend(packed(groups().map(|group| (width(group).into(), bits))));
        data.extend(packed(groups().map(|group| (group.len() as i64 - 1, bits))));
        data.extend(packed(groups().flat_map(|group| {
            let (reference, width) = (reference(group), width(group));
            group.iter().map(move |code| (code - reference, width))
        })));

        let mut section = vec![0; 49];
        let last_length = groups().next_back().unwrap().len();
        for (octet, number) in
            [(6, samples.len()), (32, groups().len()), (38, 1), (43, last_length)]
        {
            section[octet - 1..][..4].copy_from_slice(&(number as u32).to_be_bytes());
        }
        let single_octets = [
            (20, FIELD_BITS),
            (37, FIELD_BITS),
            (47, FIELD_BITS),
            (42, 1),
            (48, order as u8),
            (49, 3),
        ];
        single_octets.iter().for_each(|&(octet, number)| section[octet - 1] = number);
        (section, data)
    }

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn chosen_samples_come_back_and_a_cut_field_is_refused(
            samples in vec(prop_oneof![Just(7i64), 0i64..65_536], 3..200),
            picks in vec(any::<prop::sample::Index>(), 0..20),
            order in 0usize..3,
            group_length in 1usize..40,
        ) {
            let (section, data) = encode(&samples, order, group_length);
            let mut positions: Vec<_> = picks.iter().map(|pick| pick.index(samples.len())).collect();
            positions.push(samples.len() - 1);
            positions.sort_unstable();
            let read = |data| samples_at(Section(&section), order > 0, data, &positions).ok();
            let expected = positions.iter().map(|&position| samples[position] as f64).collect();
            prop_assert_eq!(read(&data), Some(expected));
            prop_assert_eq!(read(&data[..data.len() - 1]), None);
        }
    }
}
