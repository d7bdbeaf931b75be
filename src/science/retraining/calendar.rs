use chrono::{Datelike, TimeDelta};

use crate::domain::{Time, midnight, new_year};

/// The times at which a training window may end today. It stays the same all day.
#[derive(Clone, Copy, Debug)]
pub struct WindowEnds {
    /// The end of the yearly models' window.
    pub year: Time,
    /// Observations from before this should all be in.
    pub settled: Time,
    pub today: Time,
    pub tomorrow: Time,
}

impl WindowEnds {
    pub fn new(now: Time, retrain_after_days: u8) -> Self {
        let today = midnight(now);
        let settled = today - TimeDelta::days(retrain_after_days.into());
        Self {
            year: new_year(settled.year()),
            settled,
            today,
            tomorrow: today + TimeDelta::days(1),
        }
    }

    /// When the next yearly models are trained.
    pub fn next_yearly_training(&self) -> Time {
        new_year(self.year.year() + 1) + (self.today - self.settled)
    }
}
