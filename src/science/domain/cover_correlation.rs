//! Whether observations go with the forecasts at all. Inverted oktas can be learnt as well as right
//! ones, so no score shows that mistake.

use super::{Okta, StationId, Time};

/// How many standard errors the correlation must lie from zero.
const SIGNIFICANCE: f64 = 3.0;
const LEAST_DAYS: u32 = 15;
const MAX_NAMED: usize = 10;

/// Counts the days among times that mostly rise. Values of one day are not independent.
#[derive(Clone, Copy, Debug, Default)]
pub struct DayCount {
    count: u32,
    span: Option<(i64, i64)>,
}

impl DayCount {
    /// A day within those seen so far is taken for seen, which can only make the count too low.
    #[inline]
    pub fn add(&mut self, time: Time) {
        let day = time.timestamp().div_euclid(86_400);
        let (first, last) = self.span.unwrap_or((day + 1, day - 1));
        self.count += u32::from(day < first || last < day);
        self.span = Some((first.min(day), last.max(day)));
    }

    pub fn get(self) -> u32 {
        self.count
    }
}

/// The correlation of forecast and observed cover at one station.
#[derive(Clone, Copy, Debug, Default)]
pub struct CoverCorrelation {
    /// Of 1, x, y, x², y² and xy.
    sums: [f64; 6],
    days: DayCount,
}

impl CoverCorrelation {
    #[inline]
    pub fn add(&mut self, valid_time: Time, forecast_cover: f64, okta: Okta) {
        let (x, y) = (forecast_cover, okta.cover());
        let terms = [1.0, x, y, x * x, y * y, x * y];
        self.sums.iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
        self.days.add(valid_time);
    }

    /// NaN if either is constant.
    pub(crate) fn correlation(&self) -> f64 {
        let [n, x, y, xx, yy, xy] = self.sums;
        let spreads = [n * xx - x * x, n * yy - y * y];
        let varies = spreads.iter().all(|&spread| spread > 1e-9 * n * n);
        if varies { (n * xy - x * y) / (spreads[0] * spreads[1]).sqrt() } else { f64::NAN }
    }

    /// Fisher's z in standard errors, with one sample for each day. NaN if it cannot be judged.
    fn significance(&self) -> f64 {
        let (days, z) = (self.days.get(), self.correlation().clamp(-0.999, 0.999).atanh());
        if days >= LEAST_DAYS { z * f64::from(days - 3).sqrt() } else { f64::NAN }
    }

    pub(crate) fn days(&self) -> u32 {
        self.days.get()
    }

    /// Whether more forecast cloud clearly goes with less observed cloud.
    pub fn is_inverse(&self) -> bool {
        self.significance() < -SIGNIFICANCE
    }

    /// Whether the forecasts clearly have something to do with the observations.
    pub(crate) fn is_clear(&self) -> bool {
        self.significance().abs() > SIGNIFICANCE
    }

    /// Adds another station's.
    pub(crate) fn merge(&mut self, other: &Self) {
        self.sums.iter_mut().zip(other.sums).for_each(|(sum, more)| *sum += more);
        self.days.count += other.days.count;
    }
}

/// The stations whose observations run against the forecasts.
#[derive(Clone, Debug, Default)]
pub struct AnticorrelatedStations {
    ids: Vec<StationId>,
    /// All stations together, for a network with too few days at each.
    together: CoverCorrelation,
}

impl AnticorrelatedStations {
    pub const ADVICE: &str =
        "check that 0 oktas means a clear sky, and that `hres` and the members are cloud cover";

    pub fn add(&mut self, station: &StationId, own: &CoverCorrelation) {
        self.ids.extend(own.is_inverse().then(|| station.clone()));
        self.together.merge(own);
    }

    pub fn warning(&self) -> Option<String> {
        // Stations share their weather, so this takes more evidence.
        let is_inverse_together =
            self.together.days.get() >= 100 && self.together.correlation() < -0.3;
        let named =
            Vec::from_iter(self.ids.iter().take(MAX_NAMED).map(StationId::as_str)).join("`, `");
        let at = match self.ids.len() {
            0 => is_inverse_together.then(String::new)?,
            1..=MAX_NAMED => format!(" at `{named}`"),
            all => format!(" at `{named}` and {} more stations", all - MAX_NAMED),
        };
        Some(format!(
            "the observations run against the forecasts{at}: the more cloud is forecast, the less is observed, so any skill is spurious; {}",
            Self::ADVICE
        ))
    }
}

#[cfg(test)]
mod tests {
    use chrono::TimeDelta;
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::domain::new_year;

    /// How many of 1,000 stations are flagged. `share` of their forecasts are inverted, and the rest random.
    fn flagged(days: i64, share: f64) -> usize {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
        let mut station = || {
            let mut agreement = CoverCorrelation::default();
            for time in (0..days).map(|day| new_year(2020) + TimeDelta::days(day)) {
                let okta = Okta::new(random.random_range(0..9)).unwrap();
                let cover =
                    if random.random_bool(share) { 1.0 - okta.cover() } else { random.random() };
                // The leads of one day say the same.
                (0..8).for_each(|_| agreement.add(time, cover, okta));
            }
            agreement.is_inverse()
        };
        (0..1000).filter(|_| station()).count()
    }

    #[test]
    fn it_flags_inverted_oktas_and_hardly_any_that_are_only_unrelated() {
        assert!(flagged(30, 0.0) <= 5 && flagged(400, 0.0) <= 5);
        assert!(flagged(60, 0.7) >= 980 && flagged(1000, 0.2) >= 980);
        assert_eq!(flagged(14, 1.0), 0);
    }
}
