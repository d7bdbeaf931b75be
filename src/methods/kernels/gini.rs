//! The search for the split with the least Gini impurity, 16 thresholds to a vector.

use fearless_simd::{Level, dispatch, f32x16, i32x16, prelude::*};
use fearless_simd_macros::simd;

use crate::{
    domain::OKTAS,
    methods::trees::{BINS, BinRow, BinnedCases, CaseSet, Split},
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

/// The cases of one tree: how often the bootstrap drew each.
pub struct Bag<'a> {
    level: Level,
    classes: &'a [u8],
    slots: Vec<BinRow>,
    draws: Vec<i32>,
    drawn: CaseSet,
}

impl<'a> Bag<'a> {
    pub fn new(level: Level, cases: &'a BinnedCases) -> Self {
        Self {
            level,
            classes: &cases.classes,
            slots: cases.rows.iter().map(|row| row.map(|bin| slot(bin.into()) as u8)).collect(),
            draws: vec![0; cases.len().next_multiple_of(64)],
            drawn: CaseSet::of(0..0, cases.len()),
        }
    }

    /// Draws `size` times from the first `size` cases, and returns the classes drawn.
    pub fn refill(&mut self, size: usize, mut random: impl FnMut() -> u64) -> ClassCounts {
        self.draws.fill(0);
        let mut draw = |bits: u64| self.draws[((bits * size as u64) >> 32) as usize] += 1;
        for _ in 0..size / 2 {
            let bits = random();
            draw(bits >> 32);
            draw(bits & 0xffff_ffff);
        }
        if size % 2 == 1 {
            draw(random() >> 32);
        }
        dispatch!(self.level, simd => tally(simd, self))
    }

    /// The best split of the drawn cases in `cell` on one of up to three `features`, and the
    /// classes it sends left. `None` if those features are constant there.
    pub fn best_split(
        &self,
        cell: &CaseSet,
        counts: &ClassCounts,
        features: &[u8],
    ) -> Option<(Split, ClassCounts)> {
        dispatch!(self.level, simd => match *features {
            [a] => search(simd, self, cell, counts, [a]),
            [a, b] => search(simd, self, cell, counts, [a, b]),
            [a, b, c] => search(simd, self, cell, counts, [a, b, c]),
            _ => None,
        })
    }
}

#[simd]
fn tally<S: Simd>(simd: S, bag: &mut Bag<'_>) -> ClassCounts {
    for (word, draws) in bag.drawn.words_mut().iter_mut().zip(bag.draws.chunks_exact(64)) {
        *word = 0;
        for (quarter, draws) in draws.chunks_exact(16).enumerate() {
            *word |= i32x16::from_slice(simd, draws).simd_gt(0).to_bitmask() << (16 * quarter);
        }
    }
    let mut counts = [0; OKTAS];
    for (class, count) in (0u8..).zip(&mut counts) {
        let cases = bag.classes.iter().zip(&bag.draws);
        *count = cases.map(|(&own, &draws)| if own == class { draws } else { 0 }).sum();
    }
    counts
}

#[simd]
fn search<S: Simd, const N: usize>(
    simd: S,
    bag: &Bag<'_>,
    cell: &CaseSet,
    counts: &ClassCounts,
    features: [u8; N],
) -> Option<(Split, ClassCounts)> {
    let mut histograms = [Histogram([[0; BINS]; OKTAS]); N];
    let cases = bag.slots.len();
    let (slots, classes, draws) = (&bag.slots[..cases], &bag.classes[..cases], &bag.draws[..cases]);
    cell.for_each_shared(&bag.drawn, |case| {
        let (slots, class, draws) = (&slots[case], usize::from(classes[case]), draws[case]);
        for (histogram, feature) in histograms.iter_mut().zip(features) {
            let slot = slots[usize::from(feature) % slots.len()];
            histogram.0[class][usize::from(slot) % BINS] += draws;
        }
    });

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
    use rand::Rng;

    use super::*;
    use crate::{methods::trees::Bins, testing::simulated_set};

    #[test]
    fn the_split_is_as_pure_as_exhaustive_search_finds() {
        let set = simulated_set(301);
        let cases = BinnedCases::new(&set, &Bins::new(&set));
        let (mut bag, mut generator) = (Bag::new(Level::new(), &cases), set.generator());
        let counts = bag.refill(301, || generator.next_u64());
        assert_eq!(counts.iter().sum::<i32>(), 301);

        let side = |split: Split, left: bool| {
            let mut counts = [0; OKTAS];
            for (case, row) in cases.rows.iter().enumerate() {
                if (row[usize::from(split.feature)] <= split.bin) == left {
                    counts[usize::from(cases.classes[case])] += bag.draws[case];
                }
            }
            counts
        };
        let purity = |split| -> f64 {
            let of = |counts: ClassCounts| {
                f64::from(counts.iter().map(|n| n * n).sum::<i32>())
                    / f64::from(counts.iter().sum::<i32>().max(1))
            };
            of(side(split, true)) + of(side(split, false))
        };
        for features in [&[0, 3, 5][..], &[1, 6], &[4]] {
            let (found, left) =
                bag.best_split(&CaseSet::of(0..301, 301), &counts, features).unwrap();
            let every =
                features.iter().flat_map(|&feature| (0..64).map(move |bin| Split { feature, bin }));
            assert_eq!(left, side(found, true));
            assert!(purity(found) > every.map(purity).fold(0.0, f64::max) - 1e-4);
        }
    }
}
