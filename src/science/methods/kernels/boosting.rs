//! The probabilities and derivatives of softmax boosting.

use fearless_simd::{f32x8, f32x16, i32x8, i32x16, prelude::*};
use fearless_simd_macros::simd;

use super::{
    Level,
    bin_order::STRIDE,
    dispatch,
    histogram::{self, Aligned, Block, Histogram, Learning, Packed, Places, Scratch, Sums},
    roots::Roots,
    shuffles::looked_up,
};
use crate::{
    domain::OKTAS,
    methods::trees::{BinnedCases, CaseSet, Split},
};

pub const MAX_DEPTH: usize = 4;

/// What a tree multiplies each case's probability by.
#[derive(Clone)]
pub struct Shifts {
    /// By depth, the cases that turn right there.
    pub turns: Vec<CaseSet>,
    /// By leaf, from the left.
    pub factors: [f32; 1 << MAX_DEPTH],
}

impl Shifts {
    /// Those of a tree that changes nothing.
    pub fn none(depth: usize, cases: usize) -> Self {
        Self { turns: vec![CaseSet::of(0..0, cases); depth], factors: [1.0; _] }
    }
}

/// The current probabilities of all cases, and the derivatives of the loss on the learning ones.
pub struct Derivatives<'a> {
    level: Level,
    cases: &'a BinnedCases,
    learning: CaseSet,
    learning_cases: usize,
    /// The fixed-point value of 1, as large as overflows neither a stride's sum nor the total.
    unit: f32,
    labels: Vec<i32>,
    probabilities: Vec<Block<f32>>,
    places: Vec<Places>,
    packed: Vec<Block<Packed>>,
    roots: Roots,
}

impl<'a> Derivatives<'a> {
    /// The first `learning_cases` are learnt from; the rest are only scored.
    pub fn new(level: Level, cases: &'a BinnedCases, learning_cases: usize) -> Self {
        let blocks = cases.len().div_ceil(64);
        let mut labels = Vec::from_iter(cases.classes.iter().map(|&class| class.into()));
        labels.resize(64 * blocks, 0);
        let mut places = Vec::from_iter(cases.rows.iter().map(histogram::places_of));
        places.resize(64 * blocks, Places::default());
        Self {
            level,
            cases,
            learning: CaseSet::of(0..learning_cases, cases.len()),
            learning_cases,
            unit: ((1 << 30) / learning_cases.next_power_of_two()).min(i16::MAX as usize / STRIDE)
                as f32,
            places,
            labels,
            probabilities: vec![Aligned([[1.0; _]; _]); blocks],
            packed: vec![Aligned([[0; _]; _]); learning_cases.div_ceil(64)],
            roots: Roots::new(cases, learning_cases),
        }
    }

    pub fn reset(&mut self, prior: [f32; OKTAS]) {
        self.probabilities.fill(Aligned(prior.map(|share| [share; _])));
    }

    /// Takes in the last round's trees, takes the derivatives, and fills each class's root histogram.
    pub fn start_round(&mut self, shifts: &[Shifts; OKTAS], roots: &mut [Histogram; OKTAS]) {
        dispatch!(self.level, simd => advance(simd, self, shifts));
        dispatch!(self.level, simd => fill_roots(simd, self, roots));
    }

    /// The summed log score of the cases that are not learnt from, as of `start_round`.
    pub fn validation_loss(&self) -> f64 {
        let chance = |case: usize| {
            let class = usize::from(self.cases.classes[case]);
            f64::from(self.probabilities[case / 64].0[class][case % 64])
        };
        let (first, end) = (self.learning_cases, self.cases.len());
        let groups = (first..end).step_by(8).map(|start| start..end.min(start + 8));
        groups.map(|group| -group.map(chance).product::<f64>().ln()).sum()
    }

    /// See [`histogram::divide`].
    pub fn divide(
        &self,
        class: usize,
        parent: &Histogram,
        cells: (&[CaseSet; 2], [Sums; 2]),
        children: (&mut Scratch, &mut [Histogram; 2]),
    ) -> [Option<Split>; 2] {
        let learning = Learning {
            cases: &self.learning,
            features: self.cases.features,
            unit: self.unit,
            places: self.places.as_chunks().0,
            packed: &self.packed,
            class,
        };
        dispatch!(self.level, simd => histogram::divide(simd, learning, parent, cells, children))
    }

    /// The split with the greatest second-order gain, if any gains.
    pub fn best_split(&self, histogram: &Histogram) -> Option<Split> {
        dispatch!(self.level, simd => histogram::best_split(simd, histogram, self.unit))
    }

    /// The Newton step of a leaf.
    pub fn leaf_value(&self, sums: Sums) -> f32 {
        histogram::leaf_value(sums, self.unit)
    }
}

#[simd]
fn advance<S: Simd>(simd: S, state: &mut Derivatives<'_>, shifts: &[Shifts; OKTAS]) {
    let blocks = state.probabilities.iter_mut().zip(state.labels.as_chunks().0);
    for (index, (Aligned(block), labels)) in blocks.enumerate() {
        for (chances, shifts) in block.iter_mut().zip(shifts) {
            multiply(simd, chances, shifts, index);
        }
        differentiate(simd, block, labels, state.unit, state.packed.get_mut(index));
    }
}

