//! Inference on series of daily scores.

mod block_length;
mod bootstrap;
mod diebold_mariano;
mod false_discovery;
#[cfg(test)]
mod tests;

pub use block_length::mean_block_length;
pub use bootstrap::{percentile_interval, resampled_sums};
pub use diebold_mariano::{Untestable, diebold_mariano, horizon, variance_of_mean};
pub use false_discovery::benjamini_hochberg;

fn centred(series: &[f64]) -> Vec<f64> {
    let mean = series.iter().sum::<f64>() / series.len() as f64;
    series.iter().map(|value| value - mean).collect()
}

/// Σ xₜ xₜ₋ₗ.
fn lagged_product(series: &[f64], lag: usize) -> f64 {
    let length = series.len().saturating_sub(lag);
    ndarray::aview1(&series[..length]).dot(&ndarray::aview1(&series[series.len() - length..]))
}
