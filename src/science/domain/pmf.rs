use std::{ops::RangeInclusive, sync::LazyLock};

use serde::Serialize;

use super::{OKTAS, Okta};

/// Nine okta probabilities that sum to one, okta 0 first.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
pub struct Pmf([f64; OKTAS]);

impl Pmf {
    pub(crate) const UNIFORM: Self = Self([1.0 / OKTAS as f64; OKTAS]);

    /// The darkest class of sunlight for certain, as at night.
    pub(crate) const DARK: Self = Self([0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]);

    /// Scales nine weights to sum to one. `None` if one is negative or not finite, or all are zero.
    pub fn from_weights(weights: [f64; OKTAS]) -> Option<Self> {
        let total: f64 = weights.iter().sum();
        let usable = total.is_finite() && total > 0.0 && weights.iter().all(|&w| w >= 0.0);
        usable.then(|| Self(weights.map(|weight| weight / total)))
    }

    /// The nine probabilities, okta 0 first.
    pub const fn probabilities(&self) -> &[f64; OKTAS] {
        &self.0
    }

    /// For weights that are valid by construction; anything else says nothing, so is uniform.
    pub(crate) fn normalized(weights: [f64; OKTAS]) -> Self {
        Self::from_weights(weights).unwrap_or(Self::UNIFORM)
    }

    pub(crate) fn softmax(logits: [f64; OKTAS]) -> Self {
        let largest = logits.into_iter().fold(f64::NEG_INFINITY, f64::max);
        // libm, so that a stored model answers alike on every platform.
        Self::normalized(logits.map(|logit| libm::exp(logit - largest)))
    }

    pub(crate) fn probability(&self, okta: Okta) -> f64 {
        self.0[okta.index()]
    }

    pub(crate) fn probability_of(&self, oktas: RangeInclusive<Okta>) -> f64 {
        let within = Okta::all().filter(|okta| oktas.contains(okta));
        within.map(|okta| self.probability(okta)).sum::<f64>().min(1.0)
    }

    pub(crate) fn most_likely(&self) -> Okta {
        let likelier = |a, b| if self.probability(b) > self.probability(a) { b } else { a };
        Okta::all().fold(Okta::CLEAR, likelier)
    }

    pub(crate) fn mean_cover(&self) -> f64 {
        Okta::all().map(|okta| self.probability(okta) * okta.cover()).sum()
    }

    pub(crate) fn mean_okta(&self) -> f64 {
        Okta::all().map(|okta| self.probability(okta) * f64::from(okta.get())).sum()
    }

    pub(crate) fn cover_variance(&self) -> f64 {
        let mean = self.mean_cover();
        Okta::all().map(|okta| self.probability(okta) * (okta.cover() - mean).powi(2)).sum()
    }

    /// The lowest okta whose cumulative probability reaches `level`.
    pub(crate) fn quantile(&self, level: f64) -> Okta {
        // Without a branch, since scenarios ask at random levels.
        let (mut cumulative, mut below) = (0.0, 0);
        for probability in &self.0[..OKTAS - 1] {
            cumulative += probability;
            below += u8::from(cumulative < level);
        }
        Okta::new(below).unwrap_or(Okta::OVERCAST)
    }

    /// The levels whose quantile is among `oktas`: those above the first, and up to the second.
    pub(crate) fn levels_of(&self, oktas: &RangeInclusive<Okta>) -> [f64; 2] {
        let below = |index: usize| if index == OKTAS { 1.0 } else { self.0[..index].iter().sum() };
        [below(oktas.start().index()), below(oktas.end().index() + 1)]
    }

    pub(crate) fn floored(&self, floor: ProbabilityFloor) -> Self {
        Self::normalized(self.0.map(|p| p.max(floor.0)))
    }
}

/// The probability at which an okta has a 1 % chance to occur at least once in the training period.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ProbabilityFloor(f64);

impl ProbabilityFloor {
    const FIVE_YEARS: u32 = 1826;

    /// The floor after `days` days with a pair; no history counts as five years.
    pub fn for_days(days: u32) -> Self {
        static WITHOUT_HISTORY: LazyLock<ProbabilityFloor> =
            LazyLock::new(|| ProbabilityFloor::for_days(ProbabilityFloor::FIVE_YEARS));
        if days == 0 {
            *WITHOUT_HISTORY
        } else {
            Self(1.0 - libm::pow(0.99, 1.0 / f64::from(days)))
        }
    }

    pub fn get(self) -> f64 {
        self.0
    }
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    #[test]
    fn the_floor_gives_a_one_percent_chance_in_the_training_period() {
        let floor = ProbabilityFloor::for_days(365).get();
        assert_abs_diff_eq!(1.0 - (1.0 - floor).powi(365), 0.01, epsilon = 1e-12);
        assert_eq!(ProbabilityFloor::for_days(0), ProbabilityFloor::for_days(1826));
    }

    #[test]
    fn summaries_of_a_two_point_distribution() {
        let pmf = Pmf::normalized([1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 3.0, 0.0]);
        assert_eq!(pmf.most_likely().get(), 7);
        assert_eq!([0.25, 0.26].map(|level| pmf.quantile(level).get()), [0, 7]);
        assert_abs_diff_eq!(pmf.mean_cover(), 0.675);
        assert_abs_diff_eq!(pmf.cover_variance(), 0.151875, epsilon = 1e-12);
    }

    #[test]
    fn unusable_weights_are_refused() {
        for weight in [0.0, -1.0, f64::NAN, f64::INFINITY] {
            assert_eq!(Pmf::from_weights([weight; OKTAS]), None);
        }
    }
}
