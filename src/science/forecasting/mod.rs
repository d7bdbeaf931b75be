//! From forecasts and models to okta probabilities.

mod forecaster;
mod note;
mod outlook;
mod prediction;

pub use forecaster::{Answer, Forecaster, Uncalibrated};
pub use note::Note;
pub use outlook::{
    IssuedLead, Lead, Outcome, OutlookSettings, PastPeriod, Period, PeriodKind, Place,
    SunlightTotal, TrackRecord, Twilight,
};
pub use prediction::{OktaRange, Prediction, Quantiles};
