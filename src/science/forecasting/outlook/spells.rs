//! Counts the clear spells in a period's scenarios.

use super::DRAWS;

/// The share of the best window's advantage in log odds that is put down to forecast error.
const SELECTION_BIAS: f64 = 0.25;

pub struct ClearSpells {
    /// By first and last cell, the scenarios that are clear at those and at all between.
    pub throughout: Vec<Vec<u32>>,
    /// By cell, a bit for each scenario that is clear there.
    clear: Vec<Vec<u64>>,
}

fn count(bits: &[u64]) -> u32 {
    bits.iter().map(|word| word.count_ones()).sum()
}

/// Shows `visit` each first and last cell, and the scenarios that are `clear` from one to the other.
fn for_each_stretch(clear: &[Vec<u64>], mut visit: impl FnMut(usize, usize, &[u64])) {
    for first in 0..clear.len() {
        let mut bits = [u64::MAX; DRAWS.div_ceil(64)];
        for (last, at_last) in clear.iter().enumerate().skip(first) {
            bits.iter_mut().zip(at_last).for_each(|(word, own)| *word &= own);
            visit(first, last, &bits);
        }
    }
}

impl ClearSpells {
    pub fn new(clear: Vec<Vec<u64>>) -> Self {
        let mut throughout = vec![vec![0; clear.len()]; clear.len()];
        for_each_stretch(&clear, |first, last, bits| throughout[first][last] = count(bits));
        Self { throughout, clear }
    }

    /// The scenarios with a clear spell of so many hours or more. `lengths` has the hours of each cell.
    pub fn lasting(&self, hours: usize, lengths: &[usize]) -> u32 {
        let mut any = [0; DRAWS.div_ceil(64)];
        for_each_stretch(&self.clear, |first, last, bits| {
            if lengths[first..=last].iter().sum::<usize>() >= hours {
                any.iter_mut().zip(bits).for_each(|(word, more)| *word |= more);
            }
        });
        count(&any)
    }

    /// The chance of a window that was picked as the best. The forecast's errors help a window to be
    /// picked, so its chance is shrunk toward the mean of all windows of its length.
    pub fn chance_of_picked(&self, first: usize, last: usize) -> f64 {
        let (draws, steps) = (DRAWS as f64, last - first);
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
