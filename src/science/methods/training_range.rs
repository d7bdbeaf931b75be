//! What a model's training data were like. An answer is calibrated only for a case like those.

use std::collections::BTreeMap;

use chrono::Timelike;
use serde::{Deserialize, Serialize};

use crate::domain::{
    CoverCorrelation, Feature, ForecastSummary, Pair, Position, PrecipStatistics, Station,
    StationId, Time,
};

/// Observations count for the hours of day that are at most this far from their own.
const NEAR_HOURS: usize = 2;
/// An hour of day needs this share of the pairs near it, within these bounds.
const LEAST_SHARE: f64 = 0.02;
const ENOUGH_PAIRS: [f64; 2] = [10.0, 500.0];
/// A period of precipitation is known if it is that of this share of the pairs that state one.
const LEAST_SHARE_OF_PERIODS: f64 = 0.2;
/// With fewer runs, the wettest says little about the wettest to come.
const RUNS_OF_A_CLIMATE: u64 = 300;

/// It is stored with the model, field by field.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TrainingRange {
    /// The pairs at each hour of the day in UTC, and of local solar time where the station has a
    /// position. A local model counts none, since it answers only its own hour.
    hours: [[u32; 24]; 2],
    /// The pairs with each stated period of precipitation, in hours.
    precip_periods: BTreeMap<u16, u64>,
    highest_precip: f32,
    runs: u64,
    /// The most precipitation in one run at one station, and the most leads.
    wettest_run: f32,
    most_leads: u16,
    stations: BTreeMap<StationId, StationRange>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
struct StationRange {
    /// Its [`PrecipStatistics::usual`].
    usual_precip: Option<f32>,
    is_inverse: bool,
}

/// How the precipitation of a forecast is unlike that in training.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum PrecipChange {
    /// It is summed over `hours`, and in training over `usual`.
    Period {
        hours: u16,
        usual: u16,
    },
    /// Over many runs, its wet forecasts have this multiple of the usual amount.
    Amounts {
        ratio: f64,
    },
    WetterRun,
}

/// Whether `value` is far outside a range: by twice its width, or at a tenth of a lowest value above zero.
pub fn is_far_outside(value: f32, [low, high]: [f32; 2]) -> bool {
    let margin = 2.0 * (high - low);
    // A model has learnt nothing from an input that never varied, so its value does no harm.
    margin > 0.0
        && (value > high + margin || value < low - margin || (0.0 < value && value < low / 10.0))
}

fn hours_of_day(time: Time, position: Option<Position>) -> [Option<usize>; 2] {
    let solar =
        |own: Position| (f64::from(time.hour()) + own.longitude / 15.0).round().rem_euclid(24.0);
    [Some(time.hour() as usize), position.map(|own| solar(own) as usize)]
}

fn precip(forecast: &ForecastSummary) -> Option<f32> {
    forecast.features.get(Feature::Precip)
}