#[inline(always)]
fn multiply<S: Simd>(simd: S, chances: &mut [f32; 64], shifts: &Shifts, block: usize) {
    // Each lane has the leaves of four cases, which lie eight apart, in its bytes.
    let mut halves = [i32x8::splat(simd, 0); 2];
    let lanes = i32x8::load_array(simd, [0, 1, 2, 3, 4, 5, 6, 7]);
    for turns in &shifts.turns {
        let word = turns.words()[block];
        for (leaves, bits) in halves.iter_mut().zip([word as i32, (word >> 32) as i32]) {
            *leaves = (*leaves + *leaves) | ((i32x8::splat(simd, bits) >> lanes) & 0x0101_0101);
        }
    }
    let (first, last) = f32x16::load_array_ref(simd, &shifts.factors).split();
    for (part, chances) in (0u32..).zip(chances.as_chunks_mut().0) {
        let leaves = halves[part as usize / 4] >> (part % 4 * 8);
        let mut factors = looked_up(simd, first, leaves);
        if shifts.turns.len() > 3 {
            factors = (leaves << 28).simd_lt(0).select(looked_up(simd, last, leaves), factors);
        }
        (f32x8::load_array_ref(simd, chances) * factors).store_array(chances);
    }
}

/// Renormalizes the probabilities of a block, and takes its derivatives if it is learnt from.
#[inline(always)]
fn differentiate<S: Simd>(
    simd: S,
    block: &mut [[f32; 64]; OKTAS],
    labels: &[i32; 64],
    unit: f32,
    mut packed: Option<&mut Block<Packed>>,
) {
    // Adding this rounds a number, and leaves it in the low bits.
    const ROUNDER: f32 = 1.5 * (1 << 23) as f32;
    let one = f32x16::splat(simd, 1.0);
    for (part, labels) in labels.as_chunks().0.iter().enumerate() {
        let (labels, mut total) = (i32x16::load_array_ref(simd, labels), f32x16::splat(simd, 0.0));
        for class in &*block {
            total += f32x16::load_array_ref(simd, &class.as_chunks().0[part]);
        }
        let share = one / total;
        for (class, chances) in block.iter_mut().enumerate() {
            let stored = &mut chances.as_chunks_mut().0[part];
            let p = f32x16::load_array_ref(simd, stored) * share;
            p.store_array(stored);
            let Some(Aligned(packed)) = &mut packed else { continue };
            let (scaled, observed) =
                (p * unit, labels.simd_eq(class as i32).to_vector() & unit as i32);
            let gradient = (scaled + ROUNDER).bitcast::<i32x16<S>>() - observed;
            // Twice p(1 − p), as in XGBoost.
            let hessian: i32x16<S> = ((scaled + scaled) * (one - p) + ROUNDER).bitcast();
            ((gradient << 16) | (hessian & 0xffff))
                .store_array(&mut packed[class].as_chunks_mut().0[part]);
        }
    }
}

#[simd]
fn fill_roots<S: Simd>(simd: S, state: &mut Derivatives<'_>, roots: &mut [Histogram; OKTAS]) {
    state.roots.fill(simd, &state.packed, roots);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{
        methods::{
            kernels::bin_order::BATCH,
            trees::{BINS, Bins},
        },
        testing::simulated_set,
    };

    #[test]
    fn the_roots_have_the_sums_of_the_cases_left_of_each_split() {
        let mut set = simulated_set(2000);
        let repeated = Vec::from_iter((0..2000).cycle().take(BATCH + 500));
        set.values = set.values.select(ndarray::Axis(1), &repeated);
        set.oktas = repeated.iter().map(|&case| set.oktas[case]).collect();
        let cases = BinnedCases::new(&set, &Bins::new(&set));
        for learning in [1, 333, BATCH, BATCH + 401] {
            let mut derivatives = Derivatives::new(Level::new(), &cases, learning);
            derivatives.reset([0.5, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.09, 0.2]);
            let mut roots = [Histogram::EMPTY; OKTAS];
            derivatives
                .start_round(&std::array::from_fn(|_| Shifts::none(1, cases.len())), &mut roots);
            for (class, root) in roots.iter().enumerate() {
                for feature in 0..cases.features {
                    let mut by_bin = [0; BINS];
                    for (case, row) in cases.rows[..learning].iter().enumerate() {
                        let packed = derivatives.packed[case / 64].0[class][case % 64];
                        by_bin[usize::from(row[feature])] += histogram::widen(packed);
                    }
                    for bin in 0..BINS {
                        let split = Split { feature: feature as u8, bin: bin as u8 };
                        assert_eq!(
                            root.left_of(split),
                            by_bin[..=bin].iter().sum::<Sums>(),
                            "{learning}, {split:?}"
                        );
                    }
                }
            }
        }
    }
}
