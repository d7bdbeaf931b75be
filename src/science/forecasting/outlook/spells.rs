//! Counts the clear spells in a period's scenarios.

use crate::{forecasting::OktaRange, methods::temporal::ScenarioSampler};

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
}