impl TrainingRange {
    /// That of a local model. It is `None` where there is nothing to check later.
    pub fn of_slot(station: &StationId, pairs: &[Pair<'_>], reads_precip: bool) -> Option<Self> {
        let range = Self::of_pairs(station, pairs.iter().copied(), reads_precip);
        (reads_precip || range.is_inverse(station)).then_some(range)
    }

    /// One station's part of that of a shared model. Each pair comes with its run, in order of run.
    pub fn of_station(
        station: &Station,
        cases: &[(Pair<'_>, &[ForecastSummary])],
        reads_precip: bool,
    ) -> Self {
        let mut range =
            Self::of_pairs(&station.id, cases.iter().map(|&(pair, _)| pair), reads_precip);
        for (pair, _) in cases {
            let hours = hours_of_day(pair.forecast.valid_time, station.position());
            for (counts, hour) in range.hours.iter_mut().zip(hours) {
                hour.into_iter().for_each(|hour| counts[hour] += 1);
            }
        }
        let by_run = cases.chunk_by(|a, b| a.0.forecast.init_time == b.0.forecast.init_time);
        for (_, run) in by_run.map(|cases| cases[0]).filter(|_| reads_precip) {
            range.runs += 1;
            range.wettest_run = range.wettest_run.max(run.iter().filter_map(precip).sum());
            range.most_leads = range.most_leads.max(run.len() as u16);
        }
        range
    }

    fn of_pairs<'a>(
        station: &StationId,
        pairs: impl Iterator<Item = Pair<'a>>,
        reads_precip: bool,
    ) -> Self {
        let (mut range, mut agreement, mut precip_statistics) =
            (Self::default(), CoverCorrelation::default(), PrecipStatistics::default());
        for Pair { forecast, okta } in pairs {
            agreement.add(
                forecast.valid_time,
                forecast.features.filled(Feature::EnsMean).into(),
                okta,
            );
            if let Some(mm) = precip(forecast).filter(|_| reads_precip) {
                precip_statistics.add(forecast.valid_time, Some(mm));
                range.highest_precip = range.highest_precip.max(mm);
                if let Some(hours) = forecast.precip_hours {
                    *range.precip_periods.entry(hours.get()).or_default() += 1;
                }
            }
        }
        let own = StationRange {
            usual_precip: precip_statistics.usual(),
            is_inverse: agreement.is_inverse(),
        };
        range.stations.insert(station.clone(), own);
        range
    }

    /// For a model that has no range of its own: the pairs at each hour of the day in UTC.
    pub fn of_hours(pairs: [u32; 24]) -> Self {
        Self { hours: [pairs, [0; 24]], ..Self::default() }
    }

    pub fn merge(&mut self, mut other: Self) {
        let counts = self.hours.iter_mut().flatten().zip(other.hours.iter().flatten());
        counts.for_each(|(count, more)| *count = count.saturating_add(*more));
        for (hours, pairs) in other.precip_periods {
            *self.precip_periods.entry(hours).or_default() += pairs;
        }
        self.highest_precip = self.highest_precip.max(other.highest_precip);
        self.runs += other.runs;
        self.wettest_run = self.wettest_run.max(other.wettest_run);
        self.most_leads = self.most_leads.max(other.most_leads);
        self.stations.extend(std::mem::take(&mut other.stations));
    }

    /// Whether training had hardly any observation near that time of day. Solar time counts too if
    /// most pairs had a position, since stations around the world may all report by day.
    pub fn lacks_time_of_day(&self, time: Time, position: Option<Position>) -> bool {
        let totals =
            self.hours.map(|counts| counts.iter().map(|&count| f64::from(count)).sum::<f64>());
        let lacks = |((counts, total), hour): ((&[u32; 24], f64), Option<usize>)| {
            let Some(hour) = hour.filter(|_| 2.0 * total > totals[0]) else { return false };
            let near = (24 - NEAR_HOURS..=24 + NEAR_HOURS)
                .map(|offset| f64::from(counts[(hour + offset) % 24]));
            near.sum::<f64>() < (LEAST_SHARE * total).clamp(ENOUGH_PAIRS[0], ENOUGH_PAIRS[1])
        };
        self.hours.iter().zip(totals).zip(hours_of_day(time, position)).any(lacks)
    }

    pub fn precip_range(&self) -> [f32; 2] {
        [0.0, self.highest_precip]
    }

    /// `batch` is the precipitation of all runs that came with this one for the station.
    pub fn precip_change(
        &self,
        station: &StationId,
        (run, index): (&[ForecastSummary], usize),
        batch: &PrecipStatistics,
    ) -> Option<PrecipChange> {
        precip(&run[index])?;
        let usual = self.precip_periods.iter().max_by_key(|(_, pairs)| **pairs);
        if let Some((hours, (&usual, _))) = run[index].precip_hours.zip(usual) {
            let (hours, all) = (hours.get(), self.precip_periods.values().sum::<u64>());
            let pairs = self.precip_periods.get(&hours).copied().unwrap_or(0);
            let is_known = pairs as f64 >= LEAST_SHARE_OF_PERIODS * all as f64 || hours == usual;
            return (!is_known).then_some(PrecipChange::Period { hours, usual });
        }
        // Where no period is stated, only the amounts can tell. A dry run is the same over any period.
        let total: f32 = run.iter().filter_map(precip).sum();
        let usual =
            self.stations.get(station).and_then(|own| own.usual_precip).filter(|_| total > 0.0);
        let longer = (run.len() as f32 / f32::from(self.most_leads)).max(1.0);
        let is_wetter = self.runs >= RUNS_OF_A_CLIMATE
            && self.wettest_run > 0.0
            && total > 2.0 * longer * self.wettest_run;
        let ratio = usual.and_then(|usual| batch.departure_from(usual));
        ratio
            .map(|ratio| PrecipChange::Amounts { ratio })
            .or(is_wetter.then_some(PrecipChange::WetterRun))
    }

    /// Whether the station's observations ran against the forecasts.
    pub fn is_inverse(&self, station: &StationId) -> bool {
        self.stations.get(station).is_some_and(|own| own.is_inverse)
    }
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;

    use super::*;
    use crate::domain::new_year;

    fn unseen(range: &TrainingRange, longitude: Option<f64>) -> Vec<i64> {
        let position = longitude.map(|longitude| Position { latitude: 0.0, longitude });
        (0..24)
            .filter(|&hour| {
                range.lacks_time_of_day(new_year(2020) + TimeDelta::hours(hour), position)
            })
            .collect()
    }

    #[test]
    fn an_hour_is_unseen_if_hardly_any_pair_is_within_two_hours() {
        let every = |step: usize| {
            TrainingRange::of_hours(std::array::from_fn(|hour| 100 * u32::from(hour % step == 0)))
        };
        assert_eq!(
            (unseen(&every(3), None), unseen(&every(6), None)),
            (vec![], vec![3, 9, 15, 21])
        );
        let by_day = std::array::from_fn(|hour| if (6..=18).contains(&hour) { 300 } else { 2 });
        assert_eq!(unseen(&TrainingRange::of_hours(by_day), Some(90.0)), [0, 1, 2, 3, 21, 22, 23]);

        let by_day_around_the_world =
            TrainingRange { hours: [[163; 24], by_day], ..TrainingRange::default() };
        assert_eq!(unseen(&by_day_around_the_world, Some(-180.0)), [9, 10, 11, 12, 13, 14, 15]);
        assert_eq!(unseen(&TrainingRange::default(), None), [0; 0]);
    }

    #[test]
    fn another_unit_is_far_outside_and_a_new_record_is_not() {
        let cases = [
            (87.0, [0.0, 1.0]),
            (0.6, [15.0, 100.0]),
            (20.0, [260.0, 310.0]),
            (-9999.0, [0.0, 9.0]),
        ];
        assert!(cases.iter().all(|&(value, range)| is_far_outside(value, range)));
        let cases =
            [(25.0, [0.0, 10.0]), (5.0, [15.0, 100.0]), (-3.0, [2.0, 30.0]), (4.0, [0.0, 0.0])];
        assert!(cases.iter().all(|&(value, range)| !is_far_outside(value, range)));
    }
}
