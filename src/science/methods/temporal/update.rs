//! Reweighs calibrated probabilities by fresh observations: a conditional logit with them as its offset.

use serde::{Deserialize, Serialize};

use super::update_inputs::{FEATURES, UpdateInputs};
use crate::{
    domain::{OKTAS, Okta, Pmf, ProbabilityFloor},
    methods::newton::{self, Curvature, Objective},
};

/// Each feature has one weight that fades quickly with the observation's age, and one that fades slowly.
const FADING_HOURS: [f64; 2] = [2.0, 6.0];
/// The precision of the weights' normal prior. With few examples it leaves the probabilities nearly alone.
const RIDGE: f64 = 20.0;
const MIN_EXAMPLES: usize = 100;

#[derive(Clone, Serialize, Deserialize)]
pub struct ObservationUpdate {
    weights: Vec<f64>,
    /// A younger observation counts as this old, since training saw none like it.
    pub youngest_hours: f64,
}

/// A lead's probabilities, what was known before it, and what came.
#[derive(Clone, Copy)]
pub struct UpdateExample {
    pub pmf: Pmf,
    pub update_inputs: UpdateInputs,
    pub okta: Okta,
}

struct Case {
    offsets: [f64; OKTAS],
    features: [[f32; FEATURES]; OKTAS],
    fading: [f64; 2],
}

impl Case {
    fn new(pmf: &Pmf, update_inputs: &UpdateInputs, youngest_hours: f64) -> Self {
        let age = (update_inputs.age_hours - youngest_hours).max(0.0);
        Self {
            offsets: pmf.probabilities().map(|probability| libm::log(probability.max(1e-12))),
            features: update_inputs.features(pmf),
            fading: FADING_HOURS.map(|hours| libm::exp(-age / hours)),
        }
    }

    fn pmf(&self, weights: &[f64]) -> Pmf {
        let faded: [f64; FEATURES] = std::array::from_fn(|at| {
            self.fading[0] * weights[at] + self.fading[1] * weights[FEATURES + at]
        });
        let shift = |okta: usize| {
            self.features[okta]
                .iter()
                .zip(faded)
                .map(|(&value, weight)| f64::from(value) * weight)
                .sum::<f64>()
        };
        Pmf::softmax(std::array::from_fn(|okta| self.offsets[okta] + shift(okta)))
    }
}

/// The cases, with those of one age together.
struct Likelihood(Vec<(Case, Okta)>);

impl Objective for Likelihood {
    fn evaluate(&mut self, weights: &[f64], at: &mut Curvature) {
        *at = Curvature::zeros(weights.len());
        for cases in self.0.chunk_by(|a, b| a.0.fading == b.0.fading) {
            let (mut slopes, mut covariance) = ([0.0; FEATURES], [[0.0; FEATURES]; FEATURES]);
            for (case, okta) in cases {
                let pmf = case.pmf(weights);
                at.loss -= libm::log(pmf.probability(*okta));
                let rows = case.features.map(|row| row.map(f64::from));
                let mean: [f64; FEATURES] = std::array::from_fn(|at| {
                    rows.iter().zip(pmf.probabilities()).map(|(row, p)| p * row[at]).sum()
                });
                (0..FEATURES).for_each(|at| slopes[at] += mean[at] - rows[okta.index()][at]);
                for (row, probability) in rows.iter().zip(pmf.probabilities()) {
                    let centred: [f64; FEATURES] = std::array::from_fn(|at| row[at] - mean[at]);
                    for (sums, own) in covariance.iter_mut().zip(centred) {
                        sums.iter_mut()
                            .zip(centred)
                            .for_each(|(sum, other)| *sum += probability * own * other);
                    }
                }
            }
            let fading = |index: usize| cases[0].0.fading[index / FEATURES];
            at.gradient
                .iter_mut()
                .enumerate()
                .for_each(|(i, sum)| *sum += fading(i) * slopes[i % FEATURES]);
            at.hessian.indexed_iter_mut().for_each(|((i, j), sum)| {
                *sum += fading(i) * fading(j) * covariance[i % FEATURES][j % FEATURES]
            });
        }
        for (index, weight) in weights.iter().enumerate() {
            at.loss += 0.5 * RIDGE * weight * weight;
            at.gradient[index] += RIDGE * weight;
            at.hessian[[index, index]] += RIDGE;
        }
    }
}

impl ObservationUpdate {
    pub fn fit(mut examples: Vec<UpdateExample>) -> Option<Self> {
        if examples.len() < MIN_EXAMPLES {
            return None;
        }
        examples.sort_by(|a, b| a.update_inputs.age_hours.total_cmp(&b.update_inputs.age_hours));
        // A few odd reports just before a lead do not make that age a known one.
        let youngest_hours = examples[examples.len() / 50].update_inputs.age_hours;
        let cases = examples.iter().map(|example| {
            (Case::new(&example.pmf, &example.update_inputs, youngest_hours), example.okta)
        });
        let mut weights = vec![0.0; FADING_HOURS.len() * FEATURES];
        newton::minimize(&mut Likelihood(cases.collect()), &mut weights, &[]);
        Some(Self { weights, youngest_hours })
    }

    pub fn apply(&self, pmf: &Pmf, update_inputs: &UpdateInputs) -> Pmf {
        Case::new(pmf, update_inputs, self.youngest_hours)
            .pmf(&self.weights)
            .floored(ProbabilityFloor::for_days(0))
    }
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;

    use super::*;
    use crate::{
        domain::{Observation, SkyReport, new_year},
        methods::temporal::Trajectory,
    };

    #[test]
    fn the_derivatives_are_right() {
        let at = |hours: usize| new_year(2020) + TimeDelta::hours(hours as i64);
        let pmf =
            |seed: usize| Pmf::softmax(std::array::from_fn(|okta| ((seed + 3) * okta % 5) as f64));
        let trajectory = Trajectory(Vec::from_iter((0..9).map(|hour| (at(hour), pmf(hour)))));
        let seen = Okta::all().map(|okta| Observation {
            valid_time: at(okta.index()),
            report: SkyReport::Okta(okta),
            kind: Default::default(),
        });
        let seen: Vec<_> = seen.collect();
        let case = |okta: Okta| {
            (
                Case::new(
                    &pmf(okta.index()),
                    &trajectory.update_inputs(at(10), &seen[..=okta.index()], 1.0).unwrap(),
                    2.0,
                ),
                okta,
            )
        };
        let weights = Vec::from_iter((0..2 * FEATURES).map(|at| 0.05 * (at % 7) as f64 - 0.15));
        newton::assert_derivatives(&mut Likelihood(Okta::all().map(case).collect()), &weights);
    }
}
