//! The negative log-likelihood of a linear softmax model, with its gradient and Hessian.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use ndarray::ArrayView2;

use super::{
    Level, dispatch,
    math::Lanes,
    tiles::{Blocks, Tile, add_products, combine, difference, filled, product, softmax_loss},
};
use crate::methods::newton::{Curvature, Objective};

/// The likelihood of `labels` given `features`, with one label for each of its columns.
///
/// The last class is the reference. Each other class has an intercept, then a weight per feature.
pub fn likelihood(
    level: Level,
    features: ArrayView2<'_, f64>,
    labels: &[usize],
    classes: usize,
) -> Box<dyn Objective> {
    dispatch!(level, simd => Box::new(new(simd, features, labels, classes)) as Box<dyn Objective>)
}

struct Likelihood<S: Simd> {
    simd: S,
    /// Per block: the constant 1, the features, then the one-hot label.
    blocks: Blocks<S::f64s>,
    terms: usize,
    probabilities: Vec<Tile<S::f64s>>,
    term_products: Vec<Tile<S::f64s>>,
    gradient: Vec<S::f64s>,
    /// One entry per unordered pair of classes and unordered pair of terms.
    hessian: Vec<S::f64s>,
}

const fn unordered_pairs(count: usize) -> usize {
    count * (count + 1) / 2
}

fn lower_triangle(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(|row| (0..=row).map(move |column| (row, column)))
}

#[simd]
fn new<S: Simd>(
    simd: S,
    features: ArrayView2<'_, f64>,
    labels: &[usize],
    classes: usize,
) -> Likelihood<S> {
    let terms = features.nrows() + 1;
    let blocks =
        Blocks::new(simd, terms + classes, labels.len(), |variable, case| match variable {
            0 => 1.0,
            _ if variable < terms => features[[variable - 1, case]],
            _ => f64::from(labels[case] == variable - terms),
        });
    let zero = S::f64s::splat(simd, 0.0);
    Likelihood {
        simd,
        blocks,
        terms,
        probabilities: vec![filled(simd, 0.0); classes],
        term_products: vec![filled(simd, 0.0); unordered_pairs(terms)],
        gradient: vec![zero; (classes - 1) * terms],
        hessian: vec![zero; unordered_pairs(classes - 1) * unordered_pairs(terms)],
    }
}

impl<S: Simd> Objective for Likelihood<S> {
    fn evaluate(&mut self, weights: &[f64], at: &mut Curvature) {
        evaluate(self.simd, self, weights, at);
    }
}

#[simd]
fn evaluate<S: Simd>(simd: S, state: &mut Likelihood<S>, weights: &[f64], at: &mut Curvature) {
    let Likelihood { blocks, probabilities, term_products, gradient, hessian, .. } = state;
    let (terms, free) = (state.terms, probabilities.len() - 1);
    gradient.fill(S::f64s::splat(simd, 0.0));
    hessian.fill(S::f64s::splat(simd, 0.0));
    at.loss = 0.0;

    for block in blocks.iter() {
        let (inputs, targets) = block.split_at(terms);
        combine(simd, weights, [terms, 1], inputs, &mut probabilities[..free]);
        probabilities[free] = filled(simd, 0.0);
        at.loss += softmax_loss(simd, probabilities, targets, &inputs[0]);

        for (class, sums) in gradient.chunks_exact_mut(terms).enumerate() {
            add_products(difference(probabilities[class], &targets[class]), inputs, sums);
        }
        for ((i, j), tile) in lower_triangle(terms).zip(term_products.iter_mut()) {
            *tile = product(inputs[i], &inputs[j]);
        }
        let sums = hessian.chunks_exact_mut(term_products.len());
        for ((a, b), sums) in lower_triangle(free).zip(sums) {
            let complement = difference(filled(simd, f64::from(a == b)), &probabilities[b]);
            add_products(product(complement, &probabilities[a]), term_products, sums);
        }
    }

    for (total, lanes) in at.gradient.iter_mut().zip(gradient.iter()) {
        *total = lanes.total();
    }
    for ((a, b), sums) in lower_triangle(free).zip(hessian.chunks_exact(term_products.len())) {
        for ((i, j), lanes) in lower_triangle(terms).zip(sums) {
            let total = lanes.total();
            for (row, column) in [(a * terms + i, b * terms + j), (a * terms + j, b * terms + i)] {
                at.hessian[[row, column]] = total;
                at.hessian[[column, row]] = total;
            }
        }
    }
}
