//! The root histograms of all nine classes of a boosting round at once.
//!
//! The roots have the same cases in every round. So each feature's are sorted by bin once, and a round adds
//! them up in registers, eight classes to a vector. The fullest bin is what the others leave of the total.

use std::ops::Range;

use fearless_simd::{i32x8, i64x4, prelude::*};

use super::{
    bin_order::{BATCH, BinOrder, STRIDE, Stride},
    histogram::{Aligned, Block, Histogram, Packed, Sums, widen},
    shuffles::transposed,
};
use crate::{
    domain::{Feature, OKTAS},
    methods::trees::{BINS, BinnedCases},
};

/// The derivatives of a batch, eight places apart. Any `u16` is a place here, and needs no bounds check.
#[repr(align(64))]
struct ByCase {
    first_eight: [Packed; (1 << 16) + 8],
    ninth: [u8; (1 << 16) + 8],
}

/// For eight classes, a feature's summed Hessians and gradients, bin after bin. Any `u8`, doubled, is a place here.
type ByBin = [Aligned<[i32; 8 * BINS + 8]>; 2];

pub struct Roots {
    /// Some cases, and their order for each feature.
    batches: Vec<(Range<usize>, Vec<BinOrder>)>,
    by_case: Box<ByCase>,
    by_bin: Box<[ByBin; Feature::COUNT]>,
}

impl Roots {
    pub fn new(cases: &BinnedCases, learning_cases: usize) -> Self {
        let batch = |first| {
            let own = first..learning_cases.min(first + BATCH);
            let order = |feature| BinOrder::new(&cases.rows[own.clone()], feature);
            (own.clone(), (0..cases.features.max(1)).map(order).collect())
        };
        Self {
            batches: (0..learning_cases).step_by(BATCH).map(batch).collect(),
            by_case: Box::new(ByCase { first_eight: [0; _], ninth: [0; _] }),
            by_bin: Box::new([[Aligned([0; _]); 2]; _]),
        }
    }

    #[inline(always)]
    pub fn fill<S: Simd>(
        &mut self,
        simd: S,
        packed: &[Block<Packed>],
        roots: &mut [Histogram; OKTAS],
    ) {
        for (cases, orders) in &self.batches {
            let earlier = (cases.start > 0).then(|| roots.to_vec());
            self.by_case.lay_out(simd, packed, cases.clone());
            let [first_eight @ .., ninth] = roots;
            self.by_case.add_up(simd, orders, &mut self.by_bin, ninth);
            for (half, features) in self.by_bin.as_chunks::<4>().0.iter().enumerate() {
                for bin in 0..BINS {
                    let by_class =
                        transposed(simd, |at| &features[at / 2][at % 2].0.as_chunks().0[bin]);
                    for (root, sums) in first_eight.iter_mut().zip(&by_class) {
                        sums.bitcast::<i64x4<S>>().store_array(&mut root.0[half][bin]);
                    }
                }
            }
            roots.iter_mut().zip(earlier.iter().flatten()).for_each(|(root, more)| root.add(more));
        }
    }
}

impl ByCase {
    #[inline(always)]
    fn lay_out<S: Simd>(&mut self, simd: S, packed: &[Block<Packed>], cases: Range<usize>) {
        let (first_eight, ninth) =
            (self.first_eight.as_chunks_mut().0, self.ninth.as_chunks_mut().0);
        let blocks = packed[cases.start / 64..].iter().zip(ninth.as_chunks_mut::<64>().0);
        let rows = &mut first_eight.as_chunks_mut::<64>().0[..cases.len().div_ceil(64)];
        for (rows, (block, ninth)) in rows.iter_mut().zip(blocks) {
            for (eight, rows) in rows.as_chunks_mut::<8>().0.iter_mut().enumerate() {
                let by_case = transposed(simd, |class| &block.0[class].as_chunks().0[eight]);
                rows.iter_mut().zip(&by_case).for_each(|(row, classes)| classes.store_array(row));
            }
            for (place, &packed) in ninth.iter_mut().zip(&block.0[OKTAS - 1]) {
                *place = widen(packed).to_ne_bytes();
            }
        }
        (first_eight[cases.len()], ninth[cases.len()]) = Default::default();
    }

    #[inline(always)]
    fn add_up<S: Simd>(
        &self,
        simd: S,
        orders: &[BinOrder],
        by_bin: &mut [ByBin; Feature::COUNT],
        ninth: &mut Histogram,
    ) {
        let zero =
            Running { hessians: i32x8::splat(simd, 0), gradients: i32x8::splat(simd, 0), ninth: 0 };
        let mut total = zero;
        for (feature, ([hessians, gradients], order)) in by_bin.iter_mut().zip(orders).enumerate() {
            let ninth = ninth.0[feature / 4].as_flattened_mut();
            let mut note = |place: u8, sums: Running<S>| {
                let place = usize::from(place);
                sums.hessians.store_slice(&mut hessians.0[2 * place..][..8]);
                sums.gradients.store_slice(&mut gradients.0[2 * place..][..8]);
                ninth[place | (feature % 4)] = sums.ninth;
            };
            let mut sums = zero;
            for stride in &order.rising {
                sums = sums.plus(self.sum(simd, stride));
                note(stride.place, sums);
            }
            total = if feature == 0 { sums } else { total };
            sums = total;
            note(4 * (BINS - 1) as u8, sums);
            for stride in &order.falling {
                sums = sums.less(self.sum(simd, stride));
                note(stride.place, sums);
            }
        }
    }

    #[inline(always)]
    fn sum<S: Simd>(&self, simd: S, stride: &Stride) -> Running<S> {
        let (mut packed, mut ninth) = (i32x8::splat(simd, 0), 0);
        for at in 0..STRIDE {
            let place = usize::from(stride.cases[at]);
            packed += i32x8::from_slice(simd, &self.first_eight[place..][..8]);
            ninth += self.ninth[place..].first_chunk().copied().map_or(0, Sums::from_ne_bytes);
        }
        Running { hessians: packed & 0xffff, gradients: packed >> 16, ninth }
    }
}

/// Sums over cases, of the first eight classes and of the ninth.
#[derive(Clone, Copy)]
struct Running<S: Simd> {
    hessians: i32x8<S>,
    gradients: i32x8<S>,
    ninth: Sums,
}

impl<S: Simd> Running<S> {
    #[inline(always)]
    fn plus(self, other: Self) -> Self {
        Self {
            hessians: self.hessians + other.hessians,
            gradients: self.gradients + other.gradients,
            ninth: self.ninth + other.ninth,
        }
    }

    #[inline(always)]
    fn less(self, other: Self) -> Self {
        Self {
            hessians: self.hessians - other.hessians,
            gradients: self.gradients - other.gradients,
            ninth: self.ninth - other.ninth,
        }
    }
}
