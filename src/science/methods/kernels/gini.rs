//! Bootstrap samples, and the search for the split with the least Gini impurity, eight thresholds to a vector.

use fearless_simd::{f32x8, i32x8, prelude::*, u8x64, u16x32};
use fearless_simd_macros::simd;
use rand::Rng;

use super::{Level, dispatch};
use crate::{
    domain::OKTAS,
    methods::trees::{BINS, BinnedCases, CaseSet, Split},
};

pub type ClassCounts = [i32; OKTAS];

pub const MAX_FEATURES: usize = 3;

/// For each feature tried, its best split and the classes that it sends left, if it beats the earlier features'.
pub type Improvements = [Option<(Split, ClassCounts)>; MAX_FEATURES];

const LANES: usize = 8;
const VECTORS: usize = BINS / LANES;

/// Deals consecutive bins out to the vectors, so that most of a running sum needs no shuffle.
const fn slot(bin: usize) -> usize {
    bin % VECTORS * LANES + bin / VECTORS
}

/// A histogram has the draws by class and slot.
const PLACES: usize = OKTAS * BINS;

/// A histogram for each feature, and unused room that spares a `u16` its bounds check.
#[repr(align(64))]
struct Histograms([i32; MAX_FEATURES * PLACES + (1 << 16)]);

/// A bootstrap sample. Its cases lie in blocks of 64, like the bits of a [`CaseSet`].
pub struct Sample {
    level: Level,
    classes: Vec<[u8; 64]>,
    /// By feature, where each case counts in a histogram.
    places: Vec<Vec<[u16; 64]>>,
    /// How often each case was drawn.
    draws: Vec<[u8; 64]>,
    histograms: Box<Histograms>,
}

fn blocks<T: Copy + Default>(values: impl Iterator<Item = T>) -> Vec<[T; 64]> {
    let mut values = Vec::from_iter(values);
    values.resize(values.len().next_multiple_of(64), T::default());
    values.as_chunks().0.to_vec()
}

impl Sample {
    pub fn new(level: Level, cases: &BinnedCases) -> Self {
        let places = |feature: usize| {
            let each = cases.rows.iter().zip(&cases.classes);
            blocks(each.map(|(row, &class)| {
                (usize::from(class) * BINS + slot(row[feature].into())) as u16
            }))
        };
        let classes = blocks(cases.classes.iter().copied());
        Self {
            level,
            places: (0..cases.features).map(places).collect(),
            draws: vec![[0; 64]; classes.len()],
            classes,
            histograms: Box::new(Histograms([0; _])),
        }
    }

    /// Draws `size` times from the first `size` cases. Notes which were `drawn`, and returns their classes.
    pub fn draw(
        &mut self,
        size: usize,
        generator: &mut (impl Rng + Clone),
        drawn: &mut CaseSet,
    ) -> ClassCounts {
        // A copy, which can stay in registers.
        let (mut local, draws) = (generator.clone(), self.draws.as_flattened_mut());
        draws.fill(0);
        // What a draw leaves of 64 bits serves the next. That is enough for three out of two million cases.
        let mut draw = |times| {
            let mut bits = local.next_u64();
            for _ in 0..times {
                let product = u128::from(bits) * size as u128;
                draws[(product >> 64) as usize] += 1;
                bits = product as u64;
            }
        };
        (0..size / 3).for_each(|_| draw(3));
        draw(size % 3);
        *generator = local;
        dispatch!(self.level, simd => count_drawn(simd, self, drawn))
    }

    /// A feature that is constant in `cell` is no improvement.
    pub(crate) fn try_features(
        &mut self,
        cell: &CaseSet,
        counts: &ClassCounts,
        features: &[u8],
    ) -> Improvements {
        dispatch!(self.level, simd => search(simd, self, cell, counts, features))
    }

    #[inline(always)]
    fn fill_histograms<const N: usize>(&mut self, cell: &CaseSet, features: [u8; N]) {
        let columns = features.map(|feature| self.places[usize::from(feature)].as_slice());
        let histograms = &mut self.histograms.0;
        histograms[..N * PLACES].fill(0);
        for (block, (&word, draws)) in cell.words().iter().zip(&self.draws).enumerate() {
            let (mut word, places) = (word, columns.map(|column| &column[block]));
            while word != 0 {
                let case = word.trailing_zeros() as usize;
                let draws = i32::from(draws[case]);
                for (histogram, places) in places.iter().enumerate() {
                    histograms[histogram * PLACES + usize::from(places[case])] += draws;
                }
                word &= word - 1;
            }
        }
    }
}

#[simd]
fn count_drawn<S: Simd>(simd: S, sample: &Sample, drawn: &mut CaseSet) -> ClassCounts {
    let zero = u8x64::splat(simd, 0);
    for (word, draws) in drawn.words_mut().iter_mut().zip(&sample.draws) {
        *word = u8x64::load_array_ref(simd, draws).simd_gt(zero).to_bitmask();
    }
    let mut counts = [0; OKTAS];
    for (class, count) in (0u8..).zip(&mut counts) {
        let mut sums = u16x32::splat(simd, 0);
        for (classes, draws) in sample.classes.iter().zip(&sample.draws) {
            let is_own = u8x64::load_array_ref(simd, classes).simd_eq(class);
            sums += is_own.select(u8x64::load_array_ref(simd, draws), zero).pairwise_widening_add();
        }
        *count = sums.pairwise_widening_add().reduce_sum() as i32;
    }
    counts
}

