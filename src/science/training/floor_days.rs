//! The number of training days that sets the probability floor.

use chrono::Datelike;
use foldhash::HashMap;

use super::{Slot, TrainingSettings};
use crate::domain::{ForecastSummary, Pair, Pmf, ProbabilityFloor, StationHistory, Time, new_year};

/// The number of days among rising `times`.
pub fn days_among(times: impl Iterator<Item = Time>) -> u32 {
    let mut days: Vec<i64> = times.map(|time| time.timestamp().div_euclid(86_400)).collect();
    days.dedup();
    days.len() as u32
}

/// At one station, by year and slot: the days with a pair in that year's training window.
#[derive(Default)]
pub struct FloorDays(pub HashMap<(i32, Slot), u32>);

impl FloorDays {
    pub fn new(
        history: &StationHistory,
        years: impl IntoIterator<Item = i32>,
        settings: &TrainingSettings,
    ) -> Self {
        let mut times: HashMap<Slot, Vec<Time>> = HashMap::default();
        for Pair { forecast, .. } in history.pairs(settings.obscured_as_overcast) {
            times.entry(Slot::whole_year(forecast)).or_default().push(forecast.valid_time);
        }
        let by_year = years.into_iter().flat_map(|year| {
            let window = settings.window_until(new_year(year));
            let in_window = move |times: &[Time]| {
                days_among(times.iter().copied().filter(|&time| window.contains(time)))
            };
            times.iter().map(move |(&slot, times)| ((year, slot), in_window(times)))
        });
        Self(by_year.collect())
    }

    /// The answer of the method `raw`.
    pub fn raw_pmf(&self, forecast: &ForecastSummary) -> Pmf {
        let days = self.0.get(&(forecast.valid_time.year(), Slot::whole_year(forecast)));
        // They are counted by the valid time's year, which a blend may not know at its hour of issue.
        let days = days.filter(|_| !forecast.is_blended());
        forecast.raw_pmf().floored(ProbabilityFloor::for_days(days.copied().unwrap_or(0)))
    }
}
