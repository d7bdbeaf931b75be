//! Scales for predictors whose unit and distribution are unknown.

use serde::{Deserialize, Serialize};

/// The rank of a value among those of training, from 0 to 1.
#[derive(Clone, Serialize, Deserialize)]
pub struct Ranks(Vec<f32>);

impl Ranks {
    const KNOTS: usize = 65;

    pub fn new(mut values: Vec<f32>) -> Self {
        values.sort_unstable_by(f32::total_cmp);
        let knot =
            |knot| values.get(knot * values.len().saturating_sub(1) / (Self::KNOTS - 1)).copied();
        Self((0..Self::KNOTS).filter_map(knot).collect())
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The lowest and the highest value.
    pub fn range(&self) -> Option<[f32; 2]> {
        Some([*self.0.first()?, *self.0.last()?])
    }

    pub fn rank(&self, value: f32) -> f32 {
        let knots = &self.0;
        // Counting is vectorized, and so beats two binary searches.
        let (below, up_to) = knots.iter().fold((0u32, 0u32), |(below, up_to), &knot| {
            (below + u32::from(knot < value), up_to + u32::from(knot <= value))
        });
        let (below, up_to) = (below as usize, up_to as usize);
        let place = if below == up_to && (1..knots.len()).contains(&below) {
            (below - 1) as f32 + (value - knots[below - 1]) / (knots[below] - knots[below - 1])
        } else {
            (below + up_to) as f32 / 2.0 - 0.5
        };
        place / (Self::KNOTS - 1) as f32
    }

    /// The value on a scale where the bulk of training spans 0 to 1.
    pub fn level(&self, value: f32) -> f32 {
        match self.0[..] {
            [_, low, .., high, _] if high > low => ((value - low) / (high - low)).clamp(0.0, 1.0),
            _ => self.rank(value),
        }
    }
}
