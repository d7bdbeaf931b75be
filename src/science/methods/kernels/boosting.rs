//! Gradients, histograms and split search for softmax boosting.
//!
//! A case's gradient and Hessian are fixed-point numbers packed into one `i64`. One addition then
//! sums both, and sums are exact: they do not depend on order, and a node's histogram is its
//! parent's less its sibling's.

use fearless_simd::{Level, dispatch, f32x16, i32x16, i64x8, mask32x16, prelude::*};
use fearless_simd_macros::simd;

use crate::{
    domain::{Feature, OKTAS},
    methods::trees::{BINS, BinnedCases, CaseSet, Split},
};

/// XGBoost's `lambda`: the L2 penalty on a leaf value.
const LEAF_PENALTY: f32 = 1.0;
/// XGBoost's `min_child_weight`: the least Hessian sum of a leaf.
const MIN_LEAF_HESSIAN: f32 = 1.0;
const MIN_GAIN: f32 = 1e-6;

/// Summed gradients in the high half and summed Hessians in the low half.
pub type Sums = i64;

#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Aligned<T>(T);

/// For each bin and feature, the sums over a node's cases in that bin or a lower one.
#[derive(Clone)]
pub struct Histogram([Aligned<[Sums; Feature::COUNT]>; BINS]);

impl Histogram {
    pub const EMPTY: Self = Self([Aligned([0; Feature::COUNT]); BINS]);

    pub fn total(&self) -> Sums {
        self.0[BINS - 1].0[0]
    }

    pub fn left_of(&self, split: Split) -> Sums {
        self.0[usize::from(split.bin)].0[usize::from(split.feature)]
    }
}

/// The current probabilities of all cases, and the derivatives of the loss on the learning ones.
pub struct Derivatives<'a> {
    level: Level,
    cases: &'a BinnedCases,
    learning: CaseSet,
    learning_cases: usize,
    /// The fixed-point value of 1, as large as cannot overflow.
    unit: f32,
    labels: Vec<Aligned<[i32; 16]>>,
    probabilities: [Vec<Aligned<[f32; 16]>>; OKTAS],
    packed: [Vec<Sums>; OKTAS],
    /// By feature and bin, the sums of the first eight classes side by side. The spare bin keeps
    /// features from lying 4 kB apart, where their stores and loads would be mistaken for one another.
    root_sums: Vec<[Aligned<[Sums; 8]>; BINS + 1]>,
}

impl<'a> Derivatives<'a> {
    /// The first `learning_cases` are learnt from; the rest are only scored.
    pub fn new(
        level: Level,
        cases: &'a BinnedCases,
        learning_cases: usize,
        prior: [f32; OKTAS],
    ) -> Self {
        let blocks = cases.len().next_multiple_of(64) / 16;
        let mut labels = vec![Aligned([0; 16]); blocks];
        for (case, &class) in cases.classes.iter().enumerate() {
            labels[case / 16].0[case % 16] = class.into();
        }
        Self {
            level,
            cases,
            learning: CaseSet::of(0..learning_cases, cases.len()),
            learning_cases,
            unit: ((1 << 30) / learning_cases.next_power_of_two()) as f32,
            labels,
            probabilities: prior.map(|share| vec![Aligned([share; 16]); blocks]),
            packed: std::array::from_fn(|_| vec![0; 16 * blocks]),
            root_sums: vec![[Aligned::default(); BINS + 1]; cases.features.max(1)],
        }
    }

    /// Renormalizes the probabilities, takes the derivatives, and fills each class's root histogram.
    pub fn start_round(&mut self, roots: &mut [Histogram; OKTAS]) {
        dispatch!(self.level, simd => differentiate(simd, self));
        dispatch!(self.level, simd => fill_roots(simd, self, roots));
    }

    /// The summed log score of the cases that are not learnt from, as of `start_round`.
    pub fn validation_loss(&self) -> f64 {
        let chance = |case: usize| {
            let class = usize::from(self.cases.classes[case]);
            f64::from(self.probabilities[class][case / 16].0[case % 16])
        };
        let (first, end) = (self.learning_cases, self.cases.len());
        let groups = (first..end).step_by(8).map(|start| start..end.min(start + 8));
        groups.map(|group| -group.map(chance).product::<f64>().ln()).sum()
    }

    /// Fills the histograms of a node's two `cells`, reading only the smaller one's cases.
    pub fn divide(
        &self,
        class: usize,
        parent: &Histogram,
        cells: &[CaseSet; 2],
        children: &mut [Histogram; 2],
    ) {
        dispatch!(self.level, simd => divide(simd, self, class, parent, cells, children));
    }

