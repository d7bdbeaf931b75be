//! Scores in a sunlight meter's own unit. Each meter has its own, so stations are never averaged.

use serde::{Deserialize, Serialize};

use super::{ScoredMethod, StationCases};
use crate::domain::StationId;

/// One method at one station, over the daylight hours.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SunlightScores {
    pub station: StationId,
    pub method: ScoredMethod,
    pub cases: u64,
    /// The mean of what the meter showed.
    pub mean_observed: f64,
    /// The mean pinball loss of the quantiles at 1, 2, … 99 %.
    pub pinball: f64,
    /// The share of the hours between the quantiles at 25 and 75 %.
    pub coverage_50: f64,
    /// Likewise at 10 and 90 %.
    pub coverage_80: f64,
    /// Likewise at 5 and 95 %.
    pub coverage_90: f64,
}

impl SunlightScores {
    /// On the cases that all `methods` answered.
    pub(super) fn of(station: &StationCases, methods: &[ScoredMethod]) -> Vec<Self> {
        let Some(record) = station.instrument.sunlight() else { return Vec::new() };
        let (mut sums, mut cases, mut total) = (vec![[0.0; 4]; methods.len()], 0, 0.0);
        for case in station.cases.iter().filter(|case| case.pmfs.iter().all(Option::is_some)) {
            let scale = record.scale(case.init_time, case.valid_time);
            let Some((scale, observed)) = scale.zip(record.value(case.valid_time)) else {
                continue;
            };
            (cases, total) = (cases + 1, total + observed);
            for (sums, pmf) in sums.iter_mut().zip(case.pmfs.iter().flatten()) {
                let quantile = |percent: u8| scale.quantile(pmf, f64::from(percent) / 100.0);
                let loss =
                    |percent: u8| pinball(f64::from(percent) / 100.0, observed - quantile(percent));
                sums[0] += (1..100).map(loss).sum::<f64>() / 99.0;
                for (sum, tail) in sums[1..].iter_mut().zip([25, 10, 5]) {
                    *sum += f64::from((quantile(tail)..=quantile(100 - tail)).contains(&observed));
                }
            }
        }
        let scores =
            methods.iter().cloned().zip(sums).filter(|_| cases > 0).map(|(method, sums)| {
                let [pinball, coverage_50, coverage_80, coverage_90] =
                    sums.map(|sum| sum / cases as f64);
                let (station, mean_observed) = (station.station.clone(), total / cases as f64);
                Self {
                    station,
                    method,
                    cases,
                    mean_observed,
                    pinball,
                    coverage_50,
                    coverage_80,
                    coverage_90,
                }
            });
        scores.collect()
    }
}

/// `error` is the observation less the quantile at `level`.
fn pinball(level: f64, error: f64) -> f64 {
    f64::max(level * error, (level - 1.0) * error)
}
