//! Proportional odds logistic regression: logit P(Y ≤ k) = ζₖ − xᵀβ.

use ndarray::ArrayView2;
use serde::{Deserialize, Serialize};

use super::{
    Scaling, TrainingSet,
    family::{Coefficient, FitOptions, Fitted, MethodFamily, decode, weighted_sum},
    kernels::{Level, logistic},
    newton::{self, Curvature, Objective},
};
use crate::domain::{Feature, OKTAS, Pmf};

pub static FAMILY: MethodFamily = MethodFamily {
    name: "polr",
    uses_forecast: true,
    omits: &[],
    keeps_tuning: false,
    fit: |set, options| Box::new(Polr::fit(set, options)),
    decode: decode::<Polr>,
};

#[derive(Serialize, Deserialize)]
struct Polr {
    /// The oktas seen in training. Cut points lie between them; the others get only the floor.
    classes: Vec<usize>,
    cut_points: Vec<f64>,
    weights: Vec<f64>,
    dropped: Vec<usize>,
}

impl Polr {
    fn fit(set: &TrainingSet, options: &FitOptions) -> Self {
        let classes = set.observed_classes();
        let cuts = classes.len() - 1;
        let (values, scalings) = set.standardized();
        let mut likelihood = Likelihood::new(options.level, set, values.view());
        let mut parameters = likelihood.climatological_start();
        let mut dropped = Vec::new();

        // The sign rule: more forecast cloud never means less observed cloud.
        loop {
            let frozen: Vec<usize> = dropped.iter().map(|feature| cuts + feature).collect();
            newton::minimize(&mut likelihood, &mut parameters, &frozen);
            let weight = |feature: usize| parameters[cuts + feature] * scalings[feature].factor;
            let most_negative = (0..set.features.len())
                .filter(|&feature| set.features[feature].is_cover() && weight(feature) < 0.0)
                .min_by(|&a, &b| weight(a).total_cmp(&weight(b)));
            let Some(feature) = most_negative else { break };
            parameters[cuts + feature] = 0.0;
            dropped.push(feature);
        }

        let mut weights = parameters.split_off(cuts);
        let shift = Scaling::unscale(&scalings, &mut weights);
        let cut_points = parameters.iter().map(|cut| cut - shift).collect();
        Self { classes, cut_points, weights, dropped }
    }
}

impl Fitted for Polr {
    fn predict(&self, values: &[f32]) -> Pmf {
        let latent = weighted_sum(&self.weights, values);
        let cumulative = self.cut_points.iter().map(|cut| 1.0 / (1.0 + libm::exp(latent - cut)));
        let (mut probabilities, mut below) = ([0.0; OKTAS], 0.0);
        for (&class, up_to) in self.classes.iter().zip(cumulative.chain([1.0])) {
            probabilities[class] = f64::max(up_to - below, 0.0);
            below = up_to;
        }
        Pmf::normalized(probabilities)
    }

    fn coefficients(&self, features: &[Feature]) -> Vec<Coefficient> {
        let weights = features.iter().zip(&self.weights).enumerate();
        let weights = weights
            .filter(|(position, _)| !self.dropped.contains(position))
            .map(|(_, (feature, &weight))| Coefficient::new(feature.name(), None, weight));
        let cuts = self.classes.iter().zip(&self.cut_points);
        weights
            .chain(cuts.map(|(&okta, &cut)| Coefficient::new("cut_point", Some(okta), cut)))
            .collect()
    }

    fn dropped(&self) -> &[usize] {
        &self.dropped
    }
}

/// The negative log-likelihood in (ζ, β).
///
/// With u = ζₖ − xᵀβ and l = ζₖ₋₁ − xᵀβ, P(Y = k) = σ(u) σ(−l) (1 − e^(l − u)). So the loss is one
/// binary logistic regression at each cut, between the two classes it parts, plus a term in the
/// gaps between cuts that needs no pass over the data.
struct Likelihood {
    at_cuts: Vec<Box<dyn Objective>>,
    class_sizes: Vec<f64>,
    cut_parameters: Vec<f64>,
    cut_curvature: Curvature,
}

