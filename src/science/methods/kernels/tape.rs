//! Backpropagation through the network of [`super::dense`], for a batch of cases.
//!
//! The passes go a few cases at a time, so that their inputs can depend on the cases before. What they leave on the
//! tape gives the weights' gradient as products of matrices.

use fearless_simd::{f32x8, f32x16, mask32x16, prelude::*};
use fearless_simd_macros::simd;

use super::{
    Level,
    dense::{LINEAR_UNITS, Row, UNITS, Units, Weights},
    dispatch,
    math::Lanes,
};
use crate::domain::{OKTAS, Okta};

/// The cases of one pass, and the sums of one product.
pub const GROUP: usize = 6;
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
    /// Of a row of `inputs`, in whole groups.
    stride: usize,
    inputs: Vec<f32>,
    hidden: Vec<Units>,
    hidden_errors: Vec<Units>,
    errors: Vec<[f32; 16]>,
    /// By hidden unit: its weights to the oktas, and from the steered inputs. So a case's logits and
    /// slopes are sums of vectors, and need no sum across lanes.
    to_oktas: [[f32; 16]; UNITS],
    from_steered: [[f32; 8]; UNITS],
}

impl Tape {
    pub fn new(level: Level, inputs: usize, cases: usize) -> Self {
        let (stride, cases) = (inputs.next_multiple_of(GROUP), cases.next_multiple_of(GROUP));
        Self {
            level,
            stride,
            inputs: vec![0.0; stride * cases],
            hidden: vec![Units::default(); cases],
            hidden_errors: vec![Units::default(); cases],
            errors: vec![[0.0; 16]; cases],
            to_oktas: [[0.0; 16]; UNITS],
            from_steered: [[0.0; 8]; UNITS],
        }
    }

    /// It may be longer than the network's inputs.
    #[inline]
    pub fn inputs_mut(&mut self, case: usize) -> &mut [f32] {
        &mut self.inputs[case * self.stride..][..self.stride]
    }

    /// Takes up to [`GROUP`] cases from `first` on, and returns the slopes of each one's log score.
    /// A batch begins at 0, and keeps its weights.
    pub fn pass(
        &mut self,
        weights: &Weights,
        first: usize,
        cases: &[Case],
    ) -> [[f32; STEERED]; GROUP] {
        if first == 0 {
            let (input_rows, output_rows) = weights.0.split_at(weights.inputs());
            for (unit, (to, from)) in
                self.to_oktas.iter_mut().zip(&mut self.from_steered).enumerate()
            {
                to.iter_mut().zip(&output_rows[..OKTAS]).for_each(|(own, row)| *own = row[unit]);
                from.iter_mut().zip(&input_rows[..STEERED]).for_each(|(own, row)| *own = row[unit]);
            }
        }
        dispatch!(self.level, simd => pass(simd, self, weights, first, cases))
    }

    /// Writes the gradient of the summed log score of the first `cases`.
    pub fn gradient(&self, cases: usize, into: &mut Weights) {
        dispatch!(self.level, simd => gradient(simd, self, cases, into));
    }
}

/// Sets each of `sums` to the sum of the `rows`, each times its factor for that sum.
#[inline(always)]
fn product<S: Simd>(
    simd: S,
    rows: &[Units],
    factors: impl Fn(usize) -> [f32; GROUP] + Copy,
    sums: &mut [Units],
) {
    /// For `PARTS` times 16 units, from the unit `first` on.
    #[inline(always)]
    fn some<S: Simd, const PARTS: usize>(
        simd: S,
        (rows, first): (&[Units], usize),
        factors: impl Fn(usize) -> [f32; GROUP],
        into: &mut [Units],
    ) {
        let mut sums = [[f32x16::splat(simd, 0.0); PARTS]; GROUP];
        for (index, row) in rows.iter().enumerate() {
            let factors = factors(index);
            for part in 0..PARTS {
                let units = f32x16::from_slice(simd, &row[first + 16 * part..][..16]);
                for at in 0..GROUP {
                    sums[at][part] = units.mul_add(factors[at], sums[at][part]);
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
        some::<S, 2>(simd, (rows, 0), factors, sums);
    } else {
        some::<S, 1>(simd, (rows, 0), factors, sums);
        some::<S, 1>(simd, (rows, 16), factors, sums);
    }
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
    let of = |case: usize| &tape.inputs[(first + case) * tape.stride..][..input_rows.len()];
    let (a, b, c, d, e, f) = (of(0), of(1), of(2), of(3), of(4), of(5));
    product(
        simd,
        input_rows,
        #[inline(always)]
        |at| [a[at], b[at], c[at], d[at], e[at], f[at]],
        hidden,
    );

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
        sums.times(slopes).store(&mut hidden[at]);
        slopes.store(&mut hidden_errors[at]);
    }

    let mut padded = [f32::MIN; 16];
    padded[..OKTAS].copy_from_slice(&biases[..OKTAS]);
    let mut logits = [f32x16::load_array_ref(simd, &padded); GROUP];
    for (unit, row) in tape.to_oktas.iter().enumerate() {
        let row = f32x16::load_array_ref(simd, row);
        for at in 0..GROUP {
            logits[at] = row.mul_add(hidden[at][unit], logits[at]);
        }
    }
    for ((case, errors), logits) in cases.iter().zip(&mut *errors).zip(logits) {
        let odds = (logits - logits.reduce_max()).exp(simd);
        let observed = mask32x16::from_bitmask(simd, 1 << case.okta.index())
            .select(f32x16::splat(simd, 1.0), zero);
        (odds * odds.reduce_sum().recip() - observed).store_array(errors);
    }

    let mut sums = [Units::default(); GROUP];
    product(
        simd,
        output_rows,
        #[inline(always)]
        |okta| std::array::from_fn(|at| errors[at][okta]),
        &mut sums,
    );
    for (sum, units) in sums.iter().zip(&mut *hidden_errors) {
        Row::load(simd, sum).times(Row::load(simd, units)).store(units);
    }

    let mut sums = [f32x8::splat(simd, 0.0); GROUP];
    for (unit, row) in tape.from_steered.iter().enumerate() {
        let row = f32x8::load_array_ref(simd, row);
        for at in 0..GROUP {
            sums[at] = row.mul_add(hidden_errors[at][unit], sums[at]);
        }
    }
    let mut slopes = [[0.0; STEERED]; GROUP];
    for (slopes, sum) in slopes.iter_mut().zip(&sums) {
        slopes.copy_from_slice(&sum.as_slice()[..STEERED]);
    }
    slopes
}

#[simd]
fn gradient<S: Simd>(simd: S, tape: &Tape, cases: usize, into: &mut Weights) {
    let inputs = into.inputs();
    let (input_rows, output_rows) = into.0.split_at_mut(inputs);
    let (output_rows, biases) = output_rows.split_at_mut(OKTAS);
    let (groups, per_case) = (tape.inputs.as_chunks::<GROUP>().0, tape.stride / GROUP);
    for (group, rows) in input_rows.chunks_mut(GROUP).enumerate() {
        product(
            simd,
            &tape.hidden_errors[..cases],
            #[inline(always)]
            |case| groups[case * per_case + group],
            rows,
        );
    }
    for (group, rows) in output_rows.chunks_mut(GROUP).enumerate() {
        product(
            simd,
            &tape.hidden[..cases],
            #[inline(always)]
            |case| tape.errors[case].as_chunks().0[group],
            rows,
        );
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
