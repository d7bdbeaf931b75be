//! A network of one hidden layer, one case at a time, with the hidden units side by side in lanes.
//!
//! The forward pass fuses no multiply-add and sums in a fixed order, so every instruction set gives
//! the same logits.

use std::ops::{Deref, DerefMut};

use fearless_simd::{Level, dispatch, f32x16, mask32x16, prelude::*};
use fearless_simd_macros::simd;
use serde::{Deserialize, Serialize};

use super::math::Lanes;
use crate::domain::{OKTAS, Okta};

pub const UNITS: usize = 32;
/// The first units have no ReLU, which leaves the network a plain regression to fall back on.
pub const LINEAR_UNITS: usize = 2;

/// Aligned, since a row that straddles cache lines takes twice as long to update.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[repr(align(64))]
pub struct Units(pub [f32; UNITS]);

impl Deref for Units {
    type Target = [f32; UNITS];

    #[inline(always)]
    fn deref(&self) -> &Self::Target {
        &self.0
    }
}

impl DerefMut for Units {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.0
    }
}

/// One row per input, then one per okta, then the okta biases.
#[derive(Clone, Serialize, Deserialize)]
pub struct Weights(pub Vec<Units>);

impl Weights {
    pub fn zeros(inputs: usize) -> Self {
        Self(vec![Units::default(); inputs + OKTAS + 1])
    }

    pub fn inputs(&self) -> usize {
        self.0.len() - OKTAS - 1
    }

    pub fn logits(&self, level: Level, inputs: &[f32]) -> [f32; OKTAS] {
        dispatch!(level, simd => predict(simd, self, inputs))
    }

    /// Adds the gradient of one case's log score to `gradient`, if there is one, and writes its
    /// slope in the first inputs to `input_slopes`. `kept` scales each unit, for dropout.
    pub fn backpropagate(
        &self,
        level: Level,
        case: Case<'_>,
        gradient: Option<&mut Self>,
        input_slopes: &mut [f32],
    ) {
        dispatch!(level, simd => backpropagate(simd, self, case, gradient, input_slopes));
    }
}

pub struct Case<'a> {
    pub inputs: &'a [f32],
    pub kept: [f32; UNITS],
    pub okta: Okta,
}

/// [`Units`] in registers.
#[derive(Clone, Copy)]
struct Row<S: Simd>(f32x16<S>, f32x16<S>);

impl<S: Simd> Row<S> {
    #[inline(always)]
    fn load(simd: S, units: &[f32; UNITS]) -> Self {
        Self(f32x16::from_slice(simd, &units[..16]), f32x16::from_slice(simd, &units[16..]))
    }

    #[inline(always)]
    fn plus_scaled(self, other: Self, factor: f32) -> Self {
        Self(self.0 + other.0 * factor, self.1 + other.1 * factor)
    }

    #[inline(always)]
    fn times(self, other: Self) -> Self {
        Self(self.0 * other.0, self.1 * other.1)
    }

    #[inline(always)]
    fn add_scaled_to(self, simd: S, units: &mut Units, factor: f32) {
        let Self(low, high) = Self::load(simd, units).plus_scaled(self, factor);
        low.store_slice(&mut units[..16]);
        high.store_slice(&mut units[16..]);
    }

    #[inline(always)]
    fn dot(self, other: Self) -> f32 {
        let (low, high) = (self.0 * other.0 + self.1 * other.1).split();
        let (low, high) = (low + high).split();
        let [a, b, c, d] = (low + high).to_array();
        (a + c) + (b + d)
    }
}

