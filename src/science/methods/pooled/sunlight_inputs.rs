//! What the pooled model reads besides, where the classes are shares of clear-sky sunlight.

use chrono::TimeDelta;

use super::{Context, feature_groups::FeatureGroups, inputs::Inputs};
use crate::domain::ForecastSummary;

/// A predictor whose name holds one of these is taken for sunlight at the ground.
const SHORTWAVE_NAMES: [&str; 5] = ["shortwave", "ssrd", "ghi", "dswrf", "irradiance"];
/// Added to a clear-sky value before dividing by it, so that shares stay bounded at dawn and dusk.
const TWILIGHT: f64 = 0.02;
/// Weather models give sunlight as the mean since the lead before, over at most this many hours.
const LONGEST_MEAN: i64 = 6;

pub fn is_shortwave(predictor: &str) -> bool {
    predictor.split(['_', ' ']).any(|word| SHORTWAVE_NAMES.contains(&word))
}

/// How high the sun stands for this meter, and for level ground.
pub fn encode_clear_sky(context: &Context<'_>, inputs: &mut Inputs<'_>) {
    let ForecastSummary { init_time, valid_time, .. } = *context.forecast();
    let values = context.sunlight.and_then(|record| {
        let at = |hours| record.brightness(init_time, valid_time + TimeDelta::hours(hours));
        let own = at(0)?;
        let level = record.level_irradiance(valid_time).unwrap_or(own);
        Some([own, libm::log(own + TWILIGHT), level, at(1)? - at(-1)?])
    });
    inputs.lack(FeatureGroups::SUNLIGHT, context.sunlight.is_none());
    inputs.levels(FeatureGroups::SUNLIGHT, values.unwrap_or_default().map(|value| value as f32));
}

/// The shortwave `value` at one `lead` of `run` over two clear-sky values: that of level ground, and
/// that of the meter. Unlike the value itself, these say the same at any height of the sun.
pub fn shares(
    context: &Context<'_>,
    (run, lead): (&[ForecastSummary], &ForecastSummary),
    value: f32,
) -> Option<[f32; 2]> {
    let (record, issued) = (context.sunlight?, context.forecast().init_time);
    let index = run.partition_point(|other| other.valid_time < lead.valid_time);
    let other = run.get(index.checked_sub(1).unwrap_or(1)).unwrap_or(lead);
    let hours = (lead.valid_time - other.valid_time).num_hours().abs().clamp(1, LONGEST_MEAN);
    let mut sums = [0.0; 2];
    for time in (0..hours).map(|back| lead.valid_time - TimeDelta::hours(back)) {
        let own = record.brightness(issued, time)?;
        sums = [sums[0] + record.level_irradiance(time).unwrap_or(own), sums[1] + own];
    }
    let share = |sum: f64| value / (sum / hours as f64 + TWILIGHT) as f32;
    (sums[1] > 0.0).then(|| sums.map(share))
}
