//! How much falls when it rains. That differs little between seasons, and much between units and
//! periods of summing.

use super::{Time, cover_correlation::DayCount};

/// The wet days that it takes to judge a batch, and to know what is usual.
const LEAST_DAYS: u32 = 15;
const DAYS_OF_A_CLIMATE: u32 = 60;

#[derive(Clone, Copy, Debug, Default)]
pub struct PrecipStatistics {
    sum: f64,
    count: u64,
    days: DayCount,
}

impl PrecipStatistics {
    #[inline]
    pub fn add(&mut self, valid_time: Time, precip: Option<f32>) {
        if let Some(mm) = precip.filter(|&mm| mm > 0.0) {
            (self.sum, self.count) = (self.sum + f64::from(mm), self.count + 1);
            self.days.add(valid_time);
        }
    }

    pub fn can_be_judged(&self) -> bool {
        self.days.get() >= LEAST_DAYS
    }

    /// The mean of the wet forecasts, if there are enough to say what is usual.
    pub fn usual(&self) -> Option<f32> {
        (self.days.get() >= DAYS_OF_A_CLIMATE).then(|| (self.sum / self.count as f64) as f32)
    }

    /// The mean's ratio to the `usual` one, if the weather cannot explain it. A short spell may be
    /// further off than a long one.
    pub fn departure_from(&self, usual: f32) -> Option<f64> {
        let ratio = self.sum / self.count as f64 / f64::from(usual);
        let limit = 2.0 + 90.0 / f64::from(self.days.get());
        (self.can_be_judged() && (ratio > limit || ratio < 1.0 / (2.0 * limit))).then_some(ratio)
    }
}

impl FromIterator<(Time, Option<f32>)> for PrecipStatistics {
    fn from_iter<I: IntoIterator<Item = (Time, Option<f32>)>>(values: I) -> Self {
        let mut precip_statistics = Self::default();
        values.into_iter().for_each(|(time, precip)| precip_statistics.add(time, precip));
        precip_statistics
    }
}
