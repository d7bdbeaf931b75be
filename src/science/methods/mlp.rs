//! A multilayer perceptron with 10 and 15 tanh units, stopped early on a random 15 % of the cases.

use rand::{Rng, RngExt, seq::SliceRandom};
use serde::{Deserialize, Serialize};

use super::{
    Scaling, TrainingSet,
    family::{FitOptions, Fitted, MethodFamily, Tuning, decode, weighted_sum},
    kernels::network::{self, Cases, NetworkLoss},
    newton::dot,
    scg::{Epoch, ScaledConjugateGradient},
};
use crate::domain::{OKTAS, Pmf};

pub static FAMILY: MethodFamily = MethodFamily {
    name: "mlp",
    uses_forecast: true,
    omits: &[],
    keeps_tuning: false,
    fit: |set, options| Box::new(Mlp::fit(set, options)),
    decode: decode::<Mlp>,
};

const HIDDEN: [usize; 2] = [10, 15];
const WIDEST: usize = HIDDEN[1];
const STOPPING_SHARE: f64 = 0.15;
const MAX_FAILURES: usize = 6;
const MAX_EPOCHS: usize = 1000;
/// Scaled inputs are held within this, so that a value far outside training stays harmless.
const INPUT_LIMIT: f64 = 2.0;

#[derive(Serialize, Deserialize)]
struct Mlp {
    scalings: Vec<Scaling>,
    weights: Vec<f64>,
    epochs: usize,
}

fn layer_widths(inputs: usize) -> [usize; 4] {
    [inputs, HIDDEN[0], HIDDEN[1], OKTAS]
}

impl Mlp {
    fn fit(set: &TrainingSet, options: &FitOptions) -> Self {
        let mut generator = set.generator();
        let (inputs, scalings) = set.ranged();
        let widths = layer_widths(scalings.len());

        let mut shuffled: Vec<usize> = (0..set.len()).collect();
        shuffled.shuffle(&mut generator);
        let (stopping, learning) =
            shuffled.split_at((STOPPING_SHARE * set.len() as f64).ceil() as usize);
        let [mut stopping, mut learning] = [stopping, learning].map(|chosen| {
            let cases = Cases { inputs: inputs.view(), oktas: &set.oktas, chosen };
            network::single_precision(options.level, &widths, cases)
        });

        let mut best =
            Self { scalings, weights: initial_weights(&widths, &mut generator), epochs: 0 };
        let mut stopping_loss = |weights: &[f64]| penalized(stopping.as_mut(), weights, None);
        let mut best_loss = stopping_loss(&best.weights);
        let mut search = ScaledConjugateGradient::new(
            |weights: &[f64], gradient: Option<&mut [f64]>| {
                penalized(learning.as_mut(), weights, gradient)
            },
            best.weights.clone(),
        );
        let mut failures = 0;
        for epoch in 1..=MAX_EPOCHS {
            match search.epoch() {
                Epoch::Converged => break,
                Epoch::Rejected => continue,
                Epoch::Moved => {}
            }
            let loss = stopping_loss(search.weights());
            if loss < best_loss {
                best.weights.copy_from_slice(search.weights());
                (best.epochs, best_loss, failures) = (epoch, loss, 0);
            } else {
                failures += 1;
                if failures == MAX_FAILURES {
                    break;
                }
            }
        }
        best
    }
}

fn mean_square(weights: &[f64]) -> f64 {
    dot(weights, weights) / weights.len() as f64
}

/// Mean LogS + mean(w²): ten times MATLAB's performance at a regularization ratio of 0.1.
fn penalized(
    network: &mut dyn NetworkLoss,
    weights: &[f64],
    mut gradient: Option<&mut [f64]>,
) -> f64 {
    let loss = network.loss(weights, gradient.as_deref_mut());
    let pull = 2.0 / weights.len() as f64;
    for (slope, weight) in gradient.unwrap_or_default().iter_mut().zip(weights) {
        *slope += pull * weight;
    }
    loss + mean_square(weights)
}

/// Glorot's uniform initialization.
fn initial_weights(widths: &[usize], generator: &mut impl Rng) -> Vec<f64> {
    let mut weights = Vec::new();
    for layer in widths.windows(2) {
        let bound = (6.0 / (layer[0] + layer[1]) as f64).sqrt();
        let count = (layer[0] + 1) * layer[1];
        weights.extend((0..count).map(|_| generator.random_range(-bound..bound)));
    }
    weights
}

impl Fitted for Mlp {
    fn predict(&self, values: &[f32]) -> Pmf {
        let mut signals = [0.0; WIDEST];
        for ((signal, scaling), &value) in signals.iter_mut().zip(&self.scalings).zip(values) {
            *signal = scaling.apply(value.into()).clamp(-INPUT_LIMIT, INPUT_LIMIT);
        }
        let mut weights = self.weights.as_slice();
        for (depth, layer) in layer_widths(self.scalings.len()).windows(2).enumerate() {
            let inputs = signals;
            for signal in &mut signals[..layer[1]] {
                let (unit, rest) = weights.split_at(layer[0] + 1);
                let sum = unit[0] + weighted_sum(&unit[1..], &inputs);
                *signal = if depth < HIDDEN.len() { libm::tanh(sum) } else { sum };
                weights = rest;
            }
        }
        Pmf::softmax(std::array::from_fn(|okta| signals[okta]))
    }

    fn tuning(&self) -> Option<Tuning> {
        Some(Tuning { epochs: Some(self.epochs), ..Tuning::default() })
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;
    use crate::{methods::kernels::Level, testing::simulated_set};

    #[test]
    fn the_gradient_equals_finite_differences_and_the_loss_equals_prediction() {
        let set = simulated_set(150);
        let (inputs, scalings) = set.ranged();
        let widths = layer_widths(scalings.len());
        let weights = initial_weights(&widths, &mut set.generator());
        let chosen: Vec<usize> = (0..set.len()).collect();
        let cases = Cases { inputs: inputs.view(), oktas: &set.oktas, chosen: &chosen };

        let mut exact = network::double_precision(Level::new(), &widths, cases);
        let mut scratch = weights.clone();
        let slopes: Vec<f64> = (0..weights.len())
            .map(|index| {
                let [up, down] = [1e-6, -1e-6].map(|shift| {
                    let mut moved = weights.clone();
                    moved[index] += shift;
                    penalized(exact.as_mut(), &moved, None)
                });
                (up - down) / 2e-6
            })
            .collect();

        let model = Mlp { scalings, weights: weights.clone(), epochs: 0 };
        let scores = set.values.columns().into_iter().zip(&set.oktas);
        let scores = scores.map(|(values, &okta)| model.predict(&values.to_vec()).log_score(okta));
        let predicted_loss = scores.sum::<f64>() / set.len() as f64 + mean_square(&weights);

        for level in [Level::new(), Level::baseline()] {
            let mut network = network::single_precision(level, &widths, cases);
            let loss = penalized(network.as_mut(), &weights, Some(&mut scratch));
            assert_abs_diff_eq!(scratch.as_slice(), slopes.as_slice(), epsilon = 1e-6);
            assert_abs_diff_eq!(loss, predicted_loss, epsilon = 1e-5);
        }
    }
}
