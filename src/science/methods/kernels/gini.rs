//! The search for the split with the least Gini impurity, 16 thresholds to a vector.

use fearless_simd::{Level, dispatch, f32x16, i32x16, mask64x8, prelude::*, u64x8};
use fearless_simd_macros::simd;
use rand::Rng;

use crate::{
    domain::{Feature, OKTAS},
    methods::trees::{BINS, BinRow, BinnedCases, Split},
};

pub type ClassCounts = [i32; OKTAS];

const VECTORS: usize = BINS / 16;

/// Deals consecutive bins out to the vectors, so that most of a running sum needs no shuffle.
const fn slot(bin: usize) -> usize {
    bin % VECTORS * 16 + bin / VECTORS
}

#[derive(Clone, Copy)]
#[repr(align(64))]
struct Histogram([[i32; BINS]; OKTAS]);

// A drawn case is one word: six bits of slot for each feature, then its class, then its draws.
const SLOT_BITS: u32 = BINS.ilog2();
const CLASS_SHIFT: u32 = SLOT_BITS * Feature::COUNT as u32;
const DRAWS_SHIFT: u32 = CLASS_SHIFT + 4;

/// The drawn cases that reach one node.
#[derive(Clone)]
pub struct Drawn {
    /// With room for a whole vector past the last case.
    words: Vec<u64>,
    len: usize,
}

impl Drawn {
    pub fn with_room_for(cases: usize) -> Self {
        Self { words: vec![0; cases + 16], len: 0 }
    }

    #[inline(always)]
    fn append<S: Simd>(&mut self, simd: S, words: u64x8<S>, chosen: u64) {
        let packed = words.compress(mask64x8::from_bitmask(simd, chosen));
        packed.store_slice(&mut self.words[self.len..][..8]);
        self.len += chosen.count_ones() as usize;
    }

    /// The best split on one of up to three `features`, and the classes it sends left. `None` if
    /// those features are constant here.
    pub fn best_split(
        &self,
        level: Level,
        counts: &ClassCounts,
        features: &[u8],
    ) -> Option<(Split, ClassCounts)> {
        let words = &self.words[..self.len];
        dispatch!(level, simd => match *features {
            [a] => search(simd, words, counts, [a]),
            [a, b] => search(simd, words, counts, [a, b]),
            [a, b, c] => search(simd, words, counts, [a, b, c]),
            _ => None,
        })
    }

    pub fn divide(&self, level: Level, split: Split, children: &mut [Self; 2]) {
        dispatch!(level, simd => divide(simd, self, split, children));
    }
}

/// The cases that bootstrap samples are drawn from.
pub struct Urn {
    words: Vec<u64>,
    draws: Vec<u64>,
}

impl Urn {
    pub fn new(cases: &BinnedCases) -> Self {
        let word = |(row, &class): (&BinRow, &u8)| {
            row.iter()
                .rfold(u64::from(class), |word, &bin| word << SLOT_BITS | slot(bin.into()) as u64)
        };
        let mut words: Vec<u64> = cases.rows.iter().zip(&cases.classes).map(word).collect();
        words.resize(words.len().next_multiple_of(8), 0);
        Self { draws: vec![0; words.len()], words }
    }

    /// Draws `size` times from the first `size` cases, and returns the classes drawn.
    pub fn draw(
        &mut self,
        level: Level,
        size: usize,
        generator: &mut (impl Rng + Clone),
        into: &mut Drawn,
    ) -> ClassCounts {
        // A copy, which can stay in registers.
        let (mut local, draws) = (generator.clone(), self.draws.as_mut_slice());
        let mut draw = |bits: u64| draws[((bits * size as u64) >> 32) as usize] += 1;
        for _ in 0..size / 2 {
            let bits = local.next_u64();
            draw(bits >> 32);
            draw(bits & 0xffff_ffff);
        }
        if size % 2 == 1 {
            draw(local.next_u64() >> 32);
        }
        *generator = local;
        dispatch!(level, simd => collect(simd, self, into))
    }
}

#[simd]
fn collect<S: Simd>(simd: S, urn: &mut Urn, into: &mut Drawn) -> ClassCounts {
    into.len = 0;
    let zero = u64x8::splat(simd, 0);
    let mut counts = [zero; OKTAS];
    for (words, stored) in urn.words.chunks_exact(8).zip(urn.draws.chunks_exact_mut(8)) {
        let (words, draws) = (u64x8::from_slice(simd, words), u64x8::from_slice(simd, stored));
        zero.store_slice(stored);
        into.append(simd, words | (draws << DRAWS_SHIFT), draws.simd_gt(zero).to_bitmask());
        for (class, count) in (0u64..).zip(&mut counts) {
            *count = (words >> CLASS_SHIFT).simd_eq(class).select(*count + draws, *count);
        }
    }
    let mut totals = [0; OKTAS];
    for (total, lanes) in totals.iter_mut().zip(counts) {
        *total = lanes.reduce_sum() as i32;
    }
    totals
}

#[simd]
fn divide<S: Simd>(simd: S, parent: &Drawn, split: Split, [left, right]: &mut [Drawn; 2]) {
    (left.len, right.len) = (0, 0);
    for first in (0..parent.len).step_by(8) {
        let words = u64x8::from_slice(simd, &parent.words[first..][..8]);
        let slots = words >> (SLOT_BITS * u32::from(split.feature));
        let bins = ((slots & 15) << VECTORS.ilog2()) | ((slots >> 4) & (VECTORS as u64 - 1));
        let present = 0xff >> (first + 8).saturating_sub(parent.len);
        let goes_right = bins.simd_gt(u64::from(split.bin)).to_bitmask();
        left.append(simd, words, present & !goes_right);
        right.append(simd, words, present & goes_right);
    }
}

