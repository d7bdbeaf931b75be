//! The probabilities and derivatives of softmax boosting.

use fearless_simd::{f32x8, f32x16, i32x8, i32x16, prelude::*};
use fearless_simd_macros::simd;

use super::{
    Level, dispatch,
    histogram::{self, Aligned, Histogram, Learning, Packed, Places, Sums},
    roots::Roots,
};
use crate::{
    domain::OKTAS,
    methods::trees::{BinnedCases, CaseSet, Split},
};

pub const MAX_DEPTH: usize = 4;

/// What a tree adds to each case's logit.
pub struct Shifts {
    /// By depth, the cases that turn right there.
    pub turns: Vec<CaseSet>,
    /// By leaf, from the left.
    pub steps: [f32; 1 << MAX_DEPTH],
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
    places: Vec<Places>,
    packed: [Vec<Packed>; OKTAS],
    roots: Roots,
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
        let mut places = Vec::from_iter(cases.rows.iter().map(histogram::places_of));
        places.resize(16 * blocks, Places::default());
        Self {
            level,
            cases,
            learning: CaseSet::of(0..learning_cases, cases.len()),
            learning_cases,
            unit: ((1 << 30) / learning_cases.next_power_of_two()).min(i16::MAX as usize) as f32,
            places,
            labels,
            probabilities: prior.map(|share| vec![Aligned([share; 16]); blocks]),
            packed: std::array::from_fn(|_| vec![0; 16 * blocks]),
            roots: Roots::new(cases, learning_cases),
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
        let learning = Learning {
            cases: &self.learning,
            features: self.cases.features,
            places: self.places.as_chunks().0,
            packed: self.packed[class].as_chunks().0,
        };
        dispatch!(self.level, simd => histogram::divide(simd, learning, parent, cells, children));
    }

    /// The split with the greatest second-order gain, if any gains.
    pub fn best_split(&self, histogram: &Histogram) -> Option<Split> {
        dispatch!(self.level, simd => histogram::best_split(simd, histogram, self.unit))
    }

    /// The Newton step of a leaf.
    pub fn leaf_value(&self, sums: Sums) -> f32 {
        histogram::leaf_value(sums, self.unit)
    }

    /// Adds a tree to the logit of `class`, which multiplies its probability.
    pub fn shift(&mut self, class: usize, shifts: &Shifts) {
        let blocks = &mut self.probabilities[class];
        dispatch!(self.level, simd => match &shifts.turns[..] {
            [a] => multiply(simd, blocks, [a], shifts),
            [a, b] => multiply(simd, blocks, [a, b], shifts),
            [a, b, c] => multiply(simd, blocks, [a, b, c], shifts),
            [a, b, c, d] => multiply(simd, blocks, [a, b, c, d], shifts),
            _ => unreachable!("a tree has one to four levels"),
        });
    }
}

#[simd]
fn multiply<S: Simd, const DEPTH: usize>(
    simd: S,
    blocks: &mut [Aligned<[f32; 16]>],
    turns: [&CaseSet; DEPTH],
    shifts: &Shifts,
) {
    let mut leaves = [f32x8::splat(simd, 1.0); 1 << MAX_DEPTH];
    for (leaf, &step) in leaves[..1 << DEPTH].iter_mut().zip(&shifts.steps) {
        *leaf = f32x8::splat(simd, libm::expf(step));
    }
    for (index, blocks) in blocks.as_chunks_mut::<2>().0.iter_mut().enumerate() {
        // Each lane has its case's turn in the sign bit.
        let mut bits = [i32x8::splat(simd, 0); DEPTH];
        for (bits, turns) in bits.iter_mut().zip(turns) {
            let word = (turns.words()[index / 2] >> (index % 2 * 32)) as i32;
            *bits = i32x8::splat(simd, word) << i32x8::load_array(simd, [7, 6, 5, 4, 3, 2, 1, 0]);
        }
        for part in (0..4).rev() {
            let mut factors = leaves;
            for depth in (0..DEPTH).rev() {
                let is_right = bits[depth].simd_lt(0);
                bits[depth] <<= 8;
                for node in 0..1 << depth {
                    factors[node] = is_right.select(factors[2 * node + 1], factors[2 * node]);
                }
            }
            let lanes = &mut blocks[part / 2].0[part % 2 * 8..][..8];
            (f32x8::from_slice(simd, lanes) * factors[0]).store_slice(lanes);
        }
    }
}

#[simd]
fn differentiate<S: Simd>(simd: S, state: &mut Derivatives<'_>) {
    // Adding this rounds a number, and leaves it in the low bits.
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    let (one, unit, blocks) = (f32x16::splat(simd, 1.0), state.unit, state.labels.len());
    let probabilities = state.probabilities.each_mut().map(|class| &mut class[..blocks]);
    let packed = state.packed.each_mut().map(|class| &mut class.as_chunks_mut().0[..blocks]);
    for (block, labels) in state.labels.iter().enumerate() {
        let labels = i32x16::load_array_ref(simd, &labels.0);
        let mut total = f32x16::splat(simd, 0.0);
        for class in &probabilities {
            total += f32x16::load_array_ref(simd, &class[block].0);
        }
        let share = one / total;
        for class in 0..OKTAS {
            let stored = &mut probabilities[class][block].0;
            let p = f32x16::load_array_ref(simd, stored) * share;
            p.store_array(stored);
            if 16 * block >= state.learning_cases {
                continue;
            }
            let (scaled, observed) =
                (p * unit, labels.simd_eq(class as i32).to_vector() & unit as i32);
            let gradient = (scaled + ROUNDER).bitcast::<i32x16<S>>() - observed;
            // Twice p(1 − p), as in XGBoost.
            let hessian: i32x16<S> = ((scaled + scaled) * (one - p) + ROUNDER).bitcast();
            ((gradient << 16) | (hessian & 0xffff)).store_array(&mut packed[class][block]);
        }
    }
}

#[simd]
fn fill_roots<S: Simd>(simd: S, state: &mut Derivatives<'_>, roots: &mut [Histogram; OKTAS]) {
    state.roots.fill(simd, state.packed.each_ref().map(Vec::as_slice), roots);
}
