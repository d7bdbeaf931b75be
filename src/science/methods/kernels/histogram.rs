//! A boosted tree's histograms, and the search for a split in them.
//!
//! Gradients and Hessians are fixed-point numbers, packed in pairs. One addition then sums both, and sums are
//! exact: they do not depend on order, and a node's histogram is its parent's less its sibling's.

use fearless_simd::{f32x8, i32x8, i64x4, prelude::*};
use fearless_simd_macros::simd;

use crate::{
    domain::{Feature, OKTAS},
    methods::trees::{BINS, BinRow, CaseSet, Split},
};

/// XGBoost's `lambda`: the L2 penalty on a leaf value.
const LEAF_PENALTY: f32 = 1.0;
/// XGBoost's `min_child_weight`: the least Hessian sum of a leaf.
const MIN_LEAF_HESSIAN: f32 = 1.0;
const MIN_GAIN: f32 = 1e-6;

/// A case's gradient in the high half, and its Hessian in the low half.
pub type Packed = i32;
/// The same for many cases.
pub type Sums = i64;

#[inline(always)]
pub fn widen(packed: Packed) -> Sums {
    Sums::from(packed >> 16) << 32 | Sums::from(packed as u16)
}

#[inline(always)]
fn unpack(sums: Sums) -> (f32, f32) {
    ((sums >> 32) as f32, sums as i32 as f32)
}

/// The Newton step of a leaf. `unit` is the fixed-point value of 1.
pub fn leaf_value(sums: Sums, unit: f32) -> f32 {
    let (gradient, hessian) = unpack(sums);
    if hessian < MIN_LEAF_HESSIAN * unit {
        0.0
    } else {
        -gradient / (hessian + LEAF_PENALTY * unit)
    }
}

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
pub struct Aligned<T>(pub T);

/// For each class, the values of the 64 cases that one word of a [`CaseSet`] has.
pub type Block<T> = Aligned<[[T; 64]; OKTAS]>;

/// For each bin and feature, the sums over a node's cases in that bin or a lower one. Four features lie in
/// each half, so that a byte names a place there and needs no bounds check.
#[derive(Clone)]
#[repr(align(64))]
pub struct Histogram(pub(super) [[[Sums; 4]; BINS]; 2]);

/// A case's place for each feature.
pub type Places = [u8; Feature::COUNT];

pub fn places_of(row: &BinRow) -> Places {
    std::array::from_fn(|feature| 4 * row[feature] + feature as u8 % 4)
}

impl Histogram {
    pub const EMPTY: Self = Self([[[0; 4]; BINS]; 2]);

    pub fn total(&self) -> Sums {
        self.0[0][BINS - 1][0]
    }

    pub fn add(&mut self, other: &Self) {
        let more = other.0.as_flattened().as_flattened();
        self.0
            .as_flattened_mut()
            .as_flattened_mut()
            .iter_mut()
            .zip(more)
            .for_each(|(sums, more)| *sums += more);
    }

    pub(crate) fn left_of(&self, Split { feature, bin }: Split) -> Sums {
        self.0[usize::from(feature / 4)][usize::from(bin)][usize::from(feature % 4)]
    }
}

/// The cases that a tree learns from.
pub struct Learning<'a> {
    pub cases: &'a CaseSet,
    pub features: usize,
    pub unit: f32,
    pub places: &'a [[Places; 64]],
    pub packed: &'a [Block<Packed>],
    pub class: usize,
}

/// Sums by bin that are not yet cumulative. They are zero between uses.
pub struct Scratch(Histogram);

impl Default for Scratch {
    fn default() -> Self {
        Self(Histogram::EMPTY)
    }
}

