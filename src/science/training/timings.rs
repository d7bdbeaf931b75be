use std::{
    collections::BTreeMap,
    sync::{Mutex, PoisonError},
    time::Instant,
};

use serde::Serialize;

/// Seconds spent, and models fitted, by method. Exact on one thread; `total` on any number.
#[derive(Default, Serialize)]
pub struct Timings(Mutex<BTreeMap<String, Timing>>);

#[derive(Default, Serialize)]
struct Timing {
    models: usize,
    seconds: f64,
}

impl Timings {
    pub(crate) fn add(&self, what: &str, models: usize, since: Instant) {
        let mut all = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        let timing = all.entry(what.into()).or_default();
        timing.models += models;
        timing.seconds += since.elapsed().as_secs_f64();
    }
}
