//! The negative log-likelihood of a binary logistic regression, with its gradient and Hessian.

use fearless_simd::prelude::*;
use fearless_simd_macros::simd;
use ndarray::ArrayView2;

use super::{
    Level, dispatch,
    math::Lanes,
    tiles::{Blocks, Tile, VECTORS, add_products, combine, filled, product},
};
use crate::methods::newton::{Curvature, Objective};

/// The likelihood that the event comes in the cases `yes` and not in `no`, which are columns of `features`.
///
/// The weights are an intercept, then one per feature.
pub fn likelihood(
    level: Level,
    features: ArrayView2<'_, f64>,
    yes: &[usize],
    no: &[usize],
) -> Box<dyn Objective> {
    dispatch!(level, simd => Box::new(new(simd, features, yes, no)) as Box<dyn Objective>)
}

struct Likelihood<S: Simd> {
    simd: S,
    /// The constant 1 and the features, negated where the event did not come. So no label is needed.
    blocks: Blocks<S::f64s>,
    gradient: Vec<S::f64s>,
    /// Only its lower triangle is summed.
    hessian: Vec<S::f64s>,
}

#[simd]
fn new<S: Simd>(
    simd: S,
    features: ArrayView2<'_, f64>,
    yes: &[usize],
    no: &[usize],
) -> Likelihood<S> {
    let (terms, cases) = (features.nrows() + 1, yes.len() + no.len());
    let blocks = Blocks::new(simd, terms, cases, |term, at| {
        let (case, sign) = if at < yes.len() { (yes[at], 1.0) } else { (no[at - yes.len()], -1.0) };
        if term == 0 { sign } else { sign * features[[term - 1, case]] }
    });
    let zero = S::f64s::splat(simd, 0.0);
    Likelihood { simd, blocks, gradient: vec![zero; terms], hessian: vec![zero; terms * terms] }
}

impl<S: Simd> Objective for Likelihood<S> {
    fn evaluate(&mut self, weights: &[f64], at: &mut Curvature) {
        evaluate(self.simd, self, weights, at);
    }
}

#[simd]
fn evaluate<S: Simd>(simd: S, state: &mut Likelihood<S>, weights: &[f64], at: &mut Curvature) {
    let Likelihood { blocks, gradient, hessian, .. } = state;
    let terms = gradient.len();
    gradient.fill(S::f64s::splat(simd, 0.0));
    hessian.fill(S::f64s::splat(simd, 0.0));
    at.loss = 0.0;

    for inputs in blocks.iter() {
        let mut margins = [filled(simd, 0.0)];
        combine(simd, weights, [terms, 1], inputs, &mut margins);
        let (loss, slopes, bends) = derivatives(simd, &margins[0], &inputs[0]);
        at.loss += loss;
        add_products(slopes, inputs, gradient);
        for (term, sums) in hessian.chunks_exact_mut(terms).enumerate() {
            add_products(product(bends, &inputs[term]), &inputs[..=term], sums);
        }
    }

    for row in 0..terms {
        at.gradient[row] = gradient[row].total();
        for column in 0..=row {
            let total = hessian[row * terms + column].total();
            (at.hessian[[row, column]], at.hessian[[column, row]]) = (total, total);
        }
    }
}

/// The sum of ln(1 + e^−margin), and each case's two derivatives of it. Padding has the sign 0 and no loss.
#[inline(always)]
fn derivatives<S: Simd>(
    simd: S,
    margins: &Tile<S::f64s>,
    signs: &Tile<S::f64s>,
) -> (f64, Tile<S::f64s>, Tile<S::f64s>) {
    let (zero, one) = (S::f64s::splat(simd, 0.0), S::f64s::splat(simd, 1.0));
    let (mut slopes, mut bends) = ([zero; VECTORS], [zero; VECTORS]);
    // Each factor lies between 1 and 2, so their product is safe and saves most logarithms.
    let (mut factors, mut shortfall) = (one, zero);
    for v in 0..VECTORS {
        let odds = (-margins[v].abs()).exp(simd);
        let likelier = one / (one + odds);
        let rarer = odds * likelier;
        factors *= odds.mul_add(signs[v].abs(), one);
        shortfall -= margins[v].min(zero);
        slopes[v] = -margins[v].simd_lt(zero).select(likelier, rarer);
        bends[v] = likelier * rarer;
    }
    (factors.as_slice().iter().product::<f64>().ln() + shortfall.total(), slopes, bends)
}

#[cfg(test)]
mod tests {
    use approx::assert_relative_eq;

    use super::*;
    use crate::{methods::newton::assert_derivatives, testing::simulated_set};

    #[test]
    fn the_loss_is_the_plain_sum_however_sure_the_weights_are() {
        let (values, _) = simulated_set(150).standardized();
        let (yes, no): (Vec<_>, Vec<_>) = (0..101).partition(|case| case % 3 == 0);
        for level in [Level::new(), Level::baseline()] {
            let mut likelihood = likelihood(level, values.view(), &yes, &no);
            let mild = Vec::from_iter((0..=values.nrows()).map(|term| 0.4 - 0.1 * term as f64));
            assert_derivatives(likelihood.as_mut(), &mild);
            for scale in [0.0, 1.0, 1000.0] {
                let weights = Vec::from_iter(mild.iter().map(|weight| scale * weight));
                let logit = |&case: &usize| {
                    weights[0] + values.column(case).dot(&ndarray::aview1(&weights[1..]))
                };
                let margins = yes.iter().map(logit).chain(no.iter().map(|case| -logit(case)));
                let plain: f64 = margins.map(|m| (-m.abs()).exp().ln_1p() - m.min(0.0)).sum();
                let mut at = Curvature::zeros(weights.len());
                likelihood.evaluate(&weights, &mut at);
                assert_relative_eq!(at.loss, plain, max_relative = 1e-12);
            }
        }
    }
}
