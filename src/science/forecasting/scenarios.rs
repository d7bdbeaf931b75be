//! Ensemble copula coupling: calibrated oktas, in the rank order of the raw members.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::OktaRange;
use crate::domain::{Ensemble, Okta, Pmf};

/// The leads of one run, ready to draw courses of cloud cover from.
///
/// A scenario follows one member. At each lead it draws from the calibrated distribution within
/// that member's share of the ranks. Tied members, as at 0 and 1, share their ranks at random.
pub struct Coupling {
    pmfs: Vec<Pmf>,
    /// By member and lead.
    ranks: Vec<Vec<(f64, f64)>>,
}

impl Coupling {
    pub fn new(leads: &[(&Ensemble, Pmf)]) -> Self {
        let covers: Vec<Vec<f32>> = leads.iter().map(|(ensemble, _)| by_member(ensemble)).collect();
        let sorted: Vec<Vec<f32>> = leads.iter().map(|(ensemble, _)| in_order(ensemble)).collect();
        let longest = covers.iter().map(Vec::len).max().unwrap_or(0);
        let own = |member: usize| {
            covers.iter().map(move |lead| lead.get(member).copied().filter(|c| !c.is_nan()))
        };
        let present = (0..longest).filter(|&member| own(member).any(|cover| cover.is_some()));
        let ranks = present.map(|member| {
            own(member).zip(&sorted).map(|(cover, all)| rank_span(all, cover)).collect()
        });
        Self { ranks: ranks.collect(), pmfs: leads.iter().map(|&(_, pmf)| pmf).collect() }
    }

    /// Shows `visit` each of `count` scenarios, as an okta for every lead.
    fn draw(&self, count: usize, seed: u64, mut visit: impl FnMut(&[Okta])) {
        let (mut generator, members) = (Xoshiro256PlusPlus::seed_from_u64(seed), self.ranks.len());
        // Whole rounds over the members, so that each counts alike; the remainder is drawn by lot.
        let (whole, mut scenario) = (count - count % members.max(1), Vec::new());
        for index in 0..if members == 0 { 0 } else { count } {
            let member =
                if index < whole { index % members } else { generator.random_range(0..members) };
            let draws = self.ranks[member].iter().zip(&self.pmfs);
            scenario.clear();
            scenario.extend(draws.map(|(&(low, high), pmf)| {
                pmf.quantile(low + (high - low) * generator.random::<f64>())
            }));
            visit(&scenario);
        }
    }

    /// The oktas of `count` scenarios, one scenario after another.
    pub fn scenarios(&self, count: usize, seed: u64) -> Vec<Okta> {
        let mut all = Vec::with_capacity(count * self.pmfs.len());
        self.draw(count, seed, |scenario| all.extend(scenario));
        all
    }

    /// The shares of `draws` scenarios that are within `oktas` at all leads, and at any.
    pub fn chances(&self, oktas: OktaRange, draws: usize, seed: u64) -> [f64; 2] {
        let (mut all, mut any) = (0, 0);
        self.draw(draws, seed, |scenario| {
            let within = scenario.iter().filter(|&&okta| oktas.contains(okta)).count();
            (all, any) =
                (all + usize::from(within == scenario.len()), any + usize::from(within > 0));
        });
        [all, any].map(|count| count as f64 / draws as f64)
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
    use super::*;

    /// The share of scenarios that are clear at both of two leads, each clear with chance one half.
    fn clear_at_both(first: &[f32], second: &[f32]) -> f64 {
        let halves = Pmf::normalized([1.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 1.0]);
        let [first, second] =
            [first, second].map(|members| Ensemble::new(None, None, members.to_vec()).unwrap());
        let leads = [(&first, halves), (&second, halves)];
        let drawn = Coupling::new(&leads).scenarios(4000, 7);
        assert_eq!(drawn, Coupling::new(&leads).scenarios(4000, 7));
        let share = |of: &dyn Fn(&[Okta]) -> bool| {
            drawn.chunks(2).filter(|s| of(s)).count() as f64 / 4000.0
        };
        approx::assert_abs_diff_eq!(share(&|oktas| oktas[1] == Okta::CLEAR), 0.5, epsilon = 0.03);
        share(&|oktas| oktas == [Okta::CLEAR; 2])
    }

    #[test]
    fn scenarios_take_their_dependence_from_the_members() {
        let rising = [0.1, 0.2, 0.3, 0.4];
        assert_eq!(clear_at_both(&rising, &[0.6, 0.7, 0.8, 0.9]), 0.5);
        assert_eq!(clear_at_both(&rising, &[0.9, 0.8, 0.7, 0.6]), 0.0);
    }

    #[test]
    fn tied_members_invent_no_dependence() {
        approx::assert_abs_diff_eq!(clear_at_both(&[1.0; 4], &[1.0; 4]), 0.25, epsilon = 0.03);
    }
}
