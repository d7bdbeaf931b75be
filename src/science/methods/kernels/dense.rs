//! A network of one hidden layer, one case at a time, with the hidden units side by side in lanes.
//!
//! The forward pass fuses no multiply-add and sums in a fixed order, so every instruction set gives
//! the same logits.

use std::ops::{Deref, DerefMut};

use fearless_simd::{f32x16, mask32x16, prelude::*};
use fearless_simd_macros::simd;
use serde::{Deserialize, Serialize};

use super::{Level, dispatch};
use crate::domain::OKTAS;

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
}

/// [`Units`] in registers.
#[derive(Clone, Copy)]
pub(super) struct Row<S: Simd>(pub f32x16<S>, pub f32x16<S>);

impl<S: Simd> Row<S> {
    #[inline(always)]
    pub fn load(simd: S, units: &[f32; UNITS]) -> Self {
        Self(f32x16::from_slice(simd, &units[..16]), f32x16::from_slice(simd, &units[16..]))
    }

    #[inline(always)]
    pub fn plus_scaled(self, other: Self, factor: f32) -> Self {
        Self(self.0 + other.0 * factor, self.1 + other.1 * factor)
    }

    #[inline(always)]
    pub fn times(self, other: Self) -> Self {
        Self(self.0 * other.0, self.1 * other.1)
    }

    #[inline(always)]
    pub fn store(self, units: &mut Units) {
        self.0.store_slice(&mut units[..16]);
        self.1.store_slice(&mut units[16..]);
    }

    #[inline(always)]
    pub(crate) fn dot(self, other: Self) -> f32 {
        let (low, high) = (self.0 * other.0 + self.1 * other.1).split();
        let (low, high) = (low + high).split();
        let [a, b, c, d] = (low + high).to_array();
        (a + c) + (b + d)
    }
}

#[simd]
fn predict<S: Simd>(simd: S, weights: &Weights, inputs: &[f32]) -> [f32; OKTAS] {
    let (input_rows, output_rows) = weights.0.split_at(inputs.len());
    let zero = f32x16::splat(simd, 0.0);
    let mut hidden = Row(zero, zero);
    for (row, &input) in input_rows.iter().zip(inputs) {
        hidden = hidden.plus_scaled(Row::load(simd, row), input);
    }
    let (one, linear) =
        (f32x16::splat(simd, 1.0), mask32x16::from_bitmask(simd, (1 << LINEAR_UNITS) - 1));
    let slopes = Row(
        (hidden.0.simd_gt(zero) | linear).select(one, zero),
        hidden.1.simd_gt(zero).select(one, zero),
    );
    let hidden = hidden.times(slopes);
    let mut logits = [0.0; OKTAS];
    for okta in 0..OKTAS {
        logits[okta] = output_rows[OKTAS][okta] + hidden.dot(Row::load(simd, &output_rows[okta]));
    }
    logits
}