/// The hidden units, their slopes, and the logits.
#[inline(always)]
fn forward<S: Simd>(
    simd: S,
    weights: &Weights,
    inputs: &[f32],
    kept: &[f32; UNITS],
) -> (Row<S>, Row<S>, [f32; OKTAS]) {
    let (input_rows, output_rows) = weights.0.split_at(inputs.len());
    let zero = f32x16::splat(simd, 0.0);
    let mut hidden = Row(zero, zero);
    for (row, &input) in input_rows.iter().zip(inputs) {
        hidden = hidden.plus_scaled(Row::load(simd, row), input);
    }
    let (kept, linear) =
        (Row::load(simd, kept), mask32x16::from_bitmask(simd, (1 << LINEAR_UNITS) - 1));
    let slopes = Row(
        (hidden.0.simd_gt(zero) | linear).select(kept.0, zero),
        hidden.1.simd_gt(zero).select(kept.1, zero),
    );
    let hidden = hidden.times(slopes);
    let mut logits = [0.0; OKTAS];
    for okta in 0..OKTAS {
        logits[okta] = output_rows[OKTAS][okta] + hidden.dot(Row::load(simd, &output_rows[okta]));
    }
    (hidden, slopes, logits)
}

#[simd]
fn predict<S: Simd>(simd: S, weights: &Weights, inputs: &[f32]) -> [f32; OKTAS] {
    forward(simd, weights, inputs, &[1.0; UNITS]).2
}

#[simd]
fn backpropagate<S: Simd>(
    simd: S,
    weights: &Weights,
    case: Case<'_>,
    gradient: Option<&mut Weights>,
    input_slopes: &mut [f32],
) {
    let (hidden, slopes, logits) = forward(simd, weights, case.inputs, &case.kept);
    let mut padded = [f32::MIN; 16];
    padded[..OKTAS].copy_from_slice(&logits);
    let padded = f32x16::load_array(simd, padded);
    let odds = (padded - padded.reduce_max()).exp(simd);
    let mut errors = (odds / odds.reduce_sum()).to_array();
    errors[case.okta.index()] -= 1.0;

    let mut hidden_errors = Row::load(simd, &[0.0; UNITS]);
    for (row, &error) in weights.0[case.inputs.len()..].iter().zip(&errors[..OKTAS]) {
        hidden_errors = hidden_errors.plus_scaled(Row::load(simd, row), error);
    }
    let hidden_errors = hidden_errors.times(slopes);
    for (slope, row) in input_slopes.iter_mut().zip(&weights.0) {
        *slope = hidden_errors.dot(Row::load(simd, row));
    }

    let Some(Weights(gradient)) = gradient else { return };
    let (input_rows, output_rows) = gradient.split_at_mut(case.inputs.len());
    for (row, &input) in input_rows.iter_mut().zip(case.inputs) {
        hidden_errors.add_scaled_to(simd, row, input);
    }
    for (okta, &error) in errors[..OKTAS].iter().enumerate() {
        hidden.add_scaled_to(simd, &mut output_rows[okta], error);
        output_rows[OKTAS][okta] += error;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::Pmf;

    #[test]
    fn the_gradient_equals_finite_differences() {
        let mut weights = Weights::zeros(3);
        for (index, weight) in weights.0.iter_mut().flat_map(|row| &mut row.0).enumerate() {
            *weight = (index as f32).sin() / 3.0;
        }
        let (inputs, okta, level) = ([0.7, -1.3, 1.0], Okta::OVERCAST, Level::new());
        let (mut gradient, mut input_slope) = (Weights::zeros(3), [0.0]);
        let case = Case { inputs: &inputs, kept: [1.0; UNITS], okta };
        weights.backpropagate(level, case, Some(&mut gradient), &mut input_slope);

        let loss = |weights: &Weights, inputs: &[f32]| {
            Pmf::softmax(weights.logits(level, inputs).map(f64::from)).log_score(okta) as f32
        };
        for (index, slope) in gradient.0.iter().flat_map(|row| row.0).enumerate() {
            let [up, down] = [1e-3, -1e-3].map(|shift| {
                let mut moved = weights.clone();
                moved.0[index / UNITS][index % UNITS] += shift;
                loss(&moved, &inputs)
            });
            approx::assert_abs_diff_eq!(slope, (up - down) / 2e-3, epsilon = 1e-3);
        }
        let slope =
            (loss(&weights, &[0.701, -1.3, 1.0]) - loss(&weights, &[0.699, -1.3, 1.0])) / 2e-3;
        approx::assert_abs_diff_eq!(input_slope[0], slope, epsilon = 1e-3);
    }
}
