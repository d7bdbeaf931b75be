use chrono::{DateTime, Datelike, SubsecRound, Utc};
use serde::{Deserialize, Serialize};

use crate::{
    domain::{Time, Window, check_year},
    methods::{LocalMethod, pooled::FeatureGroup},
};

/// What a model learns from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct TrainingSettings {
    /// Years of history that a model learns from.
    pub window_years: u32,
    /// Pairs that a whole-year model needs.
    pub min_pairs: usize,
    /// Pairs that the model of one season needs.
    pub min_seasonal_pairs: usize,
    /// Count "sky obscured" as okta 8, in place of leaving it out.
    pub obscured_as_overcast: bool,
    /// Inputs that `pooled` and `auto` do not use.
    pub ignored_inputs: Vec<FeatureGroup>,
    /// No pair that is valid before this time is learnt from. Set it when the weather model changes.
    pub train_from: Option<DateTime<Utc>>,
}

impl Default for TrainingSettings {
    fn default() -> Self {
        Self {
            window_years: 5,
            min_pairs: 200,
            min_seasonal_pairs: 100,
            obscured_as_overcast: false,
            ignored_inputs: Vec::new(),
            train_from: None,
        }
    }
}

impl TrainingSettings {
    pub fn window_until(&self, end: Time) -> Window {
        let start = Window::years_before(end, self.window_years).start;
        Window {
            start: self.train_from.map_or(start, |from| from.trunc_subsecs(0).clamp(start, end)),
            end,
        }
    }

    pub fn pairs_needed(&self, method: LocalMethod) -> usize {
        if method.seasonal { self.min_seasonal_pairs } else { self.min_pairs }
    }

    /// The first setting out of range: its name, and its range.
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        let first_year = self.train_from.map_or(Ok(()), |from| check_year(from.year()));
        first_year.map_err(|cause| ("train_from", cause))?;
        let ranges = [
            ("window_years", self.window_years as usize, 1..=30),
            ("min_pairs", self.min_pairs, 10..=100_000),
            ("min_seasonal_pairs", self.min_seasonal_pairs, 10..=100_000),
        ];
        let outside = ranges.into_iter().find(|(_, value, range)| !range.contains(value));
        outside.map_or(Ok(()), |(name, value, range)| {
            Err((name, format!("{value} is outside {} to {}", range.start(), range.end())))
        })
    }
}
