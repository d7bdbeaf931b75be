//! A boosted tree's histograms, and the search for a split in them.
//!
//! Gradients and Hessians are fixed-point numbers, packed in pairs. One addition then sums both, and sums are
//! exact: they do not depend on order, and a node's histogram is its parent's less its sibling's.

use fearless_simd::{f32x8, i32x8, i64x4, prelude::*};
use fearless_simd_macros::simd;

use crate::{
    domain::Feature,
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

    pub fn left_of(&self, Split { feature, bin }: Split) -> Sums {
        self.0[usize::from(feature / 4)][usize::from(bin)][usize::from(feature % 4)]
    }
}

/// The cases that a tree learns from.
pub struct Learning<'a> {
    pub cases: &'a CaseSet,
    pub features: usize,
    pub places: &'a [[Places; 64]],
    pub packed: &'a [[Packed; 64]],
}

/// Fills the histograms of a node's two `cells`, reading only the smaller one's cases.
#[simd]
pub fn divide<S: Simd>(
    simd: S,
    learning: Learning<'_>,
    parent: &Histogram,
    cells: &[CaseSet; 2],
    [left, right]: &mut [Histogram; 2],
) {
    let left_is_smaller =
        cells[0].count_shared(learning.cases) <= cells[1].count_shared(learning.cases);
    let (cell, smaller, larger) =
        if left_is_smaller { (&cells[0], left, right) } else { (&cells[1], right, left) };
    *smaller = Histogram::EMPTY;
    let words = cell.words().iter().zip(learning.cases.words()).map(|(own, learnt)| own & learnt);
    for ((mut word, places), packed) in words.zip(learning.places).zip(learning.packed) {
        while word != 0 {
            let case = word.trailing_zeros() as usize;
            let (places, sums) = (&places[case], widen(packed[case]));
            for (feature, &place) in places.iter().enumerate() {
                // Only a `-p` form has the last feature.
                if feature < Feature::COUNT - 1 || feature < learning.features {
                    smaller.0[feature / 4].as_flattened_mut()[usize::from(place)] += sums;
                }
            }
            word &= word - 1;
        }
    }
    for ((larger, parent), smaller) in larger.0.iter_mut().zip(&parent.0).zip(&mut smaller.0) {
        let mut running = i64x4::splat(simd, 0);
        for bin in 0..BINS {
            running += i64x4::load_array_ref(simd, &smaller[bin]);
            running.store_array(&mut smaller[bin]);
            (i64x4::load_array_ref(simd, &parent[bin]) - running).store_array(&mut larger[bin]);
        }
    }
}

/// The split with the greatest second-order gain, if any gains. Each lane tries a feature.
#[simd]
pub fn best_split<S: Simd>(simd: S, histogram: &Histogram, unit: f32) -> Option<Split> {
    let (gradient, hessian) = unpack(histogram.total());
    let (penalty, least) = (LEAF_PENALTY * unit, MIN_LEAF_HESSIAN * unit);
    if hessian < 2.0 * least {
        return None;
    }
    // With penalized Hessians l and r that sum to w, g²/l + (G − g)²/r is G²/w + w (g − G l/w)² / (l r).
    let weight = hessian + 2.0 * penalty;
    let least_product = (least + penalty) * (weight - least - penalty);
    let to_beat =
        (gradient * gradient * penalty / (weight * (hessian + penalty)) + MIN_GAIN * unit) / weight;
    let (mean, weight) = (gradient / weight, f32x8::splat(simd, weight));

    // A score's last bits give way to its bin, so that one maximum finds both.
    let (mut best, mut mark) = (i32x8::splat(simd, 0), i32x8::splat(simd, BINS as i32));
    for (low, high) in histogram.0[0].iter().zip(&histogram.0[1]) {
        let (low, high) = (i64x4::load_array_ref(simd, low), i64x4::load_array_ref(simd, high));
        let hessians: i32x8<S> = ((low & 0xffff_ffff) | (high << 32)).bitcast();
        let gradients: i32x8<S> =
            ((low.cast_unsigned() >> 32).cast_signed() | (high & (-1 << 32))).bitcast();
        let left = hessians.to_float::<f32x8<S>>() + penalty;
        let (excess, product) =
            (gradients.to_float::<f32x8<S>>() - left * mean, left * (weight - left));
        let score: i32x8<S> = (excess * excess / product).bitcast();
        mark -= 1;
        best = best
            .max(((score & -(BINS as i32)) | mark) & product.simd_ge(least_product).to_vector());
    }
    let marked = best.reduce_max();
    let lane = best.simd_eq(marked).to_bitmask().trailing_zeros() as u8;
    let split = Split { feature: lane / 2 + lane % 2 * 4, bin: (!marked as usize % BINS) as u8 };
    (f32::from_bits(marked as u32) > to_beat).then_some(split)
}
