//! Backpropagation through the network of [`super::dense`], for a batch of cases.
//!
//! The passes go a few cases at a time, so that their inputs can depend on the cases before. What they leave on the
//! tape gives the weights' gradient as products of matrices.

use fearless_simd::{f32x16, mask32x16, prelude::*};
use fearless_simd_macros::simd;

use super::{
    Level,
    dense::{LINEAR_UNITS, Row, UNITS, Units, Weights},
    dispatch,
    math::Lanes,
};
use crate::domain::{OKTAS, Okta};

/// The rows of a product that fit in the registers of AVX2.
const BLOCK: usize = 3;
/// The cases of one pass.
pub const GROUP: usize = 2 * BLOCK;
/// The first inputs, whose slopes a pass returns.
pub const STEERED: usize = 6;

#[derive(Clone, Copy)]
pub struct Case {
    pub okta: Okta,
    /// A bit for each unit that dropout keeps, and the factor on those. The linear units are left alone.
    pub kept: (u32, f32),
}

pub struct Tape {
    level: Level,
    /// Of a row of `inputs`, in whole blocks.
    stride: usize,
    inputs: Vec<f32>,
    hidden: Vec<Units>,
    hidden_errors: Vec<Units>,
    errors: Vec<[f32; 16]>,
}

impl Tape {
    pub fn new(level: Level, inputs: usize, cases: usize) -> Self {
        let (stride, cases) = (inputs.next_multiple_of(BLOCK), cases.next_multiple_of(GROUP));
        Self {
            level,
            stride,
            inputs: vec![0.0; stride * cases],
            hidden: vec![Units::default(); cases],
            hidden_errors: vec![Units::default(); cases],
            errors: vec![[0.0; 16]; cases],
        }
    }

    /// It may be longer than the network's inputs.
    #[inline]
    pub fn inputs_mut(&mut self, case: usize) -> &mut [f32] {
        &mut self.inputs[case * self.stride..][..self.stride]
    }

    /// Takes up to [`GROUP`] cases from `first` on, and returns the slopes of each one's log score.
    pub fn pass(
        &mut self,
        weights: &Weights,
        first: usize,
        cases: &[Case],
    ) -> [[f32; STEERED]; GROUP] {
        dispatch!(self.level, simd => pass(simd, self, weights, first, cases))
    }

    /// Writes the gradient of the summed log score of the first `cases`.
    pub fn gradient(&self, cases: usize, into: &mut Weights) {
        dispatch!(self.level, simd => gradient(simd, self, cases, into));
    }
}

/// For each of three factors, the sum of the rows that it scales.
#[inline(always)]
fn product<'a, S: Simd>(
    simd: S,
    terms: impl Iterator<Item = (&'a Units, [f32; BLOCK])>,
) -> [Row<S>; BLOCK] {
    let mut sums = [Row::load(simd, &[0.0; UNITS]); BLOCK];
    for (row, factors) in terms {
        let row = Row::load(simd, row);
        for at in 0..BLOCK {
            sums[at] = row.mul_add(factors[at], sums[at]);
        }
    }
    sums
}

/// Each step is a loop of its own, in which the processor can overlap the cases.
#[simd]
fn pass<S: Simd>(
    simd: S,
    tape: &mut Tape,
    weights: &Weights,
    first: usize,
    cases: &[Case],
) -> [[f32; STEERED]; GROUP] {
    let (input_rows, output_rows) = weights.0.split_at(weights.inputs());
    let (output_rows, biases) = (&output_rows[..OKTAS], &output_rows[OKTAS]);
    let hidden = &mut tape.hidden[first..][..GROUP];
    for (block, hidden) in hidden.as_chunks_mut::<BLOCK>().0.iter_mut().enumerate() {
        let of = |case: usize| {
            &tape.inputs[(first + BLOCK * block + case) * tape.stride..][..input_rows.len()]
        };
        let (a, b, c) = (of(0), of(1), of(2));
        let sums =
            product(simd, (0..input_rows.len()).map(|at| (&input_rows[at], [a[at], b[at], c[at]])));
        sums.iter().zip(hidden).for_each(|(sum, units)| sum.store(units));
    }

    let (zero, linear) =
        (f32x16::splat(simd, 0.0), mask32x16::from_bitmask(simd, (1 << LINEAR_UNITS) - 1));
    let (hidden_errors, errors) =
        (&mut tape.hidden_errors[first..][..GROUP], &mut tape.errors[first..][..GROUP]);
    for (at, &Case { kept: (bits, factor), .. }) in cases.iter().enumerate() {
        let (sums, factor) = (Row::load(simd, &hidden[at]), f32x16::splat(simd, factor));
        let low = sums.0.simd_gt(zero) & mask32x16::from_bitmask(simd, (bits & 0xffff).into());
        let high = sums.1.simd_gt(zero) & mask32x16::from_bitmask(simd, (bits >> 16).into());
        let slopes = Row(
            linear.select(f32x16::splat(simd, 1.0), low.select(factor, zero)),
            high.select(factor, zero),
        );
        let units = sums.times(slopes);
        units.store(&mut hidden[at]);
        slopes.store(&mut hidden_errors[at]);
        errors[at] = [f32::MIN; 16];
        for (okta, row) in output_rows.iter().enumerate() {
            errors[at][okta] = biases[okta] + units.dot(Row::load(simd, row));
        }
    }
    for (case, errors) in cases.iter().zip(&mut *errors) {
        let logits = f32x16::load_array_ref(simd, errors);
        let odds = (logits - logits.reduce_max()).exp(simd);
        (odds * odds.reduce_sum().recip()).store_array(errors);
        errors[case.okta.index()] -= 1.0;
    }
    for ([a, b, c], slopes) in
        errors.as_chunks().0.iter().zip(hidden_errors.as_chunks_mut::<BLOCK>().0)
    {
        let sums =
            product(simd, (0..OKTAS).map(|okta| (&output_rows[okta], [a[okta], b[okta], c[okta]])));
        sums.iter()
            .zip(slopes)
            .for_each(|(sum, units)| sum.times(Row::load(simd, units)).store(units));
    }

    let mut slopes = [[0.0; STEERED]; GROUP];
    for (slopes, errors) in slopes.iter_mut().zip(&hidden_errors[..cases.len()]) {
        for (slope, row) in slopes.iter_mut().zip(&input_rows[..STEERED]) {
            *slope = Row::load(simd, errors).dot(Row::load(simd, row));
        }
    }
    slopes
}

