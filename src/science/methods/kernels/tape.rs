//! Backpropagation through the network of [`super::dense`], for a batch of cases.
//!
//! The passes go one block of cases at a time, so that a block's inputs can depend on the blocks
//! before. What they leave on the tape gives the weights' gradient as products of matrices.
//!
//! A softmax depends only on the differences of its logits. So the passes take each okta's weights
//! relative to those of okta 0, and the other eight oktas fill a vector.

use fearless_simd::{f32x8, f32x16, i32x8, mask32x16, prelude::*};
use fearless_simd_macros::simd;

use super::{
    Level,
    dense::{LINEAR_UNITS, Row, UNITS, Units, Weights},
    dispatch,
    math::Lanes,
    shuffles::transposed,
};
use crate::domain::{OKTAS, Okta};

/// The cases of one pass.
pub const BLOCK: usize = 8;
/// The first inputs, whose slopes a pass returns.
pub const STEERED: usize = 6;
/// The sums of one product.
const TILE: usize = 4;
/// The oktas from 1 on.
const CLOUDY: usize = OKTAS - 1;

/// One number for each case of a block.
pub type PerCase = [f32; BLOCK];

/// What a pass needs of its cases besides their inputs.
#[derive(Clone, Copy)]
pub struct Cases {
    /// A place without an okta holds no case, and adds nothing to any slope.
    pub oktas: [Option<Okta>; BLOCK],
    /// A bit for each unit that dropout keeps. The linear units are always kept.
    pub kept: [u32; BLOCK],
    /// The factor on the units that are kept.
    pub kept_factor: f32,
    /// Each case's weight in the slopes of the steered inputs.
    pub steering: PerCase,
}

pub struct Tape {
    level: Level,
    /// The inputs of a block, in whole tiles.
    stride: usize,
    inputs: Vec<PerCase>,
    hidden: Vec<[Units; BLOCK]>,
    hidden_errors: Vec<[Units; BLOCK]>,
    errors: Vec<[PerCase; CLOUDY]>,
    /// The relative weights by okta. With a known length, their product would be unrolled until its
    /// sums no longer fit the registers.
    by_okta: Vec<Units>,
    /// The same by hidden unit, and the relative biases.
    by_unit: [[f32; CLOUDY]; UNITS],
    biases: [f32; CLOUDY],
}

impl Tape {
    pub fn new(level: Level, inputs: usize, blocks: usize) -> Self {
        let stride = inputs.next_multiple_of(TILE);
        Self {
            level,
            stride,
            inputs: vec![PerCase::default(); stride * blocks],
            hidden: vec![Default::default(); blocks],
            hidden_errors: vec![Default::default(); blocks],
            errors: vec![Default::default(); blocks],
            by_okta: vec![Units::default(); CLOUDY],
            by_unit: Default::default(),
            biases: Default::default(),
        }
    }

    /// It may be longer than the network's inputs.
    #[inline]
    pub fn inputs_mut(&mut self, block: usize) -> &mut [PerCase] {
        &mut self.inputs[block * self.stride..][..self.stride]
    }

    /// Returns the slopes of the cases' weighted log scores by the steered inputs. A batch begins
    /// at block 0, and keeps its weights.
    pub fn pass(&mut self, weights: &Weights, block: usize, cases: &Cases) -> [f32; STEERED] {
        dispatch!(self.level, simd => pass(simd, self, weights, block, cases))
    }

    /// Writes the gradient of the summed log score of the first `blocks`.
    pub fn gradient(&self, blocks: usize, into: &mut Weights) {
        dispatch!(self.level, simd => gradient(simd, self, blocks, into));
    }

    #[inline(always)]
    fn set_relative_weights<S: Simd>(&mut self, simd: S, output_rows: &[Units]) {
        let (clear, biases) = (Row::load(simd, &output_rows[0]), &output_rows[OKTAS]);
        for okta in 0..CLOUDY {
            Row::load(simd, &output_rows[okta + 1])
                .plus_scaled(clear, -1.0)
                .store(&mut self.by_okta[okta]);
            self.biases[okta] = biases[okta + 1] - biases[0];
            for unit in 0..UNITS {
                self.by_unit[unit][okta] = self.by_okta[okta][unit];
            }
        }
    }
}

