//! A Gaussian copula over a run's leads, whose correlation falls with the time between them.
//!
//! It is fitted so that the sky changes between clear and not clear as often as it was seen to. A fit
//! to all nine oktas would take the flicker among cloudy ones for change, and cut clear spells short.

use std::{
    collections::BTreeMap,
    f64::consts::{FRAC_PI_2, PI},
};

use serde::{Deserialize, Serialize};

use super::normal;
use crate::{
    domain::{LeadTime, Okta, Pmf},
    forecasting::OktaRange,
    methods::kernels::vectorized,
};

/// The leads at which a band begins. Errors last longer at long leads, where the run knows little.
const BANDS: [u16; 3] = [0, 48, 120];
const QUICK_HOURS: [f64; 7] = [1.5, 2.0, 3.0, 4.5, 6.0, 9.0, 12.0];
const SLOW_HOURS: [f64; 3] = [24.0, 48.0, 96.0];
/// Each lead is paired with so many before it.
const REACH: usize = 12;
const STEPS: usize = 50;
/// A band needs so many pairs in which the sky would change if the leads were independent.
const MIN_CHANGES: f64 = 30.0;
/// The steps in which correlations from 0 to 1 are tabulated, evenly in their arcsine.
const ANGLES: usize = 12;

/// A lead's error is the sum of a part that is soon forgotten, one that lasts, and one of its own.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Dependence {
    memory_hours: [f64; 2],
    /// By band, the shares of the variance that those two parts have.
    shares: [[f64; 2]; BANDS.len()],
    /// The share of scenarios that follow a member's ranks.
    pub member_share: f64,
}

/// By band and lag.
#[derive(Default)]
pub struct LagSums([BTreeMap<u16, Changes>; BANDS.len()]);

/// Among some pairs of leads, those of which one is clear and the other is not.
#[derive(Clone, Copy, Default)]
struct Changes {
    observed: f64,
    /// At each tabulated correlation.
    expected: [f64; ANGLES + 1],
}

impl Changes {
    fn expected_at(&self, correlation: f64) -> f64 {
        let place = libm::asin(correlation.min(1.0)) / FRAC_PI_2 * ANGLES as f64;
        let below = (place as usize).min(ANGLES - 1);
        self.expected[below]
            + (place - below as f64) * (self.expected[below + 1] - self.expected[below])
    }
}

fn band(lead: LeadTime) -> usize {
    BANDS.partition_point(|&first| first <= lead.hours()) - 1
}

impl LagSums {
    /// Takes a run's observed leads, rising.
    pub fn add(&mut self, leads: impl Iterator<Item = (LeadTime, Pmf, Okta)>, weight: f64) {
        let leads = Vec::from_iter(leads.map(|(lead, pmf, okta)| {
            let chance = OktaRange::CLEAR.probability(&pmf);
            (lead, chance, normal::quantile(chance), OktaRange::CLEAR.contains(okta))
        }));
        let step = FRAC_PI_2 / ANGLES as f64;
        let sines: [f64; ANGLES] = std::array::from_fn(|at| libm::sin((at as f64 + 0.5) * step));
        for (index, &(lead, p, a, is_clear)) in leads.iter().enumerate() {
            for &(earlier, q, b, was_clear) in leads[..index].iter().rev().take(REACH) {
                let sums = self.0[band(earlier)].entry(lead.hours() - earlier.hours()).or_default();
                sums.observed += weight * f64::from(is_clear != was_clear);
                // The chance that both are clear grows by the bivariate normal density (Plackett, 1954).
                let mut chance = p + q - 2.0 * p * q;
                sums.expected[0] += weight * chance;
                for (expected, r) in sums.expected[1..].iter_mut().zip(sines) {
                    chance -= step / PI
                        * libm::exp((2.0 * r * a * b - a * a - b * b) / (2.0 * (1.0 - r * r)));
                    *expected += weight * chance;
                }
            }
        }
    }

    /// By weighted least squares. `None` if the runs have too few pairs of leads.
    pub fn fit(&self) -> Option<Dependence> {
        let is_known = |lags: &BTreeMap<u16, Changes>| {
            lags.values().map(|sums| sums.expected[0]).sum::<f64>() >= MIN_CHANGES
        };
        let known = Vec::from_iter((0..BANDS.len()).filter(|&band| is_known(&self.0[band])));
        let nearest = |band: usize| known.iter().copied().min_by_key(|own| own.abs_diff(band));
        let candidates = QUICK_HOURS
            .into_iter()
            .flat_map(|quick| SLOW_HOURS.map(|slow| [quick, slow]))
            .map(|memory_hours| {
                let fits = self.0.each_ref().map(|lags| best_shares(lags, memory_hours));
                let shares = [nearest(0)?, nearest(1)?, nearest(2)?].map(|band| fits[band].1);
                Some((
                    known.iter().map(|&band| fits[band].0).sum::<f64>(),
                    Dependence { memory_hours, shares, member_share: 0.0 },
                ))
            });
        candidates.flatten().min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, dependence)| dependence)
    }
}

