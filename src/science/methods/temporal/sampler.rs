//! Scenarios: trajectories of cloud cover in which each lead keeps its calibrated distribution.

use std::ops::RangeInclusive;

use super::{
    Dependence,
    dependence::Chain,
    draws::{DrawPlan, Draws},
    normal,
};
use crate::{
    domain::{Ensemble, LeadTime, Okta, Pmf},
    methods::kernels::intervals::bits_within,
};

/// The variogram score pairs each lead with so many before it.
const VARIOGRAM_REACH: usize = 4;

/// The leads of one run, ready to draw from.
///
/// A scenario that follows a member draws, at each lead, within that member's share of the ranks.
/// The learnt dependence decides where in that share, and alone makes the other scenarios.
pub struct ScenarioSampler {
    pmfs: Vec<Pmf>,
    /// By member and lead.
    ranks: Vec<Vec<(f64, f64)>>,
    /// With the share of scenarios that follow a member. Without it all do, and draw at random within their ranks.
    learnt: Option<(Chain, f64)>,
}

impl ScenarioSampler {
    /// `leads` rise.
    pub fn new(leads: &[(LeadTime, &Ensemble, Pmf)], dependence: Option<Dependence>) -> Self {
        let covers: Vec<Vec<f32>> =
            leads.iter().map(|(_, ensemble, _)| by_member(ensemble)).collect();
        let sorted: Vec<Vec<f32>> =
            leads.iter().map(|(_, ensemble, _)| in_order(ensemble)).collect();
        let longest = covers.iter().map(Vec::len).max().unwrap_or(0);
        let own = |member: usize| {
            covers.iter().map(move |lead| lead.get(member).copied().filter(|c| !c.is_nan()))
        };
        let present = (0..longest).filter(|&member| own(member).any(|cover| cover.is_some()));
        let ranks = present.map(|member| {
            own(member).zip(&sorted).map(|(cover, all)| rank_span(all, cover)).collect()
        });
        let learnt = dependence.map(|learnt| {
            (learnt.chain(leads.iter().map(|&(lead, ..)| lead)), learnt.member_share)
        });
        Self { ranks: ranks.collect(), pmfs: leads.iter().map(|&(.., pmf)| pmf).collect(), learnt }
    }

    /// Leads that have nothing to do with each other.
    pub fn independent(pmfs: Vec<Pmf>) -> Self {
        Self { ranks: vec![vec![(0.0, 1.0); pmfs.len()]], pmfs, learnt: None }
    }

    /// Shows `visit` each of `count` scenarios, as an okta for every lead.
    pub fn draw(&self, count: usize, seed: u64, visit: &mut dyn FnMut(&[Okta])) {
        let mut scenario = Vec::new();
        self.draw_levels(count, seed, &mut |levels| {
            scenario.clear();
            scenario.extend(self.pmfs.iter().zip(levels).map(|(pmf, &level)| pmf.quantile(level)));
            visit(&scenario);
        });
    }

    /// The same as the level of each lead's quantile, from 0 for the clearest to 1.
    pub fn draw_levels(&self, count: usize, seed: u64, visit: &mut dyn FnMut(&[f64])) {
        let mut levels = vec![0.0; self.pmfs.len()];
        self.plan(count, seed).for_each(|numbers, member| {
            match &self.learnt {
                Some((chain, _)) => chain.levels(numbers, &mut levels),
                None => levels.copy_from_slice(numbers),
            }
            for (level, (low, high)) in
                levels.iter_mut().zip(member.map_or(&[][..], |own| &self.ranks[own]))
            {
                *level = low + (high - low) * *level;
            }
            visit(&levels);
        });
    }

