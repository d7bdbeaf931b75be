//! Forward and backward passes of a tanh network with a softmax output, over all cases at once.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use ndarray::ArrayView2;

use super::{
    Level, dispatch,
    math::{Lanes, Real},
    tiles::{Blocks, Tile, VECTORS, add_all_products, combine, difference, filled, softmax_loss},
};
use crate::domain::Okta;

/// The mean log score of a network on fixed cases.
///
/// Weights run layer by layer and unit by unit: a bias, then a weight per input.
pub trait NetworkLoss {
    fn loss(&mut self, weights: &[f64], gradient: Option<&mut [f64]>) -> f64;
}

/// The cases to score: columns of `inputs`, and their oktas at the same positions.
#[derive(Clone, Copy)]
pub struct Cases<'a> {
    pub inputs: ArrayView2<'a, f64>,
    pub oktas: &'a [Okta],
    pub chosen: &'a [usize],
}

/// `widths` counts the units of each layer, inputs first.
pub fn single_precision(level: Level, widths: &[usize], cases: Cases<'_>) -> Box<dyn NetworkLoss> {
    fn native<S: Simd>(simd: S, widths: &[usize], cases: Cases<'_>) -> Box<dyn NetworkLoss> {
        Box::new(Network::<S, S::f32s>::new(simd, widths, cases))
    }
    dispatch!(level, simd => native(simd, widths, cases))
}

/// The same code at a precision that finite differences can check.
#[cfg(test)]
pub fn double_precision(level: Level, widths: &[usize], cases: Cases<'_>) -> Box<dyn NetworkLoss> {
    fn native<S: Simd>(simd: S, widths: &[usize], cases: Cases<'_>) -> Box<dyn NetworkLoss> {
        Box::new(Network::<S, S::f64s>::new(simd, widths, cases))
    }
    dispatch!(level, simd => native(simd, widths, cases))
}

struct Network<S: Simd, V: Lanes<S>> {
    simd: S,
    /// Per block: the constant 1, the inputs, then the one-hot okta.
    blocks: Blocks<V>,
    cases: usize,
    inputs: usize,
    layers: Vec<Layer<S, V>>,
}

struct Layer<S: Simd, V: Lanes<S>> {
    weights: Vec<V::Element>,
    gradient: Vec<V>,
    /// The constant 1 for the next layer's bias, then this layer's units.
    outputs: Vec<Tile<V>>,
    errors: Vec<Tile<V>>,
}

impl<S: Simd, V: Lanes<S>> Network<S, V> {
    fn new(simd: S, widths: &[usize], cases: Cases<'_>) -> Self {
        let inputs = widths[0] + 1;
        let variables = inputs + widths[widths.len() - 1];
        let value = |variable: usize, case: usize| match variable {
            0 => 1.0,
            _ if variable < inputs => cases.inputs[[variable - 1, cases.chosen[case]]],
            _ => f64::from(cases.oktas[cases.chosen[case]].index() == variable - inputs),
        };
        let layer = |pair: &[usize]| Layer {
            weights: vec![Real::from_f64(0.0); (pair[0] + 1) * pair[1]],
            gradient: vec![V::constant(simd, 0.0); (pair[0] + 1) * pair[1]],
            outputs: vec![filled(simd, 1.0); pair[1] + 1],
            errors: vec![filled(simd, 0.0); pair[1]],
        };
        Self {
            simd,
            blocks: Blocks::new(simd, variables, cases.chosen.len(), value),
            cases: cases.chosen.len(),
            inputs,
            layers: widths.windows(2).map(layer).collect(),
        }
    }
}

impl<S: Simd, V: Lanes<S>> NetworkLoss for Network<S, V> {
    fn loss(&mut self, weights: &[f64], gradient: Option<&mut [f64]>) -> f64 {
        evaluate(self.simd, self, weights, gradient)
    }
}

#[simd]
fn evaluate<S: Simd, V: Lanes<S>>(
    simd: S,
    network: &mut Network<S, V>,
    mut weights: &[f64],
    gradient: Option<&mut [f64]>,
) -> f64 {
    let layers = network.layers.as_mut_slice();
    for layer in layers.iter_mut() {
        for (own, &weight) in layer.weights.iter_mut().zip(weights) {
            *own = Real::from_f64(weight);
        }
        weights = &weights[layer.weights.len()..];
        if gradient.is_some() {
            layer.gradient.fill(V::constant(simd, 0.0));
        }
    }

    let mut loss = 0.0;
    for block in network.blocks.iter() {
        let (inputs, targets) = block.split_at(network.inputs);
        forward(simd, layers, inputs);
        let last = &mut layers[layers.len() - 1];
        loss += softmax_loss(simd, &mut last.outputs[1..], targets, &inputs[0]);
        if gradient.is_some() {
            for (unit, error) in last.errors.iter_mut().enumerate() {
                *error = difference(last.outputs[unit + 1], &targets[unit]);
            }
            backward(simd, layers, inputs);
        }
    }

    let per_case = 1.0 / network.cases as f64;
    if let Some(mut gradient) = gradient {
        for layer in layers {
            for (total, lanes) in gradient.iter_mut().zip(&layer.gradient) {
                *total = lanes.total() * per_case;
            }
            gradient = &mut gradient[layer.gradient.len()..];
        }
    }
    loss * per_case
}

#[inline(always)]
fn forward<'a, S: Simd, V: Lanes<S>>(
    simd: S,
    layers: &'a mut [Layer<S, V>],
    mut inputs: &'a [Tile<V>],
) {
    let hidden = layers.len() - 1;
    for (depth, layer) in layers.iter_mut().enumerate() {
        let units = &mut layer.outputs[1..];
        combine(simd, &layer.weights, [inputs.len(), 1], inputs, units);
        if depth < hidden {
            for lanes in units.as_flattened_mut() {
                *lanes = lanes.tanh(simd);
            }
        }
        inputs = &layer.outputs;
    }
}

#[inline(always)]
fn backward<S: Simd, V: Lanes<S>>(
    simd: S,
    mut layers: &mut [Layer<S, V>],
    network_inputs: &[Tile<V>],
) {
    while let Some((layer, below)) = layers.split_last_mut() {
        let inputs = below.last().map_or(network_inputs, |previous| &previous.outputs);
        let width = inputs.len();
        add_all_products(&layer.errors, inputs, &mut layer.gradient);
        if let Some(previous) = below.last_mut() {
            combine(simd, &layer.weights[1..], [1, width], &layer.errors, &mut previous.errors);
            for (error, unit) in previous.errors.iter_mut().zip(&previous.outputs[1..]) {
                for v in 0..VECTORS {
                    error[v] *= (-unit[v]).mul_add(unit[v], V::constant(simd, 1.0));
                }
            }
        }
        layers = below;
    }
}
