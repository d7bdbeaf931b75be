//! The Diebold–Mariano test with a Bartlett variance and the correction of Harvey, Leybourne and
//! Newbold (1997), as in R's `forecast::dm.test`.

use statrs::function::beta::checked_beta_reg;

use super::{centred, lagged_product};

pub const MIN_DAYS: usize = 30;

#[derive(Clone, Copy, Debug)]
pub struct Test {
    /// Negative when the first method scores lower, which is better.
    pub statistic: f64,
    /// Two-sided.
    pub p_value: f64,
}

#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum Untestable {
    #[error("too few cases: a station needs {MIN_DAYS} days")]
    TooFewDays,
    #[error("the forecasts are identical, or their scores differ by a constant")]
    Identical,
}

/// One more than the lags that the variance takes in: enough for the overlap of successive
/// forecasts, and twice Andrews' (1991) AR(1) bandwidth, since his own leaves the test oversized.
pub fn horizon(series: &[f64], lead_days: usize) -> usize {
    let series = centred(series);
    let persistence = (lagged_product(&series, 1) / lagged_product(&series, 0)).clamp(0.0, 0.97);
    let alpha = (2.0 * persistence / (1.0 - persistence * persistence)).powi(2);
    let andrews = 1.1447 * (alpha * series.len() as f64).cbrt();
    ((2.0 * andrews).ceil() as usize).max(lead_days + 1).min(series.len() / 4).max(1)
}

/// With Bartlett weights, so never negative.
pub fn variance_of_mean(series: &[f64], horizon: usize) -> f64 {
    let series = centred(series);
    let weighted = |lag| 2.0 * (1.0 - lag as f64 / horizon as f64) * lagged_product(&series, lag);
    (lagged_product(&series, 0) + (1..horizon).map(weighted).sum::<f64>())
        / (series.len() as f64).powi(2)
}

/// Tests whether daily score `differences` have a mean other than zero.
pub fn diebold_mariano(differences: &[f64], horizon: usize) -> Result<Test, Untestable> {
    if differences.len() < MIN_DAYS {
        return Err(Untestable::TooFewDays);
    }
    let variance = variance_of_mean(differences, horizon);
    if variance < 1e-24 {
        return Err(Untestable::Identical);
    }
    let (n, h) = (differences.len() as f64, horizon as f64);
    let correction = ((n + 1.0 - 2.0 * h + h * (h - 1.0) / n) / n).sqrt();
    let statistic = correction * differences.iter().sum::<f64>() / n / variance.sqrt();
    // Both tails of Student's t with n − 1 degrees of freedom.
    let p_value =
        checked_beta_reg((n - 1.0) / 2.0, 0.5, (n - 1.0) / (n - 1.0 + statistic * statistic));
    p_value.map(|p_value| Test { statistic, p_value }).map_err(|_| Untestable::Identical)
}