impl Likelihood {
    fn new(level: Level, set: &TrainingSet, values: ArrayView2<'_, f64>) -> Self {
        let mut by_class = vec![Vec::new(); OKTAS];
        for (case, okta) in set.oktas.iter().enumerate() {
            by_class[okta.index()].push(case);
        }
        by_class.retain(|cases| !cases.is_empty());
        let at_cut =
            |sides: &[Vec<usize>]| logistic::likelihood(level, values, &sides[0], &sides[1]);
        let terms = values.nrows() + 1;
        Self {
            at_cuts: by_class.windows(2).map(at_cut).collect(),
            class_sizes: by_class.iter().map(|cases| cases.len() as f64).collect(),
            cut_parameters: vec![0.0; terms],
            cut_curvature: Curvature::zeros(terms),
        }
    }

    /// The maximum-likelihood cut points for β = 0.
    fn climatological_start(&self) -> Vec<f64> {
        let (total, mut below) = (self.class_sizes.iter().sum::<f64>(), 0.0);
        let cuts = self.class_sizes[..self.at_cuts.len()].iter().map(|size| {
            below += size;
            (below / (total - below)).ln()
        });
        cuts.chain(std::iter::repeat_n(0.0, self.cut_parameters.len() - 1)).collect()
    }
}

impl Objective for Likelihood {
    fn evaluate(&mut self, parameters: &[f64], at: &mut Curvature) {
        let (cuts, weights) = parameters.split_at(self.at_cuts.len());
        at.loss = 0.0;
        at.gradient.fill(0.0);
        at.hessian.fill(0.0);

        for upper in 1..cuts.len() {
            let (lower, cases) = (upper - 1, self.class_sizes[upper]);
            let gap = cuts[upper] - cuts[lower];
            if gap <= 0.0 {
                at.loss = f64::INFINITY;
                return;
            }
            let odds = 1.0 / gap.exp_m1();
            at.loss += cases * odds.ln_1p();
            at.gradient[upper] -= cases * odds;
            at.gradient[lower] += cases * odds;
            let bend = cases * odds * (1.0 + odds);
            at.hessian[[upper, upper]] += bend;
            at.hessian[[lower, lower]] += bend;
            at.hessian[[upper, lower]] -= bend;
            at.hessian[[lower, upper]] -= bend;
        }

        for (own, weight) in self.cut_parameters[1..].iter_mut().zip(weights) {
            *own = -weight;
        }
        for (cut, regression) in self.at_cuts.iter_mut().enumerate() {
            self.cut_parameters[0] = cuts[cut];
            regression.evaluate(&self.cut_parameters, &mut self.cut_curvature);
            let place = |term| if term == 0 { (cut, 1.0) } else { (cuts.len() + term - 1, -1.0) };
            at.loss += self.cut_curvature.loss;
            for (i, slope) in self.cut_curvature.gradient.iter().enumerate() {
                let (row, row_sign) = place(i);
                at.gradient[row] += row_sign * slope;
                for (j, bend) in self.cut_curvature.hessian.row(i).iter().enumerate() {
                    let (column, column_sign) = place(j);
                    at.hessian[[row, column]] += row_sign * column_sign * bend;
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::simulated_set;

    #[test]
    fn derivatives_equal_finite_differences() {
        let set = simulated_set(150);
        let mut likelihood = Likelihood::new(Level::new(), &set, set.standardized().0.view());
        let mut point = likelihood.climatological_start();
        point.iter_mut().rev().take(3).for_each(|weight| *weight = 0.3);
        newton::assert_derivatives(&mut likelihood, &point);
    }

    #[test]
    fn a_forecast_that_points_the_wrong_way_is_dropped() {
        let mut set = simulated_set(600);
        let hres = set.features.iter().position(|&feature| feature == Feature::Hres).unwrap();
        for (case, okta) in set.oktas.iter().enumerate() {
            set.values[[hres, case]] -= okta.cover() as f32;
        }
        let model = Polr::fit(&set, &FitOptions::default());
        assert!(model.dropped.contains(&hres));
        assert_eq!(model.weights[hres], 0.0);
    }
}