    /// For each lead, a bit for each scenario of [`Self::draw`] that is set if its okta is among `oktas`.
    /// It compares the drawn numbers with the edges of those oktas, and so works out no okta.
    pub fn within(&self, oktas: RangeInclusive<Okta>, count: usize, seed: u64) -> Vec<Vec<u64>> {
        let (draws, mut bits) = (Draws::of(self.plan(count, seed)), Vec::new());
        let mut compare = |lead: usize, numbers: &[f64]| {
            let levels = self.pmfs[lead].levels_of(&oktas);
            let spans = [(0.0, 1.0)].into_iter().chain(self.ranks.iter().map(|ranks| ranks[lead]));
            let edges = Vec::from_iter(spans.map(|(low, high)| {
                levels.map(|level| self.number_at((level - low) / (high - low)))
            }));
            // Without members to tell apart, the comparisons need no lookup.
            if edges.iter().all(|own| *own == edges[0]) {
                return bits.push(bits_within(numbers, edges[0]));
            }
            let word = |(numbers, followed): (&[f64], &[u32])| {
                numbers.iter().zip(followed).rfold(0, |word, (&number, &member)| {
                    let [below, top] = edges[member as usize];
                    word << 1 | u64::from((below < number) & (number <= top))
                })
            };
            bits.push(numbers.chunks(64).zip(draws.followed.chunks(64)).map(word).collect());
        };
        match &self.learnt {
            Some((chain, _)) => chain.scores(&draws.numbers, count, compare),
            None => {
                draws.numbers.chunks(count).enumerate().for_each(|(lead, own)| compare(lead, own))
            }
        }
        bits
    }

    /// The drawn number that gives this level.
    fn number_at(&self, level: f64) -> f64 {
        match level {
            ..=0.0 => f64::NEG_INFINITY,
            1.0.. => f64::INFINITY,
            _ if self.learnt.is_some() => normal::quantile(level),
            _ => level,
        }
    }

    fn plan(&self, count: usize, seed: u64) -> DrawPlan {
        let member_share = self.learnt.as_ref().map(|&(_, share)| share);
        DrawPlan { leads: self.pmfs.len(), members: self.ranks.len(), member_share, count, seed }
    }

    /// The oktas of `count` scenarios, one scenario after another.
    pub fn scenarios(&self, count: usize, seed: u64) -> Vec<Okta> {
        let mut all = Vec::with_capacity(count * self.pmfs.len());
        self.draw(count, seed, &mut |scenario| all.extend(scenario));
        all
    }

    /// The shares of `draws` scenarios that are `wanted` at all leads, and at any.
    pub fn chances(&self, wanted: &dyn Fn(Okta) -> bool, draws: usize, seed: u64) -> [f64; 2] {
        let (mut all, mut any) = (0, 0);
        self.draw(draws, seed, &mut |scenario| {
            let within = scenario.iter().filter(|&&okta| wanted(okta)).count();
            (all, any) =
                (all + usize::from(within == scenario.len()), any + usize::from(within > 0));
        });
        [all, any].map(|count| count as f64 / draws as f64)
    }
}

/// For each pair of nearby leads, the mean root of their difference in cover: the variogram of order one half.
pub struct Variogram(pub Vec<f64>);

impl Variogram {
    /// `scenarios` stand one after another, and what was observed is a single one.
    pub fn of(scenarios: &[Okta], leads: usize) -> Self {
        let roots =
            Vec::from_iter(Okta::all().map(|a| {
                Vec::from_iter(Okta::all().map(|b| (a.cover() - b.cover()).abs().sqrt()))
            }));
        let pairs = (0..leads).flat_map(|later| {
            (later.saturating_sub(VARIOGRAM_REACH)..later).map(move |earlier| (earlier, later))
        });
        let mean = |(earlier, later): (usize, usize)| {
            let each = scenarios
                .chunks(leads)
                .map(|oktas| roots[oktas[earlier].index()][oktas[later].index()]);
            each.sum::<f64>() / (scenarios.len() / leads) as f64
        };
        Self(pairs.map(mean).collect())
    }
}

fn by_member(ensemble: &Ensemble) -> Vec<f32> {
    let runs = [ensemble.hres(), ensemble.ctrl()].map(|cover| cover.unwrap_or(f32::NAN));
    [&runs, ensemble.member_slots()].concat()
}

fn in_order(ensemble: &Ensemble) -> Vec<f32> {
    let mut covers: Vec<f32> = ensemble.values().collect();
    covers.sort_by(f32::total_cmp);
    covers
}