    /// The split with the greatest second-order gain, if any gains.
    pub fn best_split(&self, histogram: &Histogram) -> Option<Split> {
        dispatch!(self.level, simd => best_split(simd, histogram, self.unit))
    }

    /// The Newton step of a leaf.
    pub fn leaf_value(&self, sums: Sums) -> f32 {
        let (gradient, hessian) = unpack(sums);
        if hessian < MIN_LEAF_HESSIAN * self.unit {
            return 0.0;
        }
        -gradient / (hessian + LEAF_PENALTY * self.unit)
    }

    /// Adds `step` to the logit of `class` in `cell`, which multiplies its probability.
    pub fn shift(&mut self, class: usize, cell: &CaseSet, step: f32) {
        let blocks = &mut self.probabilities[class];
        dispatch!(self.level, simd => multiply(simd, blocks, cell, libm::expf(step)));
    }
}

#[inline(always)]
fn unpack(sums: Sums) -> (f32, f32) {
    ((sums >> 32) as f32, sums as i32 as f32)
}

#[simd]
fn multiply<S: Simd>(simd: S, blocks: &mut [Aligned<[f32; 16]>], cell: &CaseSet, factor: f32) {
    for (blocks, word) in blocks.as_chunks_mut::<4>().0.iter_mut().zip(cell.words()) {
        for (quarter, block) in blocks.iter_mut().enumerate() {
            let inside = mask32x16::from_bitmask(simd, word >> (16 * quarter) & 0xffff);
            let lanes = f32x16::load_array_ref(simd, &block.0);
            inside.select(lanes * factor, lanes).store_array(&mut block.0);
        }
    }
}

#[simd]
fn differentiate<S: Simd>(simd: S, state: &mut Derivatives<'_>) {
    let (one, unit) = (f32x16::splat(simd, 1.0), state.unit);
    for (block, labels) in state.labels.iter().enumerate() {
        let labels = i32x16::load_array_ref(simd, &labels.0);
        let mut total = f32x16::splat(simd, 0.0);
        for class in &state.probabilities {
            total += f32x16::load_array_ref(simd, &class[block].0);
        }
        let share = one / total;
        for class in 0..OKTAS {
            let stored = &mut state.probabilities[class][block].0;
            let p = f32x16::load_array_ref(simd, stored) * share;
            p.store_array(stored);
            let gradient = labels.simd_eq(class as i32).select(p - one, p) * unit;
            // Twice p(1 − p), as in XGBoost.
            let hessian = (p * (one - p).abs()) * (2.0 * unit);
            let (low, high) =
                hessian.to_int::<i32x16<S>>().interleave(gradient.to_int::<i32x16<S>>());
            let packed = &mut state.packed[class][16 * block..][..16];
            low.bitcast::<i64x8<S>>().store_slice(&mut packed[..8]);
            high.bitcast::<i64x8<S>>().store_slice(&mut packed[8..]);
        }
    }
}

/// At the root all classes share their cases, so eight of them take one vector addition.
#[simd]
fn fill_roots<S: Simd>(simd: S, state: &mut Derivatives<'_>, roots: &mut [Histogram; OKTAS]) {
    let (cases, [roots @ .., ninth]) = (state.learning_cases, roots);
    state.root_sums.as_flattened_mut().fill(Aligned::default());
    ninth.0.fill(Aligned::default());
    for (group, rows) in state.cases.rows[..cases].chunks(8).enumerate() {
        let mut by_class = [i64x8::splat(simd, 0); 8];
        for (lanes, column) in by_class.iter_mut().zip(&state.packed) {
            *lanes = i64x8::from_slice(simd, &column[8 * group..][..8]);
        }
        let ninths = &state.packed[OKTAS - 1][8 * group..][..8];
        for ((row, eight), last) in rows.iter().zip(transposed(by_class)).zip(ninths) {
            for (feature, (bins, &bin)) in state.root_sums.iter_mut().zip(row).enumerate() {
                let bin = usize::from(bin) % BINS;
                (i64x8::load_array_ref(simd, &bins[bin].0) + eight).store_array(&mut bins[bin].0);
                ninth.0[bin].0[feature] += last;
            }
        }
    }
    let mut by_feature = [i64x8::splat(simd, 0); Feature::COUNT];
    for bin in 0..BINS {
        for (running, bins) in by_feature.iter_mut().zip(&state.root_sums) {
            *running += i64x8::load_array_ref(simd, &bins[bin].0);
        }
        for (root, sums) in roots.iter_mut().zip(transposed(by_feature)) {
            sums.store_array(&mut root.0[bin].0);
        }
    }
    accumulate(simd, ninth);
}

