//! The automatic mean block length of Politis and White (2004), as corrected by Patton, Politis
//! and White (2009).

use super::{centred, lagged_product};

pub fn mean_block_length(series: &[f64]) -> f64 {
    let (series, n) = (centred(series), series.len() as f64);
    let quiet_run = (n.log10() as usize).max(5);
    let max_lag = (n.sqrt().ceil() as usize + quiet_run).min(series.len().saturating_sub(2));
    let noise_level = 2.0 * (n.log10() / n).sqrt();

    // The first lag from which a run of autocorrelations is no more than noise.
    let is_quiet = |lag: usize| {
        let (later, earlier) = (&series[lag + 1..], &series[..series.len() - lag - 1]);
        let scale = (lagged_product(later, 0) * lagged_product(earlier, 0)).sqrt();
        lagged_product(&series, lag).abs() < noise_level * scale
    };
    let mut run = 0;
    let run_end = (0..max_lag).find(|&lag| {
        run = if is_quiet(lag) { run + 1 } else { 0 };
        run == quiet_run
    });
    let bandwidth = run_end.map_or(max_lag, |end| (2 * (end + 1 - quiet_run).max(1)).min(max_lag));

    let (mut spectrum, mut slope) = (lagged_product(&series, 0), 0.0);
    for lag in 1..=bandwidth {
        let flat_top = (2.0 * (1.0 - lag as f64 / bandwidth as f64)).min(1.0);
        let covariance = 2.0 * flat_top * lagged_product(&series, lag);
        spectrum += covariance;
        slope += lag as f64 * covariance;
    }
    let length = ((slope / spectrum).powi(2) * n).cbrt();
    let longest = (3.0 * n.sqrt()).min(n / 3.0).ceil();
    if length.is_nan() { 0.0 } else { length.min(longest) }
}
