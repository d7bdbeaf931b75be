//! Møller's scaled conjugate gradient (Neural Networks 6, 1993), one epoch at a time.

use super::newton::dot;

/// Curvature is probed by the loss alone, which costs half of what a gradient does. The probe is as long as the
/// last step, within these bounds: a shorter one would drown in `f32` rounding.
const PROBE_LENGTHS: [f64; 2] = [0.01, 0.1];
const INITIAL_DAMPING: f64 = 5e-7;
const MIN_GRADIENT_NORM: f64 = 1e-6;

#[derive(Debug, PartialEq)]
pub enum Epoch {
    Moved,
    /// The step raised the loss, so the weights stay and the next step is shorter.
    Rejected,
    Converged,
}

pub struct ScaledConjugateGradient<F> {
    /// Returns the loss, and writes the gradient if it is given room for one.
    objective: F,
    weights: Vec<f64>,
    loss: f64,
    gradient: Vec<f64>,
    direction: Vec<f64>,
    /// The curvature along `direction`, if it has been probed since the last move.
    curvature: Option<f64>,
    probe_length: f64,
    damping: f64,
    moves: usize,
    trial: Vec<f64>,
    trial_gradient: Vec<f64>,
}

impl<F: FnMut(&[f64], Option<&mut [f64]>) -> f64> ScaledConjugateGradient<F> {
    pub fn new(mut objective: F, weights: Vec<f64>) -> Self {
        let mut gradient = vec![0.0; weights.len()];
        let loss = objective(&weights, Some(&mut gradient));
        Self {
            objective,
            loss,
            direction: gradient.iter().map(|slope| -slope).collect(),
            curvature: None,
            probe_length: PROBE_LENGTHS[1],
            damping: INITIAL_DAMPING,
            moves: 0,
            trial: weights.clone(),
            trial_gradient: gradient.clone(),
            weights,
            gradient,
        }
    }

    pub fn weights(&self) -> &[f64] {
        &self.weights
    }

    pub fn epoch(&mut self) -> Epoch {
        let length_squared = dot(&self.direction, &self.direction);
        let descent = -dot(&self.direction, &self.gradient);
        if dot(&self.gradient, &self.gradient).sqrt() < MIN_GRADIENT_NORM || descent == 0.0 {
            return Epoch::Converged;
        }
        let curvature = self.curvature.unwrap_or_else(|| {
            let validation_model = self.probe_length / length_squared.sqrt();
            self.set_trial(validation_model);
            2.0 * (((self.objective)(&self.trial, None) - self.loss) / validation_model + descent)
                / validation_model
        });
        if curvature + self.damping * length_squared <= 0.0 {
            self.damping = -2.0 * curvature / length_squared;
        }
        let damped = curvature + self.damping * length_squared;

        let step = descent / damped;
        self.set_trial(step);
        let trial_loss = (self.objective)(&self.trial, Some(&mut self.trial_gradient));
        // How much of the gain that the quadratic model promised came true.
        let agreement = 2.0 * damped * (self.loss - trial_loss) / (descent * descent);
        if !agreement.is_finite() {
            return Epoch::Converged;
        } else if agreement >= 0.75 {
            self.damping /= 4.0;
        } else if agreement < 0.25 {
            self.damping += damped * (1.0 - agreement) / length_squared;
        }
        if agreement < 0.0 {
            self.curvature = Some(curvature);
            return Epoch::Rejected;
        }
        self.probe_length =
            (step.abs() * length_squared.sqrt()).clamp(PROBE_LENGTHS[0], PROBE_LENGTHS[1]);
        self.accept(trial_loss, descent);
        Epoch::Moved
    }

    fn set_trial(&mut self, size: f64) {
        for (i, trial) in self.trial.iter_mut().enumerate() {
            *trial = self.weights[i] + size * self.direction[i];
        }
    }

    fn accept(&mut self, loss: f64, descent: f64) {
        self.moves += 1;
        let (new, old) = (&self.trial_gradient, &self.gradient);
        let restart = self.moves.is_multiple_of(self.weights.len());
        let carry = if restart { 0.0 } else { (dot(new, new) - dot(new, old)) / descent };
        for (direction, slope) in self.direction.iter_mut().zip(new) {
            *direction = carry * *direction - slope;
        }
        std::mem::swap(&mut self.weights, &mut self.trial);
        std::mem::swap(&mut self.gradient, &mut self.trial_gradient);
        (self.loss, self.curvature) = (loss, None);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_reaches_the_bottom_of_the_rosenbrock_valley() {
        let rosenbrock = |at: &[f64], gradient: Option<&mut [f64]>| {
            let (x, off_valley) = (at[0], at[1] - at[0] * at[0]);
            if let Some(gradient) = gradient {
                gradient.copy_from_slice(&[
                    2.0 * (x - 1.0) - 400.0 * x * off_valley,
                    200.0 * off_valley,
                ]);
            }
            (1.0 - x).powi(2) + 100.0 * off_valley.powi(2)
        };
        let mut search = ScaledConjugateGradient::new(rosenbrock, vec![-1.2, 1.0]);
        assert!((0..1000).any(|_| search.epoch() == Epoch::Converged));
        approx::assert_abs_diff_eq!(search.weights(), [1.0, 1.0].as_slice(), epsilon = 1e-4);
    }
}