#[inline(always)]
fn transposed<S: Simd>(mut rows: [i64x8<S>; 8]) -> [i64x8<S>; 8] {
    for _ in 0..3 {
        let before = rows;
        for row in 0..4 {
            (rows[2 * row], rows[2 * row + 1]) = before[row].interleave(before[row + 4]);
        }
    }
    rows
}

#[inline(always)]
fn fill<S: Simd>(
    simd: S,
    state: &Derivatives<'_>,
    class: usize,
    cell: &CaseSet,
    into: &mut Histogram,
) {
    into.0.fill(Aligned::default());
    let rows = state.cases.rows.as_slice();
    let packed = &state.packed[class][..rows.len()];
    cell.for_each_shared(&state.learning, |case| {
        let (row, derivatives) = (u64::from_le_bytes(rows[case]), packed[case]);
        for feature in 0..Feature::COUNT {
            into.0[(row >> (8 * feature)) as usize % BINS].0[feature] += derivatives;
        }
    });
    accumulate(simd, into);
}

#[inline(always)]
fn accumulate<S: Simd>(simd: S, histogram: &mut Histogram) {
    let mut running = i64x8::splat(simd, 0);
    for sums in &mut histogram.0 {
        running += i64x8::load_array_ref(simd, &sums.0);
        running.store_array(&mut sums.0);
    }
}

#[simd]
fn divide<S: Simd>(
    simd: S,
    state: &Derivatives<'_>,
    class: usize,
    parent: &Histogram,
    cells: &[CaseSet; 2],
    [left, right]: &mut [Histogram; 2],
) {
    let left_is_smaller =
        cells[0].count_shared(&state.learning) <= cells[1].count_shared(&state.learning);
    let (cell, smaller, larger) =
        if left_is_smaller { (&cells[0], left, right) } else { (&cells[1], right, left) };
    fill(simd, state, class, cell, smaller);
    for ((larger, parent), smaller) in larger.0.iter_mut().zip(&parent.0).zip(&smaller.0) {
        let rest = i64x8::load_array_ref(simd, &parent.0) - i64x8::load_array_ref(simd, &smaller.0);
        rest.store_array(&mut larger.0);
    }
}

/// Lanes 0–7 try the eight features at a bin of the lower half, lanes 8–15 at one of the upper.
#[simd]
fn best_split<S: Simd>(simd: S, histogram: &Histogram, unit: f32) -> Option<Split> {
    let (gradient, hessian) = unpack(histogram.total());
    let (penalty, least) = (LEAF_PENALTY * unit, MIN_LEAF_HESSIAN * unit);
    if hessian < 2.0 * least {
        return None;
    }
    let to_beat = gradient * gradient / (hessian + penalty) + MIN_GAIN * unit;
    let (gradient, hessian) = (f32x16::splat(simd, gradient), f32x16::splat(simd, hessian));
    let (mut best, mut best_bins) = (f32x16::splat(simd, 0.0), i32x16::splat(simd, 0));
    for bin in 0..BINS / 2 {
        let lower: i32x16<S> = i64x8::load_array_ref(simd, &histogram.0[bin].0).bitcast();
        let upper: i32x16<S> =
            i64x8::load_array_ref(simd, &histogram.0[bin + BINS / 2].0).bitcast();
        let (hessians, gradients) = lower.deinterleave(upper);
        let (left_g, left_h): (f32x16<S>, f32x16<S>) = (gradients.to_float(), hessians.to_float());
        let (right_g, right_h) = (gradient - left_g, hessian - left_h);
        let (left_weight, right_weight) = (left_h + penalty, right_h + penalty);
        let score = (left_g * left_g * right_weight + right_g * right_g * left_weight)
            / (left_weight * right_weight);
        let better = score.simd_gt(best) & left_h.min(right_h).simd_ge(least);
        best = better.select(score, best);
        best_bins = better.select(i32x16::splat(simd, bin as i32), best_bins);
    }
    let score = best.reduce_max();
    if score <= to_beat {
        return None;
    }
    let lane = best.simd_eq(score).to_bitmask().trailing_zeros() as usize;
    let bin = best_bins.as_slice()[lane] as usize + lane / Feature::COUNT * BINS / 2;
    Some(Split { feature: (lane % Feature::COUNT) as u8, bin: bin as u8 })
}