/// The loss, and the shares that give it.
fn best_shares(lags: &BTreeMap<u16, Changes>, memory_hours: [f64; 2]) -> (f64, [f64; 2]) {
    let kept =
        Vec::from_iter(lags.iter().map(|(&lag, sums)| {
            (memory_hours.map(|hours| libm::exp(-f64::from(lag) / hours)), sums)
        }));
    // Only hourly leads can show a part that is gone within the hour.
    let least = if lags.contains_key(&1) { STEPS / 2 } else { STEPS };
    let grid = (least..=STEPS).flat_map(|both| {
        (0..=both).map(move |slow| [both - slow, slow].map(|steps| steps as f64 / STEPS as f64))
    });
    let loss = |[quick, slow]: [f64; 2]| {
        let each = kept.iter().map(|(kept, sums)| {
            (sums.expected_at(quick * kept[0] + slow * kept[1]) - sums.observed).powi(2)
                / (sums.observed + 1.0)
        });
        each.sum::<f64>()
    };
    grid.map(|shares| (loss(shares), shares)).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
}

/// The copula at some leads: for each part, what it keeps of the lead before and how much it counts.
pub struct Chain(Vec<[Link; 3]>);

#[derive(Clone, Copy)]
struct Link {
    kept: f64,
    fresh: f64,
    loading: f64,
}

impl Dependence {
    #[cfg(test)]
    pub const EXAMPLE: Self =
        Self { memory_hours: [6.0, 48.0], shares: [[0.5, 0.2]; 3], member_share: 0.0 };

    pub fn following_members(self, member_share: f64) -> Self {
        Self { member_share, ..self }
    }

    pub(super) fn chain(&self, leads: impl Iterator<Item = LeadTime>) -> Chain {
        let mut previous = f64::NEG_INFINITY;
        Chain(Vec::from_iter(leads.map(|lead| {
            let lag =
                f64::from(lead.hours()) - std::mem::replace(&mut previous, lead.hours().into());
            let ([quick, slow], kept) =
                (self.shares[band(lead)], self.memory_hours.map(|hours| libm::exp(-lag / hours)));
            let link = |(kept, share): (f64, f64)| Link {
                kept,
                fresh: (1.0 - kept * kept).sqrt(),
                loading: share.max(0.0).sqrt(),
            };
            [(kept[0], quick), (kept[1], slow), (0.0, 1.0 - quick - slow)].map(link)
        })))
    }
}

impl Chain {
    /// The normal numbers that one lead takes.
    pub const PARTS: usize = 3;

    /// For each lead of one scenario, a level that is uniform on 0 to 1. `normals` are by lead and part.
    pub fn levels(&self, normals: &[f64], levels: &mut [f64]) {
        let mut parts = [0.0; Self::PARTS];
        for ((links, normals), level) in self.0.iter().zip(normals.chunks(Self::PARTS)).zip(levels)
        {
            let terms = links
                .iter()
                .zip(&mut parts)
                .zip(normals)
                .map(|((link, part), &normal)| link.step(part, normal));
            *level = normal::cumulative(terms.sum());
        }
    }

    /// Shows `visit` each lead's normal scores in many scenarios. `normals` are by lead, part and scenario.
    pub fn scores(&self, normals: &[f64], count: usize, mut visit: impl FnMut(usize, &[f64])) {
        let [mut quick, mut slow, mut scores] = [(); 3].map(|()| vec![0.0; count]);
        for (lead, (&links, normals)) in
            self.0.iter().zip(normals.chunks(Self::PARTS * count)).enumerate()
        {
            vectorized(
                #[inline(always)]
                || {
                    let (quick, slow, scores) =
                        (&mut quick[..count], &mut slow[..count], &mut scores[..count]);
                    let (first, second, third) = (
                        &normals[..count],
                        &normals[count..][..count],
                        &normals[2 * count..][..count],
                    );
                    for at in 0..count {
                        // The third part keeps nothing of the lead before.
                        scores[at] = links[0].step(&mut quick[at], first[at])
                            + links[1].step(&mut slow[at], second[at])
                            + links[2].step(&mut 0.0, third[at]);
                    }
                },
            );
            visit(lead, &scores);
        }
    }
}

impl Link {
    /// Moves a `part` on to this lead, and gives what it adds to the normal score.
    #[inline(always)]
    fn step(self, part: &mut f64, normal: f64) -> f64 {
        *part = self.kept * *part + self.fresh * normal;
        self.loading * *part
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    #[test]
    fn the_fit_finds_the_correlations_that_made_the_oktas() {
        let truth = Dependence::EXAMPLE;
        let leads = || (1..=24).flat_map(LeadTime::from_hours);
        let pmf = Pmf::normalized([3.0, 1.0, 1.0, 0.5, 0.5, 0.5, 1.0, 2.0, 3.0]);
        let (mut sums, mut levels, mut generator) =
            (LagSums::default(), [0.0; 24], rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1));
        assert!(sums.fit().is_none());
        for _ in 0..4000 {
            let normals: [f64; 72] = std::array::from_fn(|_| generator.sample(StandardNormal));
            truth.chain(leads()).levels(&normals, &mut levels);
            sums.add(
                leads().zip(levels).map(|(lead, level)| (lead, pmf, pmf.quantile(level))),
                1.0,
            );
        }
        let correlation = |of: Dependence, lag: f64| {
            (0..2)
                .map(|part| of.shares[0][part] * (-lag / of.memory_hours[part]).exp())
                .sum::<f64>()
        };
        for lag in [1.0, 3.0, 9.0] {
            approx::assert_abs_diff_eq!(
                correlation(sums.fit().unwrap(), lag),
                correlation(truth, lag),
                epsilon = 0.03
            );
        }
    }
}
