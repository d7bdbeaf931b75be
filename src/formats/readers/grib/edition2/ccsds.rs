//! CCSDS 121.0 adaptive Rice decoding, for chosen samples.
//!
//! Samples depend on each other only within a reference interval, so the rest of an interval past
//! its last wanted sample is stepped over without being decoded.

use crate::readers::grib::bits::Bits;

const SIGNED: u8 = 1;
const PREPROCESSED: u8 = 8;
const RESTRICTED: u8 = 16;
const PADDED: u8 = 32;
const SEGMENT_BLOCKS: usize = 64;
/// The zero-block count that means "to the end of the segment".
const REST_OF_SEGMENT: usize = 5;

pub struct Layout {
    /// Bits a sample, 1 to 32.
    pub width: u32,
    pub flags: u8,
    pub block_size: usize,
    pub blocks_per_interval: usize,
}

/// The samples at ascending `positions`. `None` if the stream is not valid.
pub fn samples_at(data: &[u8], layout: &Layout, mut positions: &[usize]) -> Option<Vec<u32>> {
    let valid = layout.flags & SIGNED == 0
        && matches!(layout.block_size, 8 | 16 | 32 | 64)
        && (1..=4096).contains(&layout.blocks_per_interval);
    let interval = valid.then_some(layout.block_size * layout.blocks_per_interval)?;
    let (mut bits, mut samples) = (Bits::new(data, 0), vec![0; interval]);
    let mut found = Vec::with_capacity(positions.len());

    for first in (0..).step_by(interval) {
        let here;
        (here, positions) =
            positions.split_at(positions.partition_point(|&p| p < first + interval));
        let needed = here.last().map_or(0, |last| last - first + 1);
        let mut block = 0;
        while block < layout.blocks_per_interval
            && (block * layout.block_size < needed || !positions.is_empty())
        {
            let wanted = block * layout.block_size < needed;
            block += read_block(&mut bits, layout, block, &mut samples, wanted)?;
        }
        if !bits.in_bounds() {
            return None;
        }
        if layout.flags & PREPROCESSED != 0 {
            undo_prediction(&mut samples[..needed], u32::MAX >> (32 - layout.width));
        }
        found.extend(here.iter().map(|position| samples[position - first]));
        if positions.is_empty() {
            break;
        } else if layout.flags & PADDED != 0 {
            bits.position = bits.position.next_multiple_of(8);
        }
    }
    Some(found)
}

/// Reads or steps over the coded block at `block`, and returns how many blocks it stands for.
#[inline]
fn read_block(
    bits: &mut Bits<'_>,
    layout: &Layout,
    block: usize,
    interval: &mut [u32],
    wanted: bool,
) -> Option<usize> {
    let option_width = match layout.width {
        17.. => 5,
        9.. => 4,
        3..=4 if layout.flags & RESTRICTED != 0 => 2,
        ..=2 if layout.flags & RESTRICTED != 0 => 1,
        _ => 3,
    };
    let rest = &mut interval[block * layout.block_size..];
    let option = bits.take(option_width);
    if option == (1 << option_width) - 1 {
        rest[..layout.block_size].fill_with(|| bits.take(layout.width));
        return Some(1);
    }
    let paired = option == 0 && bits.take(1) == 1;
    let references = usize::from(block == 0 && layout.flags & PREPROCESSED != 0);
    rest[..references].fill_with(|| bits.take(layout.width));

    if option > 0 {
        let (low_bits, samples) = (option - 1, &mut rest[references..layout.block_size]);
        if wanted {
            bits.take_unary(samples);
            if low_bits > 0 {
                samples
                    .iter_mut()
                    .for_each(|sample| *sample = *sample << low_bits | bits.take(low_bits));
            }
        } else {
            bits.skip_unary(samples.len() as u32);
            bits.position += samples.len() * low_bits as usize;
        }
    } else if paired {
        let reference = rest[0];
        for pair in rest[..layout.block_size].chunks_exact_mut(2) {
            bits.take_unary(&mut pair[..1]);
            let sum = ((8 * u64::from(pair[0]) + 1).isqrt() - 1) / 2;
            pair[1] = pair[0] - (sum * (sum + 1) / 2) as u32;
            pair[0] = sum as u32 - pair[1];
        }
        rest[..references].fill(reference);
    } else {
        let mut count = [0];
        bits.take_unary(&mut count);
        let blocks = match count[0] as usize + 1 {
            REST_OF_SEGMENT => {
                (layout.blocks_per_interval - block).min(SEGMENT_BLOCKS - block % SEGMENT_BLOCKS)
            }
            blocks => blocks - usize::from(blocks > REST_OF_SEGMENT),
        };
        rest.get_mut(references..blocks * layout.block_size)?.fill(0);
        return Some(blocks);
    }
    Some(1)
}

/// Turns mapped differences from the previous sample back into samples.
fn undo_prediction(samples: &mut [u32], largest: u32) {
    let Some((&mut mut previous, rest)) = samples.split_first_mut() else { return };
    for sample in rest {
        let (mapped, headroom) = (*sample, largest.wrapping_sub(previous));
        let step = (mapped >> 1) ^ (mapped & 1).wrapping_neg();
        let beyond = if previous <= headroom { mapped } else { largest.wrapping_sub(mapped) };
        let within = mapped.div_ceil(2) <= previous.min(headroom);
        previous = if within { previous.wrapping_add(step) } else { beyond };
        *sample = previous;
    }
}
