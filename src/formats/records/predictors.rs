//! The predictors that publishers' formats bring under names of their own.

use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Layer {
    Low,
    Middle,
    High,
}

impl Layer {
    pub const ALL: [Self; 3] = [Self::Low, Self::Middle, Self::High];

    /// The predictor's name, which is the same from every format. Its value is the members' mean fraction.
    pub fn name(self) -> &'static str {
        ["low_cloud", "mid_cloud", "high_cloud"][self as usize]
    }

    pub fn predictor(self, fractions: impl Iterator<Item = f32>) -> Option<(Arc<str>, f32)> {
        super::members::mean(fractions).map(|mean| (self.name().into(), mean))
    }
}

/// Radiation that reaches the ground. Its value is the members' mean, in W/m².
const SHORTWAVE: &str = "shortwave";
/// Why a value is left out, if [`checked_shortwave`] does not take it.
pub const IMPOSSIBLE_SHORTWAVE: &str = "of shortwave radiation outside its range";

/// A flux that was made from the difference of two rounded sums can be slightly negative.
pub fn checked_shortwave(flux: f64) -> Option<f32> {
    (-50.0..=2000.0).contains(&flux).then(|| flux.max(0.0) as f32)
}

pub fn shortwave(fluxes: impl Iterator<Item = f32>) -> Option<(Arc<str>, f32)> {
    super::members::mean(fluxes).map(|mean| (SHORTWAVE.into(), mean))
}
