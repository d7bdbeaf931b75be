//! A station's own instruments, and how their values become the nine ordered classes.

mod clear_sky;
mod measurement;
mod sensor;
mod spread;
mod sunlight;
mod truth;

pub use measurement::{Measurement, hourly_means};
pub use sensor::SensorScale;
pub use sunlight::{SunlightRecord, SunlightScale};
pub use truth::{Instrument, Truth, TruthSettings};
