//! Has a station's skill fallen lately, as it does when the weather model is upgraded?

use chrono::Days;
use ndarray::{ArrayView2, Axis};
use serde::{Deserialize, Serialize};

use super::{
    ScoredMethod,
    daily::{Daily, column},
    report::{SIGNIFICANCE, Score},
    statistics::{benjamini_hochberg, horizon, variance_of_mean},
};
use crate::domain::StationId;

pub(super) const RECENT: Days = Days::new(60);
const MIN_DAYS: usize = 20;
/// Skill also moves with the seasons, so a small fall is not flagged however sure it is.
const MIN_FALL: f64 = 0.05;

/// A method's CRPS skill in a station's last 60 days, against its skill before.
#[derive(Debug, Serialize, Deserialize)]
pub struct Drift {
    pub station: StationId,
    pub method: ScoredMethod,
    pub earlier_skill: f64,
    pub recent_skill: f64,
    /// One-sided, before the adjustment across stations.
    pub p_value: f64,
    /// The skill fell by at least 0.05, significantly after Benjamini–Hochberg at 5 %.
    pub flagged: bool,
}

impl Drift {
    /// `None` unless both periods have enough days.
    pub(crate) fn measure(
        station: &StationId,
        daily: &Daily,
        methods: &[ScoredMethod],
        position: usize,
        reference: usize,
    ) -> Option<Self> {
        let boundary = daily.days().last()?.checked_sub_days(RECENT)?;
        let (earlier, recent) =
            daily.table().split_at(Axis(0), daily.days().partition_point(|&day| day <= boundary));
        let (earlier_skill, earlier_variance) = skill(earlier, position, reference)?;
        let (recent_skill, recent_variance) = skill(recent, position, reference)?;
        let z = (earlier_skill - recent_skill) / (earlier_variance + recent_variance).sqrt();
        let p_value = 0.5 * libm::erfc(z / std::f64::consts::SQRT_2);
        let (station, method) = (station.clone(), methods[position].clone());
        z.is_finite().then_some(Self {
            station,
            method,
            earlier_skill,
            recent_skill,
            p_value,
            flagged: false,
        })
    }

    pub(crate) fn flag(all: &mut [Self]) {
        let adjusted =
            benjamini_hochberg(&all.iter().map(|drift| drift.p_value).collect::<Vec<_>>());
        for (drift, adjusted) in all.iter_mut().zip(adjusted) {
            drift.flagged =
                adjusted <= SIGNIFICANCE && drift.earlier_skill - drift.recent_skill >= MIN_FALL;
        }
    }
}

/// The skill, and its variance by the delta method.
fn skill(days: ArrayView2<'_, f64>, method: usize, reference: usize) -> Option<(f64, f64)> {
    (days.nrows() >= MIN_DAYS).then_some(())?;
    let [own, reference] =
        [method, reference].map(|position| days.column(column(position, Score::Crps)));
    let (ratio, typical) = (own.sum() / reference.sum(), reference.mean()?);
    let residuals: Vec<f64> = own
        .iter()
        .zip(reference)
        .map(|(own, reference)| (own - ratio * reference) / typical)
        .collect();
    Some((1.0 - ratio, variance_of_mean(&residuals, horizon(&residuals, 1))))
}
