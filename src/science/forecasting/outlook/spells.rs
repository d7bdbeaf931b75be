//! Counts the clear spells in a period's scenarios.

use crate::{forecasting::OktaRange, methods::temporal::ScenarioSampler};

/// The share of the best window's advantage in log odds that is put down to forecast error.
const SELECTION_BIAS: f64 = 0.25;

pub struct ClearSpells {
    /// By first and last cell, the scenarios that are clear at those and at all between.
    pub throughout: Vec<Vec<u32>>,
    /// By length in hours, the scenarios whose longest clear spell has that length.
    pub longest: Vec<u32>,
}

impl ClearSpells {
    /// `hours` has the length of each cell.
    pub fn count(
        sampler: &ScenarioSampler,
        draws: usize,
        clear: OktaRange,
        hours: &[usize],
    ) -> Self {
        let mut throughout = vec![vec![0; hours.len()]; hours.len()];
        let mut longest = vec![0; hours.iter().sum::<usize>() + 1];
        sampler.draw(draws, 0, &mut |oktas| {
            let (mut first, mut length, mut most) = (0, 0, 0);
            for (last, &okta) in oktas.iter().enumerate() {
                if clear.contains(okta) {
                    throughout[first][last] += 1;
                    length += hours[last];
                    most = most.max(length);
                } else {
                    (first, length) = (last + 1, 0);
                }
            }
            longest[most] += 1;
        });
        // So far a spell counts only from where it begins, and it is also clear from any later cell.
        for first in 1..hours.len() {
            let (earlier, own) = throughout.split_at_mut(first);
            let from_earlier = &earlier[first - 1][first..];
            own[0][first..].iter_mut().zip(from_earlier).for_each(|(count, more)| *count += more);
        }
        Self { throughout, longest }
    }

    /// The chance of a window that was picked as the best. The forecast's errors help a window to be
    /// picked, so its chance is shrunk toward the mean of all windows of its length.
    pub fn chance_of_picked(&self, first: usize, last: usize) -> f64 {
        let (draws, steps) = (f64::from(self.longest.iter().sum::<u32>()), last - first);
        let chance = |first: usize| f64::from(self.throughout[first][first + steps]) / draws;
        let windows = self.throughout.len() - steps;
        let (own, mean) = (chance(first), (0..windows).map(chance).sum::<f64>() / windows as f64);
        let weigh = |own: f64, mean: f64| {
            libm::pow(own, 1.0 - SELECTION_BIAS) * libm::pow(mean, SELECTION_BIAS)
        };
        let (clear, cloudy) = (weigh(own, mean), weigh(1.0 - own, 1.0 - mean));
        clear / (clear + cloudy)
    }
}