/// Sets each of `sums` to the sum of the `rows`, each times its factor for that sum. The rows and
/// their factors come `STEP` at a time.
#[inline(always)]
fn product<'a, S: Simd, const STEP: usize, F: Copy>(
    simd: S,
    rows: impl Iterator<Item = (&'a [Units; STEP], F)> + Clone,
    factor: impl Fn(F, usize, usize) -> f32 + Copy,
    sums: &mut [Units],
) {
    /// For `PARTS` times 16 units, from the unit `first` on.
    #[inline(always)]
    fn some<'a, S: Simd, const STEP: usize, const PARTS: usize, F: Copy>(
        simd: S,
        (rows, first): (impl Iterator<Item = (&'a [Units; STEP], F)>, usize),
        factor: impl Fn(F, usize, usize) -> f32,
        into: &mut [Units],
    ) {
        let mut sums = [[f32x16::splat(simd, 0.0); PARTS]; TILE];
        for (rows, factors) in rows {
            for (index, row) in rows.iter().enumerate() {
                for part in 0..PARTS {
                    let units = f32x16::from_slice(simd, &row[first + 16 * part..][..16]);
                    for (at, sums) in sums.iter_mut().enumerate() {
                        sums[part] = units.mul_add(factor(factors, index, at), sums[part]);
                    }
                }
            }
        }
        for (sums, units) in sums.iter().zip(into) {
            for part in 0..PARTS {
                sums[part].store_slice(&mut units[first + 16 * part..][..16]);
            }
        }
    }

    // The registers of AVX-512 hold all of the sums, and those of AVX2 half.
    if size_of::<S::f32s>() == size_of::<f32x16<S>>() {
        some::<S, STEP, 2, F>(simd, (rows, 0), factor, sums);
    } else {
        some::<S, STEP, 1, F>(simd, (rows.clone(), 0), factor, sums);
        some::<S, STEP, 1, F>(simd, (rows, 16), factor, sums);
    }
}

/// For each case, the sum of the `rows`, each times the case's factor for it.
#[inline(always)]
fn sums_by_case<S: Simd>(simd: S, rows: &[Units], factors: &[PerCase], into: &mut [Units; BLOCK]) {
    let rows = rows.as_chunks::<1>().0.iter().zip(factors);
    for (tile, sums) in into.as_chunks_mut::<TILE>().0.iter_mut().enumerate() {
        product(simd, rows.clone(), |factors, _, at| factors[tile * TILE + at], sums);
    }
}

/// For each of a block's `width` factors, the sum of all cases' `rows`, each times that factor.
#[inline(always)]
fn sums_over_cases<S: Simd>(
    simd: S,
    rows: &[[Units; BLOCK]],
    (factors, width): (&[PerCase], usize),
    into: &mut [Units],
) {
    let tiles = factors.as_chunks::<TILE>().0;
    for (tile, sums) in into.chunks_mut(TILE).enumerate() {
        let rows = rows.iter().zip(tiles.chunks_exact(width / TILE));
        product(
            simd,
            rows.map(|(rows, own)| (rows, &own[tile])),
            |own, case, at| own[at][case],
            sums,
        );
    }
}

#[simd]
fn pass<S: Simd>(
    simd: S,
    tape: &mut Tape,
    weights: &Weights,
    block: usize,
    cases: &Cases,
) -> [f32; STEERED] {
    let (input_rows, output_rows) = weights.0.split_at(weights.inputs());
    if block == 0 {
        tape.set_relative_weights(simd, output_rows);
    }
    let (hidden, hidden_errors) = (&mut tape.hidden[block], &mut tape.hidden_errors[block]);
    sums_by_case(simd, input_rows, &tape.inputs[block * tape.stride..], hidden);
    activate(simd, cases, hidden, hidden_errors);

    let mut logits = [f32x8::load_array_ref(simd, &tape.biases); BLOCK];
    for (unit, row) in tape.by_unit.iter().enumerate() {
        let row = f32x8::load_array_ref(simd, row);
        for at in 0..BLOCK {
            logits[at] = row.mul_add(hidden[at][unit], logits[at]);
        }
    }
    set_errors(simd, &logits, cases, &mut tape.errors[block]);

    let mut sums = [Units::default(); BLOCK];
    sums_by_case(simd, &tape.by_okta, tape.errors[block..].as_flattened(), &mut sums);
    let mut steering = Row::load(simd, &Units::default());
    for at in 0..BLOCK {
        let errors = Row::load(simd, &sums[at]).times(Row::load(simd, &hidden_errors[at]));
        errors.store(&mut hidden_errors[at]);
        steering = steering.plus_scaled(errors, cases.steering[at]);
    }
    let mut slopes = [0.0; STEERED];
    for (slope, row) in slopes.iter_mut().zip(&input_rows[..STEERED]) {
        *slope = steering.dot(Row::load(simd, row));
    }
    slopes
}

/// Applies the ReLU and dropout to `hidden`, and writes their `slopes`.
#[inline(always)]
fn activate<S: Simd>(
    simd: S,
    cases: &Cases,
    hidden: &mut [Units; BLOCK],
    slopes: &mut [Units; BLOCK],
) {
    let (zero, factor) = (f32x16::splat(simd, 0.0), f32x16::splat(simd, cases.kept_factor));
    let linear = mask32x16::from_bitmask(simd, (1 << LINEAR_UNITS) - 1);
    for (at, bits) in cases.kept.into_iter().enumerate() {
        let sums = Row::load(simd, &hidden[at]);
        let low = sums.0.simd_gt(zero) & mask32x16::from_bitmask(simd, (bits & 0xffff).into());
        let high = sums.1.simd_gt(zero) & mask32x16::from_bitmask(simd, (bits >> 16).into());
        let own = Row(
            linear.select(f32x16::splat(simd, 1.0), low.select(factor, zero)),
            high.select(factor, zero),
        );
        sums.times(own).store(&mut hidden[at]);
        own.store(&mut slopes[at]);
    }
}

/// The slopes of each case's log score by its logits. The softmax has the cases side by side in
/// lanes, so it needs no sum across lanes.
#[inline(always)]
fn set_errors<S: Simd>(
    simd: S,
    logits: &[f32x8<S>; BLOCK],
    cases: &Cases,
    errors: &mut [PerCase; CLOUDY],
) {
    let (zero, one) = (f32x8::splat(simd, 0.0), f32x8::splat(simd, 1.0));
    let mut bits = [[0; CLOUDY]; BLOCK];
    for (bits, logits) in bits.iter_mut().zip(logits) {
        logits.bitcast::<i32x8<S>>().store_array(bits);
    }
    let (mut odds, mut highest) = ([zero; CLOUDY], zero);
    for (odds, logits) in odds.iter_mut().zip(transposed(simd, |case| &bits[case])) {
        *odds = logits.bitcast();
        highest = highest.max(*odds);
    }
    let mut total = (-highest).exp(simd);
    for odds in &mut odds {
        *odds = (*odds - highest).exp(simd);
        total += *odds;
    }
    let oktas = i32x8::from_fn(simd, |case| cases.oktas[case].map_or(-1, |okta| okta.get().into()));
    let scale = oktas.simd_ge(0).select(one / total, zero);
    for (okta, (odds, errors)) in (1..).zip(odds.iter().zip(errors)) {
        odds.mul_sub(scale, oktas.simd_eq(okta).select(one, zero)).store_array(errors);
    }
}

#[simd]
fn gradient<S: Simd>(simd: S, tape: &Tape, blocks: usize, into: &mut Weights) {
    let inputs = into.inputs();
    let (input_rows, output_rows) = into.0.split_at_mut(inputs);
    let (output_rows, biases) = output_rows.split_at_mut(OKTAS);
    let errors = &tape.errors[..blocks];
    sums_over_cases(simd, &tape.hidden_errors[..blocks], (&tape.inputs, tape.stride), input_rows);
    sums_over_cases(simd, &tape.hidden, (errors.as_flattened(), CLOUDY), &mut output_rows[1..]);

    // A case's errors sum to zero, which gives those of okta 0.
    let (mut clear, biases) = (Row::load(simd, &Units::default()), &mut biases[0]);
    biases[0] = 0.0;
    for okta in 1..OKTAS {
        let mut sums = f32x8::splat(simd, 0.0);
        for errors in errors {
            sums += f32x8::load_array_ref(simd, &errors[okta - 1]);
        }
        biases[okta] = sums.reduce_sum();
        biases[0] -= biases[okta];
        clear = clear.plus_scaled(Row::load(simd, &output_rows[okta]), -1.0);
    }
    clear.store(&mut output_rows[0]);
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;
    use crate::domain::Pmf;

    const INPUTS: usize = 7;
    /// Each okta occurs, and the second block is not full.
    const CASES: usize = 11;

    fn okta(case: usize) -> Option<Okta> {
        Okta::new((case % OKTAS) as u8).filter(|_| case < CASES)
    }

    fn inputs(case: usize) -> [f32; INPUTS] {
        std::array::from_fn(|at| ((at * at + 9 * case) as f32).cos())
    }

    fn kept(case: usize) -> u32 {
        0xb7de_6f7b_u32.rotate_left(case as u32)
    }

    /// By the forward pass of prediction, with dropout applied to the weights.
    fn log_score(weights: &Weights, inputs: &[f32], case: usize) -> f64 {
        let mut weights = weights.clone();
        for row in &mut weights.0[INPUTS..][..OKTAS] {
            for unit in LINEAR_UNITS..UNITS {
                row[unit] *= 1.25 * (kept(case) >> unit & 1) as f32;
            }
        }
        let pmf = Pmf::softmax(weights.logits(Level::new(), inputs).map(f64::from));
        pmf.log_score(okta(case).unwrap())
    }

    fn finite_difference(loss: impl Fn(f32) -> f64) -> f32 {
        ((loss(1e-3) - loss(-1e-3)) / 2e-3) as f32
    }

    #[test]
    fn the_gradient_and_the_slopes_equal_finite_differences() {
        let mut weights = Weights::zeros(INPUTS);
        for (index, weight) in weights.0.iter_mut().flat_map(|row| &mut row.0).enumerate() {
            *weight = (index as f32).sin() / 3.0;
        }
        let steering = [1.0, 0.0, 0.5, 1.0, 1.0, 1.0, 1.0, 1.0];

        for level in [Level::new(), Level::baseline()] {
            let (mut tape, mut gradient) = (Tape::new(level, INPUTS, 3), Weights::zeros(INPUTS));
            let [_, slopes] = [0, 1].map(|block| {
                let own: [usize; BLOCK] = std::array::from_fn(|at| block * BLOCK + at);
                for (input, row) in tape.inputs_mut(block)[..INPUTS].iter_mut().enumerate() {
                    *row = own.map(|case| inputs(case)[input]);
                }
                let cases = Cases {
                    oktas: own.map(okta),
                    kept: own.map(kept),
                    kept_factor: 1.25,
                    steering,
                };
                tape.pass(&weights, block, &cases)
            });
            tape.gradient(2, &mut gradient);

            for (index, slope) in gradient.0.iter().flat_map(|row| row.0).enumerate() {
                let expected = finite_difference(|shift| {
                    let mut moved = weights.clone();
                    moved.0[index / UNITS][index % UNITS] += shift;
                    (0..CASES).map(|case| log_score(&moved, &inputs(case), case)).sum()
                });
                assert_abs_diff_eq!(slope, expected, epsilon = 3e-3);
            }
            for (at, slope) in slopes.into_iter().enumerate() {
                let expected = finite_difference(|shift| {
                    let scores = (BLOCK..CASES).zip(steering).map(|(case, share)| {
                        let mut moved = inputs(case);
                        moved[at] += shift;
                        f64::from(share) * log_score(&weights, &moved, case)
                    });
                    scores.sum()
                });
                assert_abs_diff_eq!(slope, expected, epsilon = 1e-3);
            }
        }
    }
}
