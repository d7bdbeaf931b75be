//! The okta frequencies of the training window.

use serde::{Deserialize, Serialize};

use super::family::{Coefficient, Fitted, MethodFamily, decode};
use crate::domain::{Feature, OKTAS, Pmf};

pub static FAMILY: MethodFamily = MethodFamily {
    name: "climatology",
    uses_forecast: false,
    omits: &Feature::ALL,
    keeps_tuning: false,
    fit: |set, _| Box::new(Climatology { counts: set.okta_counts() }),
    decode: decode::<Climatology>,
};

#[derive(Serialize, Deserialize)]
struct Climatology {
    counts: [usize; OKTAS],
}

impl Fitted for Climatology {
    fn predict(&self, _: &[f32]) -> Pmf {
        Pmf::normalized(self.counts.map(|count| count as f64))
    }

    fn coefficients(&self, _: &[Feature]) -> Vec<Coefficient> {
        let frequencies = *self.predict(&[]).probabilities();
        let describe = |(okta, value)| Coefficient::new("frequency", Some(okta), value);
        frequencies.into_iter().enumerate().map(describe).collect()
    }
}
