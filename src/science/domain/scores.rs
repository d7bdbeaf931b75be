//! Proper scores of one forecast against one observation. Lower is better.

use super::{Okta, Pmf};

impl Pmf {
    /// The continuous ranked probability score, E|X − y| − ½ E|X − X′|, in cloud fraction.
    pub fn crps(&self, observed: Okta) -> f64 {
        // The equal form ∫ (F(x) − 1{y ≤ x})² dx takes one pass and cannot go negative.
        let mut cumulative = 0.0;
        let steps = Okta::all().zip(Okta::all().skip(1));
        steps
            .map(|(okta, next)| {
                cumulative += self.probability(okta);
                let error = cumulative - f64::from(observed <= okta);
                error * error * (next.cover() - okta.cover())
            })
            .sum()
    }

    /// The logarithmic score, −ln p(y). Infinite if the observed okta was given no chance.
    pub fn log_score(&self, observed: Okta) -> f64 {
        -self.probability(observed).ln()
    }

    /// The probability integral transform, placed within the observed okta's step by `uniform`.
    pub(crate) fn pit(&self, observed: Okta, uniform: f64) -> f64 {
        let below: f64 = self.probabilities()[..observed.index()].iter().sum();
        below + uniform * self.probability(observed)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn any_pmf() -> impl Strategy<Value = Pmf> {
        prop::array::uniform9(1e-6..1.0).prop_map(Pmf::normalized)
    }

    fn expectation(pmf: &Pmf, of: impl Fn(Okta) -> f64) -> f64 {
        Okta::all().map(|okta| pmf.probability(okta) * of(okta)).sum()
    }

    proptest! {
        #![proptest_config(seeded(256))]

        #[test]
        fn crps_equals_the_kernel_form(pmf in any_pmf(), eighths in 0u8..9) {
            let observed = Okta::new(eighths).unwrap();
            let distance = |y: Okta| expectation(&pmf, |x| (x.cover() - y.cover()).abs());
            let kernel = distance(observed) - 0.5 * expectation(&pmf, distance);
            prop_assert!((pmf.crps(observed) - kernel).abs() < 1e-12);
        }

        #[test]
        fn the_truth_scores_best_on_average(truth in any_pmf(), other in any_pmf()) {
            for score in [Pmf::crps, Pmf::log_score] {
                let expected = |pmf| expectation(&truth, |observed| score(pmf, observed));
                prop_assert!(expected(&truth) <= expected(&other) + 1e-12);
            }
        }

        #[test]
        fn pit_steps_tile_the_unit_interval(pmf in any_pmf()) {
            let mut reached = 0.0;
            for okta in Okta::all() {
                prop_assert!((pmf.pit(okta, 0.0) - reached).abs() < 1e-12);
                reached = pmf.pit(okta, 1.0);
            }
            prop_assert!((reached - 1.0).abs() < 1e-12);
        }
    }
}
