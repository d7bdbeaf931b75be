//! The histogram of the probability integral transform, and sharpness.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::SplitMix64;

use super::{cases::Case, report::MeanScores};
use crate::domain::{Okta, Pmf, StationId};

pub const PIT_BINS: usize = 10;

#[derive(Clone, Default)]
pub struct Calibration {
    pit: [u64; PIT_BINS],
    standard_deviations: f64,
}

/// The draw that places a case within its okta's step. It depends on the case alone, so every
/// method gets the same one, in whatever order cases come.
pub fn uniform_for(station: &StationId, case: &Case) -> f64 {
    let key = [case.init_time.timestamp() as u64, case.lead.hours().into()];
    let parts = station.as_str().bytes().map(u64::from).chain(key);
    let seed = parts
        .fold(0xcbf2_9ce4_8422_2325, |seed: u64, part| (seed ^ part).wrapping_mul(0x100_0000_01b3));
    SplitMix64::seed_from_u64(seed).random()
}

impl Calibration {
    pub fn add(&mut self, pmf: &Pmf, observed: Okta, uniform: f64) {
        self.pit[((pmf.pit(observed, uniform) * PIT_BINS as f64) as usize).min(PIT_BINS - 1)] += 1;
        self.standard_deviations += pmf.cover_variance().sqrt();
    }

    pub fn merge(&mut self, other: &Self) {
        self.pit.iter_mut().zip(other.pit).for_each(|(count, more)| *count += more);
        self.standard_deviations += other.standard_deviations;
    }

    pub fn attach_to(&self, scores: MeanScores) -> MeanScores {
        MeanScores {
            pit: self.pit.to_vec(),
            sharpness: Some(self.standard_deviations / scores.cases as f64),
            ..scores
        }
    }
}
