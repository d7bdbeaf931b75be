//! A Gaussian copula over a run's leads, whose correlation falls with the time between them.

use std::collections::BTreeMap;

use rand::{Rng, RngExt};
use rand_distr::StandardNormal;
use serde::{Deserialize, Serialize};

use super::normal;
use crate::domain::{LeadTime, Okta, Pmf};

/// The leads at which a band begins. Errors last longer at long leads, where the run knows little.
const BANDS: [u16; 3] = [0, 48, 120];
const QUICK_HOURS: [f64; 4] = [1.5, 3.0, 6.0, 12.0];
const SLOW_HOURS: [f64; 3] = [24.0, 48.0, 96.0];
/// Each lead is paired with so many before it.
const REACH: usize = 12;
const STEPS: usize = 50;
const MIN_PAIRS: f64 = 100.0;

/// A lead's error is the sum of a part that is soon forgotten, one that lasts, and one of its own.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Dependence {
    memory_hours: [f64; 2],
    /// By band, the shares of the variance that those two parts have.
    shares: [[f64; 2]; BANDS.len()],
    /// The share of scenarios that follow a member's ranks.
    pub member_share: f64,
}

/// By band and lag: the sum of the products of normal scores, and the part of it that a correlation of 1 would explain.
#[derive(Default)]
pub struct LagSums([BTreeMap<u16, [f64; 2]>; BANDS.len()]);

fn band(lead: LeadTime) -> usize {
    BANDS.partition_point(|&first| first <= lead.hours()) - 1
}

impl LagSums {
    /// Takes a run's observed leads, rising.
    pub fn add(&mut self, leads: impl Iterator<Item = (LeadTime, Pmf, Okta)>, weight: f64) {
        // An okta hides where in its slice the variable was, which weakens every product by the scores' variance.
        let scored = Vec::from_iter(leads.map(|(lead, pmf, okta)| {
            let scores = normal::scores(&pmf);
            (
                lead,
                scores[okta.index()],
                scores
                    .iter()
                    .zip(pmf.probabilities())
                    .map(|(score, p)| p * score * score)
                    .sum::<f64>(),
            )
        }));
        for (index, &(lead, score, variance)) in scored.iter().enumerate() {
            for &(earlier, other, other_variance) in scored[..index].iter().rev().take(REACH) {
                let [products, most] =
                    self.0[band(earlier)].entry(lead.hours() - earlier.hours()).or_default();
                (*products, *most) = (
                    *products + weight * score * other,
                    *most + weight * variance * other_variance,
                );
            }
        }
    }

    /// By weighted least squares. `None` if the runs have too few pairs of leads.
    pub fn fit(&self) -> Option<Dependence> {
        let is_known = |lags: &BTreeMap<u16, [f64; 2]>| {
            lags.values().map(|[_, most]| most).sum::<f64>() >= MIN_PAIRS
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
fn best_shares(lags: &BTreeMap<u16, [f64; 2]>, memory_hours: [f64; 2]) -> (f64, [f64; 2]) {
    // The loss is quadratic, so five sums stand for all lags.
    let terms = lags.iter().fold([0.0; 5], |sums, (&lag, [products, most])| {
        let [quick, slow] = memory_hours.map(|hours| libm::exp(-f64::from(lag) / hours));
        let more = [
            most * quick * quick,
            most * slow * slow,
            2.0 * most * quick * slow,
            -2.0 * products * quick,
            -2.0 * products * slow,
        ];
        std::array::from_fn(|at| sums[at] + more[at])
    });
    let grid = (0..=STEPS).flat_map(|quick| {
        (0..=STEPS - quick).map(move |slow| [quick, slow].map(|steps| steps as f64 / STEPS as f64))
    });
    let loss = |[a, b]: [f64; 2]| {
        terms.iter().zip([a * a, b * b, a * b, a, b]).map(|(sum, factor)| sum * factor).sum::<f64>()
    };
    grid.map(|shares| (loss(shares), shares)).min_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default()
}

/// The copula at some leads: for each part, what it keeps of the lead before and how much it counts.
pub struct Chain(Vec<[Link; 3]>);

struct Link {
    kept: f64,
    fresh: f64,
    loading: f64,
}

impl Dependence {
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
    /// For each lead, a level that is uniform on 0 to 1.
    pub fn draw(&self, generator: &mut impl Rng, levels: &mut [f64]) {
        let mut parts = [0.0; 3];
        for (links, level) in self.0.iter().zip(levels) {
            let terms = parts.iter_mut().zip(links).map(|(part, link)| {
                *part = link.kept * *part + link.fresh * generator.sample::<f64, _>(StandardNormal);
                link.loading * *part
            });
            *level = normal::cumulative(terms.sum());
        }
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;

    use super::*;

    #[test]
    fn the_fit_finds_the_correlations_that_made_the_oktas() {
        let truth =
            Dependence { memory_hours: [6.0, 48.0], shares: [[0.5, 0.2]; 3], member_share: 0.0 };
        let leads = || (1..=8).flat_map(|step| LeadTime::from_hours(3 * step));
        let pmf = Pmf::normalized([3.0, 1.0, 1.0, 0.5, 0.5, 0.5, 1.0, 2.0, 3.0]);
        let (mut sums, mut levels, mut generator) =
            (LagSums::default(), [0.0; 8], rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1));
        assert!(sums.fit().is_none());
        for _ in 0..4000 {
            truth.chain(leads()).draw(&mut generator, &mut levels);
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
        for lag in [3.0, 9.0, 21.0] {
            approx::assert_abs_diff_eq!(
                correlation(sums.fit().unwrap(), lag),
                correlation(truth, lag),
                epsilon = 0.03
            );
        }
    }
}