#[simd]
fn gradient<S: Simd>(simd: S, tape: &Tape, cases: usize, into: &mut Weights) {
    let inputs = into.inputs();
    let (input_rows, output_rows) = into.0.split_at_mut(inputs);
    let (output_rows, biases) = output_rows.split_at_mut(OKTAS);
    let (blocks, per_case) = (tape.inputs.as_chunks::<BLOCK>().0, tape.stride / BLOCK);
    for (block, rows) in input_rows.chunks_mut(BLOCK).enumerate() {
        let factors = blocks.chunks_exact(per_case).map(|case| case[block]);
        let sums = product(simd, tape.hidden_errors[..cases].iter().zip(factors));
        sums.iter().zip(rows).for_each(|(sum, row)| sum.store(row));
    }
    for (block, rows) in output_rows.chunks_mut(BLOCK).enumerate() {
        let factors = tape.errors.iter().map(|errors| errors.as_chunks().0[block]);
        let sums = product(simd, tape.hidden[..cases].iter().zip(factors));
        sums.iter().zip(rows).for_each(|(sum, row)| sum.store(row));
    }
    let mut sums = f32x16::splat(simd, 0.0);
    for errors in &tape.errors[..cases] {
        sums += f32x16::load_array_ref(simd, errors);
    }
    biases[0][..OKTAS].copy_from_slice(&sums.as_slice()[..OKTAS]);
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;
    use crate::domain::Pmf;

    #[test]
    fn the_gradient_and_the_slopes_equal_finite_differences() {
        const INPUTS: usize = 7;
        let mut weights = Weights::zeros(INPUTS);
        for (index, weight) in weights.0.iter_mut().flat_map(|row| &mut row.0).enumerate() {
            *weight = (index as f32).sin() / 3.0;
        }
        let inputs: Vec<[f32; INPUTS]> = Vec::from_iter(
            (0..8).map(|case| std::array::from_fn(|at| ((at * at + 9 * case) as f32).cos())),
        );
        let cases =
            Vec::from_iter(Okta::all().take(8).map(|okta| Case { okta, kept: (u32::MAX, 1.0) }));
        let score = |weights: &Weights, inputs: &[f32], case: &Case| {
            Pmf::softmax(weights.logits(Level::new(), inputs).map(f64::from)).log_score(case.okta)
                as f32
        };
        let loss = |weights: &Weights| {
            inputs.iter().zip(&cases).map(|(own, case)| score(weights, own, case)).sum::<f32>()
        };

        for level in [Level::new(), Level::baseline()] {
            let (mut tape, mut gradient) = (Tape::new(level, INPUTS, 8), Weights::zeros(INPUTS));
            inputs
                .iter()
                .enumerate()
                .for_each(|(case, own)| tape.inputs_mut(case)[..INPUTS].copy_from_slice(own));
            tape.pass(&weights, 0, &cases[..GROUP]);
            let slopes = tape.pass(&weights, GROUP, &cases[GROUP..])[1];
            tape.gradient(8, &mut gradient);

            for (index, slope) in gradient.0.iter().flat_map(|row| row.0).enumerate() {
                let [up, down] = [1e-3, -1e-3].map(|shift| {
                    let mut moved = weights.clone();
                    moved.0[index / UNITS][index % UNITS] += shift;
                    loss(&moved)
                });
                assert_abs_diff_eq!(slope, (up - down) / 2e-3, epsilon = 3e-3);
            }
            for (at, slope) in slopes.into_iter().enumerate() {
                let [up, down] = [1e-3, -1e-3].map(|shift| {
                    let mut moved = inputs[7];
                    moved[at] += shift;
                    score(&weights, &moved, &cases[7])
                });
                assert_abs_diff_eq!(slope, (up - down) / 2e-3, epsilon = 1e-3);
            }
        }
    }
}
