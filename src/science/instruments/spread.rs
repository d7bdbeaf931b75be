//! The nine classes of sunlight, and how its share of the clear-sky value is spread within each.

use super::clear_sky::{ClearHour, interpolated};
use crate::domain::{OKTAS, Okta, Pmf};

/// The share at which each class ends. The first is only where the spread of class 0 starts out.
const EDGES: [f64; OKTAS + 1] = [1.1, 0.98, 0.91, 0.82, 0.7, 0.55, 0.4, 0.25, 0.12, 0.0];
/// Shares scatter more under a low sun, so hours are grouped by their clear-sky value over the peak.
const BAND_EDGES: [f64; 2] = [0.15, 0.5];
const BANDS: usize = BAND_EDGES.len() + 1;
const QUANTILES: usize = 41;
/// Each class starts with this many shares, evenly spaced, so that an empty one has a spread too.
const PRIOR_SHARES: usize = 5;
/// More than this is a fault of the meter, or a dawn that came early.
const LARGEST_SHARE: f64 = 2.0;

pub fn class_of(share: f64) -> Okta {
    let darker = EDGES[1..OKTAS].iter().filter(|&&edge| share < edge).count();
    Okta::new(darker as u8).unwrap_or(Okta::OVERCAST)
}

fn band_of(clear: ClearHour) -> usize {
    BAND_EDGES.iter().filter(|&&edge| clear.value >= edge * clear.peak).count()
}

/// Quantiles of the share, by band and class.
#[derive(Debug, PartialEq)]
pub struct Spread([[[f32; QUANTILES]; OKTAS]; BANDS]);

impl Spread {
    /// From daylight hours, each with its value.
    pub fn new(hours: impl Iterator<Item = (ClearHour, f64)>) -> Self {
        let prior = |class: usize| {
            let step = (EDGES[class] - EDGES[class + 1]) / (PRIOR_SHARES - 1) as f64;
            Vec::from_iter((0..PRIOR_SHARES).map(|at| (EDGES[class + 1] + step * at as f64) as f32))
        };
        let mut shares = [(); BANDS].map(|()| std::array::from_fn::<_, OKTAS, _>(prior));
        for (clear, value) in hours {
            let share = (value / clear.value).clamp(0.0, LARGEST_SHARE);
            shares[band_of(clear)][class_of(share).index()].push(share as f32);
        }
        Self(shares.map(|band| {
            band.map(|mut shares| {
                shares.sort_by(f32::total_cmp);
                // The highest share alone would pull on the last step of the table.
                let level = |at: usize| (at as f64 / (QUANTILES - 1) as f64).min(0.995);
                std::array::from_fn(|at| interpolated(&shares, level(at)) as f32)
            })
        }))
    }

    pub fn quantile(&self, clear: ClearHour, pmf: &Pmf, level: f64) -> f64 {
        let (mut class, mut rest) = (Okta::CLEAR, level.min(1.0 - 1e-12));
        for darkest in Okta::all().rev().filter(|&own| pmf.probability(own) > 0.0) {
            class = darkest;
            if rest <= pmf.probability(class) {
                break;
            }
            rest -= pmf.probability(class);
        }
        let shares = &self.0[band_of(clear)][class.index()];
        clear.value * interpolated(shares, rest / pmf.probability(class))
    }

    pub fn mean(&self, clear: ClearHour, pmf: &Pmf) -> f64 {
        let of_class = |shares: &[f32; QUANTILES]| {
            let steps = shares.windows(2).map(|pair| f64::from(pair[0] + pair[1]) / 2.0);
            steps.sum::<f64>() / (QUANTILES - 1) as f64
        };
        let classes = self.0[band_of(clear)].iter().zip(pmf.probabilities());
        clear.value * classes.map(|(shares, p)| p * of_class(shares)).sum::<f64>()
    }
}