/// Fills the histograms of a node's two `cells`, reading only the smaller one's cases, and finds their best splits.
#[simd]
pub fn divide<S: Simd>(
    simd: S,
    learning: Learning<'_>,
    parent: &Histogram,
    (cells, totals): (&[CaseSet; 2], [Sums; 2]),
    (Scratch(own), children): (&mut Scratch, &mut [Histogram; 2]),
) -> [Option<Split>; 2] {
    let smaller =
        usize::from(cells[0].count_shared(learning.cases) > cells[1].count_shared(learning.cases));
    let words = cells[smaller].words().iter().zip(learning.cases.words());
    for (((cell, learnt), places), packed) in words.zip(learning.places).zip(learning.packed) {
        let (mut word, packed) = (cell & learnt, &packed.0[learning.class]);
        while word != 0 {
            let case = word.trailing_zeros() as usize;
            let (places, sums) = (&places[case], widen(packed[case]));
            for (feature, &place) in places.iter().enumerate() {
                // Only a `-p` form has the last feature.
                if feature < Feature::COUNT - 1 || feature < learning.features {
                    own.0[feature / 4].as_flattened_mut()[usize::from(place)] += sums;
                }
            }
            word &= word - 1;
        }
    }

    // The searches wait for their divisions, so the sums come free beside them.
    let [left, right] = children;
    let (small, large) = if smaller == 0 { (left, right) } else { (right, left) };
    let mut searches =
        [smaller, 1 - smaller].map(|side| Search::new(simd, totals[side], learning.unit));
    let mut running = [i64x4::splat(simd, 0); 2];
    for bin in 0..BINS {
        let mut rest = running;
        for half in 0..2 {
            running[half] += i64x4::load_array(simd, std::mem::take(&mut own.0[half][bin]));
            rest[half] = i64x4::load_array_ref(simd, &parent.0[half][bin]) - running[half];
            running[half].store_array(&mut small.0[half][bin]);
            rest[half].store_array(&mut large.0[half][bin]);
        }
        searches[0].try_bin(simd, bin, running);
        searches[1].try_bin(simd, bin, rest);
    }
    let found = [searches[0].finish(), searches[1].finish()];
    [found[smaller], found[1 - smaller]]
}

#[simd]
pub fn best_split<S: Simd>(simd: S, histogram: &Histogram, unit: f32) -> Option<Split> {
    let mut search = Search::new(simd, histogram.total(), unit);
    for (bin, (low, high)) in histogram.0[0].iter().zip(&histogram.0[1]).enumerate() {
        search.try_bin(
            simd,
            bin,
            [i64x4::load_array_ref(simd, low), i64x4::load_array_ref(simd, high)],
        );
    }
    search.finish()
}

/// Looks for a node's split with the greatest second-order gain. Each lane tries a feature.
///
/// With penalized Hessians l and r that sum to w, g²/l + (G − g)²/r is G²/w + w (g − G l/w)² / (l r).
struct Search<S: Simd> {
    penalty: f32,
    weight: f32,
    mean: f32,
    least_product: f32,
    to_beat: f32,
    /// A score's last bits give way to its bin, so that one maximum finds both.
    best: i32x8<S>,
}

impl<S: Simd> Search<S> {
    #[inline(always)]
    fn new(simd: S, total: Sums, unit: f32) -> Self {
        let (gradient, hessian) = unpack(total);
        let (penalty, least) = (LEAF_PENALTY * unit, MIN_LEAF_HESSIAN * unit);
        let weight = hessian + 2.0 * penalty;
        let unsplit = gradient * gradient * penalty / (weight * (hessian + penalty));
        Self {
            penalty,
            weight,
            mean: gradient / weight,
            least_product: (least + penalty) * (weight - least - penalty),
            to_beat: if hessian < 2.0 * least {
                f32::INFINITY
            } else {
                (unsplit + MIN_GAIN * unit) / weight
            },
            best: i32x8::splat(simd, 0),
        }
    }

    /// `low` and `high` have the sums up to `bin`.
    #[inline(always)]
    fn try_bin(&mut self, simd: S, bin: usize, [low, high]: [i64x4<S>; 2]) {
        let hessians: i32x8<S> = ((low & 0xffff_ffff) | (high << 32)).bitcast();
        let gradients: i32x8<S> =
            ((low.cast_unsigned() >> 32).cast_signed() | (high & (-1 << 32))).bitcast();
        let left = hessians.to_float::<f32x8<S>>() + self.penalty;
        let excess = gradients.to_float::<f32x8<S>>() - left * self.mean;
        let product = left * (f32x8::splat(simd, self.weight) - left);
        let score: i32x8<S> = (excess * excess / product).bitcast();
        let marked = (score | (BINS - 1) as i32) ^ bin as i32;
        self.best = self.best.max(marked & product.simd_ge(self.least_product).to_vector());
    }

    #[inline(always)]
    fn finish(&self) -> Option<Split> {
        let marked = self.best.reduce_max();
        let lane = self.best.simd_eq(marked).to_bitmask().trailing_zeros() as u8;
        let split =
            Split { feature: lane / 2 + lane % 2 * 4, bin: (!marked as usize % BINS) as u8 };
        (f32::from_bits(marked as u32) > self.to_beat).then_some(split)
    }
}
