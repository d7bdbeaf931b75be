//! A station's own instruments, and how their values become the nine ordered classes.

mod measurement;
mod sensor;

pub use measurement::{Measurement, hourly_means};
pub use sensor::SensorScale;
