//! Damped Newton minimization of a smooth convex loss.

use ndarray::Array2;

const MAX_STEPS: usize = 100;
const MAX_HALVINGS: usize = 40;
/// Stop when a further step promises less than this gain in summed log-likelihood.
const TOLERANCE: f64 = 1e-9;
/// On standardized features this moves no probability visibly, and it keeps the fit finite under
/// separation and unique under collinearity.
const RIDGE: f64 = 1e-7;

/// A loss with its first two derivatives at one point.
pub struct Curvature {
    pub loss: f64,
    pub gradient: Vec<f64>,
    pub hessian: Array2<f64>,
}

impl Curvature {
    pub fn zeros(parameters: usize) -> Self {
        let hessian = Array2::zeros((parameters, parameters));
        Self { loss: 0.0, gradient: vec![0.0; parameters], hessian }
    }
}

pub trait Objective {
    /// Overwrites `at`. An infinite loss marks a point outside the domain.
    fn evaluate(&mut self, parameters: &[f64], at: &mut Curvature);
}

/// Moves `parameters` to the minimum of the objective plus a tiny ridge, leaving alone those
/// that `frozen` lists.
pub fn minimize(objective: &mut dyn Objective, parameters: &mut [f64], frozen: &[usize]) {
    let mut at = Curvature::zeros(parameters.len());
    let mut trial = parameters.to_vec();
    let mut step = vec![0.0; parameters.len()];
    evaluate_penalized(objective, parameters, frozen, &mut at);

    for _ in 0..MAX_STEPS {
        step.copy_from_slice(&at.gradient);
        if solve_in_place(&mut at.hessian, &mut step).is_none() {
            return;
        }
        let promised = 0.5 * dot(&step, &at.gradient);
        if promised < TOLERANCE {
            return;
        }
        let loss = at.loss;
        let improved = (0..MAX_HALVINGS as i32).any(|halvings| {
            for ((trial, current), step) in trial.iter_mut().zip(&*parameters).zip(&step) {
                *trial = current - 0.5f64.powi(halvings) * step;
            }
            evaluate_penalized(objective, &trial, frozen, &mut at);
            at.loss < loss
        });
        if !improved {
            return;
        }
        parameters.copy_from_slice(&trial);
    }
}

fn evaluate_penalized(
    objective: &mut dyn Objective,
    parameters: &[f64],
    frozen: &[usize],
    at: &mut Curvature,
) {
    objective.evaluate(parameters, at);
    for (index, parameter) in parameters.iter().enumerate() {
        at.loss += 0.5 * RIDGE * parameter * parameter;
        at.gradient[index] += RIDGE * parameter;
        at.hessian[[index, index]] += RIDGE;
    }
    for &index in frozen {
        at.gradient[index] = 0.0;
        at.hessian.row_mut(index).fill(0.0);
        at.hessian.column_mut(index).fill(0.0);
        at.hessian[[index, index]] = 1.0;
    }
}

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    ndarray::aview1(a).dot(&ndarray::aview1(b))
}

/// Solves `matrix × x = vector` by Cholesky, overwriting both. `None` unless positive definite.
fn solve_in_place(matrix: &mut Array2<f64>, vector: &mut [f64]) -> Option<()> {
    let size = vector.len();
    let matrix = matrix.as_slice_mut()?;
    for i in 0..size {
        let (above, rest) = matrix.split_at_mut(i * size);
        let row = &mut rest[..=i];
        for (j, factor) in above.chunks_exact(size).enumerate() {
            row[j] = (row[j] - dot(&row[..j], &factor[..j])) / factor[j];
        }
        let pivot = row[i] - dot(&row[..i], &row[..i]);
        row[i] = (pivot > 0.0).then(|| pivot.sqrt())?;
        vector[i] = (vector[i] - dot(&row[..i], &vector[..i])) / row[i];
    }
    for (i, row) in matrix.chunks_exact(size).enumerate().rev() {
        vector[i] /= row[i];
        for j in 0..i {
            vector[j] -= row[j] * vector[i];
        }
    }
    Some(())
}

/// Asserts that the gradient and Hessian equal central differences of the loss and gradient.
#[cfg(test)]
pub fn assert_derivatives(objective: &mut dyn Objective, parameters: &[f64]) {
    const STEP: f64 = 1e-5;
    let mut evaluate = |index: usize, shift: f64| {
        let (mut moved, mut at) = (parameters.to_vec(), Curvature::zeros(parameters.len()));
        moved[index] += shift;
        objective.evaluate(&moved, &mut at);
        at
    };
    let at = evaluate(0, 0.0);
    for i in 0..parameters.len() {
        let (up, down) = (evaluate(i, STEP), evaluate(i, -STEP));
        let slope = (up.loss - down.loss) / (2.0 * STEP);
        approx::assert_abs_diff_eq!(at.gradient[i], slope, epsilon = 1e-5);
        for j in 0..parameters.len() {
            let bend = (up.gradient[j] - down.gradient[j]) / (2.0 * STEP);
            approx::assert_abs_diff_eq!(at.hessian[[i, j]], bend, epsilon = 1e-4);
        }
    }
}
