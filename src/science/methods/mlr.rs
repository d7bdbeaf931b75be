//! Multiclass logistic regression, by maximum likelihood.

use serde::{Deserialize, Serialize};

use super::{
    Scaling, TrainingSet,
    family::{Coefficient, FitOptions, Fitted, MethodFamily, decode, weighted_sum},
    kernels::softmax,
    newton,
};
use crate::domain::{Feature, OKTAS, Pmf};

pub static FAMILY: MethodFamily = MethodFamily {
    name: "mlr",
    uses_forecast: true,
    omits: &[Feature::Interaction],
    keeps_tuning: false,
    fit: |set, options| Box::new(Mlr::fit(set, options)),
    decode: decode::<Mlr>,
};

/// The log-odds of each observed okta against the highest one observed, which is 8 as a rule.
#[derive(Serialize, Deserialize)]
struct Mlr {
    reference: usize,
    log_odds: Vec<LogOdds>,
}

#[derive(Serialize, Deserialize)]
struct LogOdds {
    okta: usize,
    intercept: f64,
    weights: Vec<f64>,
}

impl Mlr {
    fn fit(set: &TrainingSet, options: &FitOptions) -> Self {
        let classes = set.observed_classes();
        let (others, reference) = (&classes[..classes.len() - 1], classes[classes.len() - 1]);
        let (values, scalings) = set.standardized();
        let terms = set.features.len() + 1;

        let counts = set.okta_counts();
        let mut parameters = vec![0.0; others.len() * terms];
        for (own, &okta) in parameters.chunks_exact_mut(terms).zip(others) {
            own[0] = (counts[okta] as f64 / counts[reference] as f64).ln();
        }
        if !others.is_empty() {
            let label = |okta: usize| classes.partition_point(|&class| class < okta);
            let labels: Vec<usize> = set.oktas.iter().map(|okta| label(okta.index())).collect();
            let mut likelihood =
                softmax::likelihood(options.level, values.view(), &labels, classes.len());
            newton::minimize(likelihood.as_mut(), &mut parameters, &[]);
        }

        let log_odds = parameters.chunks_exact(terms).zip(others).map(|(own, &okta)| {
            let mut weights = own[1..].to_vec();
            let intercept = own[0] + Scaling::unscale(&scalings, &mut weights);
            LogOdds { okta, intercept, weights }
        });
        Self { reference, log_odds: log_odds.collect() }
    }
}

impl Fitted for Mlr {
    fn predict(&self, values: &[f32]) -> Pmf {
        let mut logits = [f64::NEG_INFINITY; OKTAS];
        logits[self.reference] = 0.0;
        for class in &self.log_odds {
            logits[class.okta] = class.intercept + weighted_sum(&class.weights, values);
        }
        Pmf::softmax(logits)
    }

    fn coefficients(&self, features: &[Feature]) -> Vec<Coefficient> {
        let mut coefficients = Vec::new();
        for class in &self.log_odds {
            coefficients.push(Coefficient::new("intercept", Some(class.okta), class.intercept));
            for (feature, &weight) in features.iter().zip(&class.weights) {
                coefficients.push(Coefficient::new(feature.name(), Some(class.okta), weight));
            }
        }
        coefficients
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{methods::kernels::Level, testing::simulated_set};

    #[test]
    fn derivatives_equal_finite_differences() {
        let set = simulated_set(150);
        let (values, _) = set.standardized();
        let labels: Vec<usize> = set.oktas.iter().map(|okta| okta.index() / 3).collect();
        let mut likelihood = softmax::likelihood(Level::new(), values.view(), &labels, 3);
        let parameters = 2 * (set.features.len() + 1);
        let point: Vec<f64> = (0..parameters).map(|i| (i as f64).sin() / 2.0).collect();
        newton::assert_derivatives(likelihood.as_mut(), &point);
    }
}
