//! Contingency tables: how often a clear or an overcast sky was forecast, and how often it came.

use serde::{Deserialize, Serialize};

use super::ScoredMethod;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Sky {
    /// 0 to 2 oktas.
    Clear,
    /// 7 or 8 oktas.
    Overcast,
}

impl Sky {
    pub fn name(self) -> &'static str {
        ["clear", "overcast"][self as usize]
    }
}

/// A method forecasts that sky when its median is among those oktas.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Contingency {
    pub method: ScoredMethod,
    pub sky: Sky,
    pub hits: u64,
    pub false_alarms: u64,
    pub misses: u64,
    pub correct_negatives: u64,
    /// The share of the cases with that sky in which it was forecast.
    pub hit_rate: Option<f64>,
    /// The share of its forecasts that were wrong.
    pub false_alarm_ratio: Option<f64>,
    /// Heidke's: 1 if all are right, and 0 if as many are as by chance.
    pub heidke_skill: Option<f64>,
}

impl Contingency {
    /// From the hits, false alarms, misses and correct negatives.
    pub(super) fn new(method: ScoredMethod, sky: Sky, [a, b, c, d]: [f64; 4]) -> Self {
        let ratio = |above: f64, below: f64| (below > 0.0).then(|| above / below);
        let [hits, false_alarms, misses, correct_negatives] =
            [a, b, c, d].map(|cases| cases as u64);
        Self {
            method,
            sky,
            hits,
            false_alarms,
            misses,
            correct_negatives,
            hit_rate: ratio(a, a + c),
            false_alarm_ratio: ratio(b, a + b),
            heidke_skill: ratio(2.0 * (a * d - b * c), (a + c) * (c + d) + (a + b) * (b + d)),
        }
    }
}
