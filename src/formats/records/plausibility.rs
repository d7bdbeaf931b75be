//! Warns of forecasts that are valid but implausible.

use oktacast_science::domain::Forecast;

/// GFS has the longest single runs, and ECMWF the longest weather ensemble. Each has a day to spare.
const LONGEST_SINGLE_RUN_HOURS: u16 = 17 * 24;
const LONGEST_ENSEMBLE_HOURS: u16 = 47 * 24;

#[derive(Default)]
pub struct Plausibility {
    overlong_lead: Option<u16>,
}

impl Plausibility {
    #[inline]
    pub fn check(&mut self, forecast: &Forecast) {
        let is_single = forecast.has_cloud() && forecast.ensemble.member_slots().is_empty();
        let longest = if is_single { LONGEST_SINGLE_RUN_HOURS } else { LONGEST_ENSEMBLE_HOURS };
        let overlong = Some(forecast.lead.hours()).filter(|&hours| hours > longest);
        self.overlong_lead = self.overlong_lead.max(overlong);
    }

    pub fn warning(&self) -> Option<String> {
        Some(format!(
            "the leads reach {} h, which is longer than any weather model's run of this kind; check the run \
             time. Open-Meteo's historical-forecast API joins many runs and is unfit for training: use \
             its single-runs or previous-runs API",
            self.overlong_lead?
        ))
    }
}
