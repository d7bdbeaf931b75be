//! How a new model does on held-out cases, and whether it is safe to use.

use std::collections::BTreeMap;

use chrono::Months;
use serde::{Deserialize, Serialize};

use crate::domain::{OKTAS, Okta, Pmf, ProbabilityFloor, Time};

/// "Clearly worse" is by more than this share of the rival's CRPS, and beyond chance.
const TOLERATED_LOSS: f64 = 0.05;
const CRITICAL_T: f64 = 3.5;
const MIN_WEEKS: usize = 6;
const WEEK_SECONDS: i64 = 7 * 86_400;

/// The scores, on the end of the window, of the same method fitted without that end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Validation {
    pub cases: usize,
    pub crps: f64,
    pub logs: f64,
    pub climatology_crps: f64,
    /// Null for `climatology`, and for models of release 0.1.
    #[serde(default)]
    pub raw_crps: Option<f64>,
    /// Features by their permutation importance, highest first.
    pub importance: Vec<Importance>,
    /// Why the model was held back, if it was.
    pub held_back: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Importance {
    pub feature: String,
    /// The rise in validation CRPS when the feature's values are shuffled.
    pub crps_increase: f64,
}

pub struct HeldOutCase {
    pub valid_time: Time,
    pub okta: Okta,
    pub candidate: Pmf,
    pub climatology: Pmf,
    /// `None` for a method that does not look at the forecast, and so is not meant to beat it.
    pub raw: Option<Pmf>,
    /// What the model in use says, if it has not learnt from this case.
    pub incumbent: Option<Pmf>,
}

/// Where validation starts among rising `times`: the last year of five, else the last fifth.
pub fn validation_start(times: &[Time]) -> usize {
    let last_fifth = times.len() - times.len().div_ceil(5);
    let years_back = |years: u32| times.last()?.checked_sub_months(Months::new(12 * years));
    let Some((four_years_back, one_year_back)) = years_back(4).zip(years_back(1)) else {
        return last_fifth;
    };
    let last_year = times.partition_point(|&time| time <= one_year_back);
    let share = (times.len() - last_year) as f64 / times.len() as f64;
    // A last year that is nearly empty, or holds most of the data, would not validate well.
    if times[0] <= four_years_back && (0.1..=0.4).contains(&share) { last_year } else { last_fifth }
}

pub fn climatology(oktas: impl Iterator<Item = Okta>) -> Pmf {
    let mut counts = [0.0; OKTAS];
    oktas.for_each(|okta| counts[okta.index()] += 1.0);
    Pmf::normalized(counts).floored(ProbabilityFloor::for_days(0))
}

impl Validation {
    pub fn new(cases: &[HeldOutCase], importance: Vec<(String, f64)>) -> Option<Self> {
        let mean = |score: fn(&HeldOutCase) -> f64| {
            cases.iter().map(score).sum::<f64>() / cases.len() as f64
        };
        let mut importance: Vec<Importance> = importance
            .into_iter()
            .map(|(feature, crps_increase)| Importance { feature, crps_increase })
            .collect();
        importance.sort_by(|a, b| b.crps_increase.total_cmp(&a.crps_increase));
        let raw: Option<f64> = cases.iter().map(|case| Some(case.raw?.crps(case.okta))).sum();
        (!cases.is_empty()).then(|| Self {
            cases: cases.len(),
            crps: mean(|case| case.candidate.crps(case.okta)),
            logs: mean(|case| case.candidate.log_score(case.okta)),
            climatology_crps: mean(|case| case.climatology.crps(case.okta)),
            raw_crps: raw.map(|sum| sum / cases.len() as f64),
            importance,
            held_back: clearly_worse(cases, "climatology", |case| Some(case.climatology))
                .or_else(|| clearly_worse(cases, "the model it replaces", |case| case.incumbent))
                .or_else(|| clearly_worse(cases, "raw", |case| case.raw)),
        })
    }
}

/// A t-test on weekly sums, since the scores of neighbouring days and stations move together.
fn clearly_worse(
    cases: &[HeldOutCase],
    name: &str,
    rival: fn(&HeldOutCase) -> Option<Pmf>,
) -> Option<String> {
    let (mut weeks, mut own_total, mut rival_total, mut count) = (BTreeMap::new(), 0.0, 0.0, 0.0);
    for (case, rival) in cases.iter().filter_map(|case| Some((case, rival(case)?))) {
        let (own, rival) = (case.candidate.crps(case.okta), rival.crps(case.okta));
        *weeks.entry(case.valid_time.timestamp().div_euclid(WEEK_SECONDS)).or_insert(0.0) +=
            own - rival;
        (own_total, rival_total, count) = (own_total + own, rival_total + rival, count + 1.0);
    }
    let mean = (own_total - rival_total) / weeks.len() as f64;
    let squares: f64 = weeks.values().map(|excess: &f64| (excess - mean).powi(2)).sum();
    let standard_error = (squares / (weeks.len() * weeks.len().saturating_sub(1)) as f64).sqrt();
    // The absolute margin spares a cloudless station, where every score is close to zero.
    let by_much = own_total > (1.0 + TOLERATED_LOSS) * rival_total + 1e-3 * count;
    (weeks.len() >= MIN_WEEKS && by_much && mean > CRITICAL_T * standard_error).then(|| {
        format!(
            "its validation CRPS of {:.4} is clearly worse than the {:.4} of {name}",
            own_total / count,
            rival_total / count
        )
    })
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;

    use super::*;
    use crate::domain::new_year;

    #[test]
    fn under_five_years_the_last_fifth_validates() {
        let days =
            |count| (0..count).map(|day| new_year(2010) + TimeDelta::days(day)).collect::<Vec<_>>();
        assert_eq!([validation_start(&days(1000)), validation_start(&days(1826))], [800, 1461]);
    }
}
