//! The order in which [`super::roots`] adds up a feature's cases.

use crate::methods::trees::{BINS, BinRow};

/// The derivatives of this many cases are added before they are unpacked.
pub const STRIDE: usize = 4;
/// The most cases of one order: whole blocks, whose places a `u16` can name.
pub const BATCH: usize = (1 << 13) - 64;

/// Cases of one bin. A short stride is filled up with the case after the last, whose derivatives are zero.
#[derive(Clone)]
pub struct Stride {
    /// Eight times each case's number.
    pub cases: [u16; STRIDE],
    /// Four times the bin whose cumulative sum is known after them.
    pub place: u8,
}

/// The bins from either end, up to the fullest. The first feature's rise through all, which gives the total.
pub struct BinOrder {
    pub rising: Vec<Stride>,
    pub falling: Vec<Stride>,
}

impl BinOrder {
    pub fn new(rows: &[BinRow], feature: usize) -> Self {
        let bins = || rows.iter().map(|row| usize::from(row[feature]));
        let mut sizes = [0usize; BINS];
        bins().for_each(|bin| sizes[bin] += 1);
        let fullest = (0..BINS).max_by_key(|&bin| sizes[bin]).filter(|_| feature > 0);
        let left_out = fullest.unwrap_or(BINS);
        let (mut strides, mut next, mut turn) = (Vec::new(), [0; BINS], 0);
        for bin in (0..left_out).chain((left_out + 1..BINS).rev()) {
            next[bin] = STRIDE * strides.len();
            let place = 4 * (bin - usize::from(bin > left_out)) as u8;
            let empty = Stride { cases: [8 * rows.len() as u16; STRIDE], place };
            strides.resize(strides.len() + sizes[bin].div_ceil(STRIDE).max(1), empty);
            turn = if bin < left_out { strides.len() } else { turn };
        }
        for (bin, case) in bins().zip(0..).filter(|&(bin, _)| bin != left_out) {
            strides[next[bin] / STRIDE].cases[next[bin] % STRIDE] = 8 * case;
            next[bin] += 1;
        }
        Self { falling: strides.split_off(turn), rising: strides }
    }
}