#[simd]
fn search<S: Simd>(
    simd: S,
    sample: &mut Sample,
    cell: &CaseSet,
    counts: &ClassCounts,
    features: &[u8],
) -> Improvements {
    match *features {
        [a] => sample.fill_histograms(cell, [a]),
        [a, b] => sample.fill_histograms(cell, [a, b]),
        [a, b, c] => sample.fill_histograms(cell, [a, b, c]),
        _ => {}
    }
    let (mut improvements, mut best_purity) = ([None; MAX_FEATURES], 0.0);
    let histograms = sample.histograms.0.as_chunks_mut().0;
    for ((histogram, &feature), best) in histograms.iter_mut().zip(features).zip(&mut improvements)
    {
        let purities = accumulate_and_score(simd, histogram, counts);
        let mut highest = purities[0];
        for lanes in purities {
            highest = highest.max(lanes);
        }
        let purity = highest.reduce_max();
        if purity > best_purity {
            let bin = middle_of_first_run(purities, purity);
            let left = std::array::from_fn(|class| histogram[class * BINS + slot(bin)]);
            (*best, best_purity) = (Some((Split { feature, bin: bin as u8 }, left)), purity);
        }
    }
    improvements
}

/// Makes the histogram cumulative and gives each threshold's Σ left² / |left| + Σ right² / |right|,
/// which rises as impurity falls. A threshold with an empty side gets 0.
#[inline(always)]
fn accumulate_and_score<S: Simd>(
    simd: S,
    histogram: &mut [i32; PLACES],
    counts: &ClassCounts,
) -> [f32x8<S>; VECTORS] {
    let (vectors, _) = histogram.as_chunks_mut::<LANES>();
    let mut running = [i32x8::splat(simd, 0); OKTAS];
    for class in 0..OKTAS {
        let mut lanes = i32x8::splat(simd, 0);
        for v in 0..VECTORS {
            lanes += i32x8::load_array_ref(simd, &vectors[class * VECTORS + v]);
        }
        let mut earlier = lanes + lanes.shift_elements_right::<1>(0);
        earlier += earlier.shift_elements_right::<2>(0);
        running[class] = earlier + earlier.shift_elements_right::<4>(0) - lanes;
    }

    let zero = f32x8::splat(simd, 0.0);
    let (size, counts) =
        (f32x8::splat(simd, counts.iter().sum::<i32>() as f32), counts.map(|count| count as f32));
    let mut purities = [zero; VECTORS];
    for v in 0..VECTORS {
        let [mut left_size, mut left_squares, mut right_squares] = [zero; 3];
        for class in 0..OKTAS {
            let stored = &mut vectors[class * VECTORS + v];
            running[class] += i32x8::load_array_ref(simd, stored);
            running[class].store_array(stored);
            let left: f32x8<S> = running[class].to_float();
            let right = f32x8::splat(simd, counts[class]) - left;
            left_size += left;
            left_squares = left.mul_add(left, left_squares);
            right_squares = right.mul_add(right, right_squares);
        }
        let (left, right) = (left_size, size - left_size);
        let purity = (left_squares * right + right_squares * left) / (left * right);
        purities[v] = (left * right).simd_gt(0.0).select(purity, zero);
    }
    purities
}

/// Thresholds with no case between them score alike; the middle one leaves the widest margin.
#[inline(always)]
fn middle_of_first_run<S: Simd>(purities: [f32x8<S>; VECTORS], best: f32) -> usize {
    let mut slots = 0;
    for (v, lanes) in purities.into_iter().enumerate() {
        slots |= lanes.simd_eq(best).to_bitmask() << (LANES * v);
    }
    // Slots and bins are each other's transposes as 8 × 8 bits.
    let mut bins: u64 = slots;
    for (distance, mask) in
        [(7, 0x00aa_00aa_00aa_00aa), (14, 0x0000_cccc_0000_cccc), (28, 0xf0f0_f0f0)]
    {
        let swapped = (bins ^ bins >> distance) & mask;
        bins ^= swapped ^ swapped << distance;
    }
    let first = bins.trailing_zeros();
    (first + ((bins >> first).trailing_ones() - 1) / 2) as usize
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{methods::trees::Bins, testing::simulated_set};

    #[test]
    fn the_split_is_as_pure_as_exhaustive_search_finds() {
        let set = simulated_set(301);
        let cases = BinnedCases::new(&set, &Bins::new(&set));
        let (mut sample, mut drawn) = (Sample::new(Level::new(), &cases), CaseSet::of(0..0, 301));
        let counts = sample.draw(301, &mut set.generator(), &mut drawn);
        let draws = sample.draws.concat();
        let sides = |split: Split| {
            let mut sides = [[0; OKTAS]; 2];
            for ((row, &class), &draws) in cases.rows.iter().zip(&cases.classes).zip(&draws) {
                let side = usize::from(row[usize::from(split.feature)] > split.bin);
                sides[side][usize::from(class)] += i32::from(draws);
            }
            sides
        };
        assert_eq!((counts.iter().sum::<i32>(), counts), (301, sides(Split::NONE)[0]));

        let purity = |split| -> f64 {
            let of = |counts: ClassCounts| {
                f64::from(counts.iter().map(|n| n * n).sum::<i32>())
                    / f64::from(counts.iter().sum::<i32>().max(1))
            };
            sides(split).map(of).iter().sum()
        };
        for features in [&[0, 3, 5][..], &[1, 6], &[7]] {
            let improvements = sample.try_features(&drawn, &counts, features);
            let (found, left) = improvements.into_iter().flatten().last().unwrap();
            let every =
                features.iter().flat_map(|&feature| (0..64).map(move |bin| Split { feature, bin }));
            assert_eq!(left, sides(found)[0]);
            assert!(purity(found) > every.map(purity).fold(0.0, f64::max) - 1e-4);
        }
    }
}
