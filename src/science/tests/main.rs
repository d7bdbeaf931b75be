//! Tests of whole trainings and backtests. They link the optimized library, where unit tests would compile it again.

#[expect(dead_code, reason = "the unit tests use the rest")]
#[path = "../testing.rs"]
mod testing;
mod training;
mod verification;

use oktacast_science::{domain, forecasting, methods, simulation};

use self::domain::{Forecast, SkyReport};

impl testing::Simulated {
    fn edited(mut self, mut edit: impl FnMut(&mut Forecast, &mut Option<SkyReport>)) -> Self {
        let pairs = self.stations.values_mut().flat_map(|(_, pairs)| pairs);
        pairs.for_each(|(forecast, report)| edit(forecast, report));
        self
    }
}
