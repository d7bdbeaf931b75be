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
