//! A station's own instruments, and how their values become the nine ordered classes.

mod clear_sky;
mod faults;
mod measurement;
mod sensor;
mod spread;
mod sunlight;
#[cfg(test)]
mod tests;
mod truth;

pub use faults::InstrumentLog;
pub use measurement::{Measurement, hourly_means};
pub use sensor::SensorScale;
pub use sunlight::{SunlightRecord, SunlightScale};
pub use truth::{Instrument, Truth, TruthSettings};