#[simd]
fn search<S: Simd, const N: usize>(
    simd: S,
    words: &[u64],
    counts: &ClassCounts,
    features: [u8; N],
) -> Option<(Split, ClassCounts)> {
    let mut histograms = [Histogram([[0; BINS]; OKTAS]); N];
    for &word in words {
        let (class, draws) = ((word >> CLASS_SHIFT) as usize % 16, (word >> DRAWS_SHIFT) as i32);
        for (histogram, feature) in histograms.iter_mut().zip(features) {
            histogram.0[class][(word >> (SLOT_BITS * u32::from(feature))) as usize % BINS] += draws;
        }
    }

    let (mut best, mut best_purity) = (None, 0.0);
    for (histogram, feature) in histograms.iter_mut().zip(features) {
        let purities = accumulate_and_score(simd, histogram, counts);
        let mut highest = purities[0];
        for lanes in purities {
            highest = highest.max(lanes);
        }
        let purity = highest.reduce_max();
        if purity > best_purity {
            let bin = middle_of_first_run(purities, purity);
            let left = std::array::from_fn(|class| histogram.0[class][slot(bin)]);
            (best, best_purity) = (Some((Split { feature, bin: bin as u8 }, left)), purity);
        }
    }
    best
}

/// Makes the histogram cumulative and gives each threshold's Σ left² / |left| + Σ right² / |right|,
/// which rises as impurity falls. A threshold with an empty side gets 0.
#[inline(always)]
fn accumulate_and_score<S: Simd>(
    simd: S,
    histogram: &mut Histogram,
    counts: &ClassCounts,
) -> [f32x16<S>; VECTORS] {
    let zero = f32x16::splat(simd, 0.0);
    let [mut left_sizes, mut left_squares, mut right_squares] = [[zero; VECTORS]; 3];
    for (bins, &count) in histogram.0.iter_mut().zip(counts) {
        let mut running = [i32x16::from_slice(simd, &bins[..16]); VECTORS];
        for v in 1..VECTORS {
            running[v] = running[v - 1] + i32x16::from_slice(simd, &bins[16 * v..][..16]);
        }
        let mut earlier_lanes = running[VECTORS - 1].shift_elements_right::<1>(0);
        earlier_lanes += earlier_lanes.shift_elements_right::<1>(0);
        earlier_lanes += earlier_lanes.shift_elements_right::<2>(0);
        earlier_lanes += earlier_lanes.shift_elements_right::<4>(0);
        earlier_lanes += earlier_lanes.shift_elements_right::<8>(0);
        for v in 0..VECTORS {
            let cumulative = running[v] + earlier_lanes;
            cumulative.store_slice(&mut bins[16 * v..][..16]);
            let left: f32x16<S> = cumulative.to_float();
            let right = f32x16::splat(simd, count as f32) - left;
            left_sizes[v] += left;
            left_squares[v] = left.mul_add(left, left_squares[v]);
            right_squares[v] = right.mul_add(right, right_squares[v]);
        }
    }
    let size = f32x16::splat(simd, counts.iter().sum::<i32>() as f32);
    let mut purities = [zero; VECTORS];
    for v in 0..VECTORS {
        let (left, right) = (left_sizes[v], size - left_sizes[v]);
        let purity = (left_squares[v] * right + right_squares[v] * left) / (left * right);
        purities[v] = (left * right).simd_gt(0.0).select(purity, zero);
    }
    purities
}

/// Thresholds with no case between them score alike; the middle one leaves the widest margin.
#[inline(always)]
fn middle_of_first_run<S: Simd>(purities: [f32x16<S>; VECTORS], best: f32) -> usize {
    let (mut slots, mut first) = (0, BINS);
    for (v, lanes) in purities.into_iter().enumerate() {
        let lanes = lanes.simd_eq(best).to_bitmask();
        slots |= lanes << (16 * v);
        first = first.min(lanes.trailing_zeros() as usize * VECTORS + v);
    }
    let run = (first..BINS).take_while(|&bin| slots >> slot(bin) & 1 == 1).count();
    first + (run - 1) / 2
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{methods::trees::Bins, testing::simulated_set};

    fn classes_of(drawn: &Drawn) -> ClassCounts {
        let mut counts = [0; OKTAS];
        for word in &drawn.words[..drawn.len] {
            counts[(word >> CLASS_SHIFT) as usize % 16] += (word >> DRAWS_SHIFT) as i32;
        }
        counts
    }

    #[test]
    fn the_split_is_as_pure_as_exhaustive_search_finds() {
        let (set, level, mut drawn) = (simulated_set(301), Level::new(), Drawn::with_room_for(301));
        let cases = BinnedCases::new(&set, &Bins::new(&set));
        let counts = Urn::new(&cases).draw(level, 301, &mut set.generator(), &mut drawn);
        assert_eq!((counts.iter().sum::<i32>(), counts), (301, classes_of(&drawn)));

        let sides = |split: Split| {
            let mut children = [drawn.clone(), drawn.clone()];
            drawn.divide(level, split, &mut children);
            children.each_ref().map(classes_of)
        };
        let purity = |split| -> f64 {
            let of = |counts: ClassCounts| {
                f64::from(counts.iter().map(|n| n * n).sum::<i32>())
                    / f64::from(counts.iter().sum::<i32>().max(1))
            };
            sides(split).map(of).iter().sum()
        };
        for features in [&[0, 3, 5][..], &[1, 6], &[7]] {
            let (found, left) = drawn.best_split(level, &counts, features).unwrap();
            let every =
                features.iter().flat_map(|&feature| (0..64).map(move |bin| Split { feature, bin }));
            assert_eq!(left, sides(found)[0]);
            assert!(purity(found) > every.map(purity).fold(0.0, f64::max) - 1e-4);
        }
    }
}
