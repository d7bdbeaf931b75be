//! Oktas as slices of a standard normal variable.

use std::f64::consts::{SQRT_2, TAU};

use statrs::function::erf::erfc_inv;

use crate::domain::{Okta, Pmf};

pub fn cumulative(score: f64) -> f64 {
    0.5 * libm::erfc(-score / SQRT_2)
}

pub fn quantile(level: f64) -> f64 {
    -SQRT_2 * erfc_inv(2.0 * level.clamp(1e-15, 1.0 - 1e-15))
}

fn density_at(level: f64) -> f64 {
    let edge = erfc_inv(2.0 * level.clamp(1e-15, 1.0 - 1e-15));
    libm::exp(-edge * edge) / TAU.sqrt()
}

/// The variable's mean within one okta's share of the probability.
pub fn score(pmf: &Pmf, okta: Okta) -> f64 {
    let (lower, probability) = (&pmf.probabilities()[..okta.index()], pmf.probability(okta));
    let level = lower.iter().fold(0.0, |level, own| level + own);
    let below = if lower.is_empty() { 0.0 } else { density_at(level) };
    (below - density_at(level + probability)) / probability.max(1e-9)
}

/// The same for each okta, with each edge worked out once.
pub fn scores(pmf: &Pmf) -> [f64; crate::domain::OKTAS] {
    let (mut level, mut below) = (0.0, 0.0);
    pmf.probabilities().map(|probability| {
        level += probability;
        let density = density_at(level);
        (std::mem::replace(&mut below, density) - density) / probability.max(1e-9)
    })
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    #[test]
    fn each_half_has_the_mean_of_the_half_normal() {
        let halves = scores(&Pmf::normalized([1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]));
        assert_abs_diff_eq!(halves[0], -0.797_884_56, epsilon = 1e-6);
        assert_abs_diff_eq!(halves[8], 0.797_884_56, epsilon = 1e-6);
        assert_abs_diff_eq!(cumulative(1.959_964), 0.975, epsilon = 1e-6);
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn one_oktas_score_is_the_same_alone(weights in prop::array::uniform9(-0.3..1.0f64)) {
            let pmf = Pmf::normalized(weights.map(|weight| weight.max(0.0)));
            prop_assert_eq!(Vec::from_iter(Okta::all().map(|okta| score(&pmf, okta))), scores(&pmf));
        }
    }
}