/// The share of `sorted` covers below `own`, and of those not above it. A missing member spans all.
fn rank_span(sorted: &[f32], own: Option<f32>) -> (f64, f64) {
    let Some(own) = own else { return (0.0, 1.0) };
    let share = |count: usize| count as f64 / sorted.len() as f64;
    (
        share(sorted.partition_point(|&cover| cover < own)),
        share(sorted.partition_point(|&cover| cover <= own)),
    )
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;
    use rand::{RngExt, SeedableRng};
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::methods::temporal::LagSums;

    /// The share of scenarios that are clear at both of two leads, each clear with chance one half.
    fn clear_at_both(first: &[f32], second: &[f32], member_share: Option<f64>) -> f64 {
        let halves = Pmf::normalized([1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]);
        let [first, second] =
            [first, second].map(|members| Ensemble::new(None, None, members.to_vec()).unwrap());
        let [early, late] = [3, 6].map(|hours| LeadTime::from_hours(hours).unwrap());
        // A sky that never changes.
        let mut sums = LagSums::default();
        [Okta::CLEAR, Okta::OVERCAST].repeat(200).into_iter().for_each(|okta| {
            sums.add([early, late].into_iter().map(|lead| (lead, halves, okta)), 1.0)
        });
        let dependence =
            member_share.zip(sums.fit()).map(|(share, learnt)| learnt.following_members(share));

        let leads = [(early, &first, halves), (late, &second, halves)];
        let drawn = ScenarioSampler::new(&leads, dependence).scenarios(4000, 7);
        assert_eq!(drawn, ScenarioSampler::new(&leads, dependence).scenarios(4000, 7));
        let share = |of: &dyn Fn(&[Okta]) -> bool| {
            drawn.chunks(2).filter(|s| of(s)).count() as f64 / 4000.0
        };
        assert_abs_diff_eq!(share(&|oktas| oktas[1] == Okta::CLEAR), 0.5, epsilon = 0.03);
        share(&|oktas| oktas == [Okta::CLEAR; 2])
    }

    #[test]
    fn scenarios_take_their_dependence_from_the_members() {
        let (rising, falling) = ([0.1, 0.2, 0.3, 0.4], [0.9, 0.8, 0.7, 0.6]);
        assert_eq!(clear_at_both(&rising, &[0.6, 0.7, 0.8, 0.9], None), 0.5);
        assert_eq!(clear_at_both(&rising, &falling, None), 0.0);
        assert_eq!(clear_at_both(&rising, &falling, Some(1.0)), 0.0);
        assert_abs_diff_eq!(clear_at_both(&rising, &falling, Some(0.5)), 0.23, epsilon = 0.03);
    }

    #[test]
    fn comparing_with_edges_finds_the_scenarios_whose_oktas_are_in_range() {
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);
        for round in 0..60 {
            let mut tenths = |count| {
                Vec::from_iter(
                    (0..count).map(|_| f32::from(generator.random_range(0..=10u8)) / 10.0),
                )
            };
            let run = Vec::from_iter((1..=2 + round % 4).map(|hour| {
                let weights = tenths(9);
                let pmf = Pmf::normalized(std::array::from_fn(|okta| {
                    (f64::from(weights[okta]) - 0.4).max(0.0)
                }));
                (
                    LeadTime::from_hours(hour).unwrap(),
                    Ensemble::new(None, None, tenths(1 + round % 3 * 3)).unwrap(),
                    pmf,
                )
            }));
            let leads =
                Vec::from_iter(run.iter().map(|(lead, ensemble, pmf)| (*lead, ensemble, *pmf)));
            let dependence = (round % 5 > 0).then(|| Dependence::EXAMPLE.following_members(0.5));
            let sampler = ScenarioSampler::new(&leads, dependence);
            let [first, last] =
                [round % 7, round % 7 + 2].map(|okta| Okta::new(okta as u8).unwrap());

            let bits = sampler.within(first..=last, 203, 3);
            for (at, okta) in sampler.scenarios(203, 3).iter().enumerate() {
                let (scenario, lead) = (at / leads.len(), at % leads.len());
                let is_set = bits[lead][scenario / 64] >> (scenario % 64) & 1 == 1;
                assert_eq!(is_set, (first..=last).contains(okta), "round {round}");
            }
        }
    }

    #[test]
    fn tied_members_and_single_runs_have_the_learnt_dependence_or_none() {
        for members in [&[1.0; 4][..], &[0.3]] {
            assert_abs_diff_eq!(clear_at_both(members, members, None), 0.25, epsilon = 0.03);
            assert_abs_diff_eq!(clear_at_both(members, members, Some(1.0)), 0.46, epsilon = 0.03);
        }
    }
}
