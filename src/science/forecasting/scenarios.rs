//! Ensemble copula coupling: calibrated oktas, in the rank order of the raw members.

use rand::{RngExt, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::domain::{Ensemble, Okta, Pmf};

/// `count` courses of cloud cover over the `leads` of one run, each an okta for every lead.
///
/// A scenario follows one member. At each lead it draws from the calibrated distribution within
/// that member's share of the ranks. Tied members, as at 0 and 1, share their ranks at random.
pub fn scenarios(leads: &[(&Ensemble, Pmf)], count: usize, seed: u64) -> Vec<Vec<Okta>> {
    let mut generator = Xoshiro256PlusPlus::seed_from_u64(seed);
    let covers: Vec<Vec<f32>> = leads.iter().map(|(ensemble, _)| by_member(ensemble)).collect();
    let longest = covers.iter().map(Vec::len).max().unwrap_or(0);
    let is_present =
        |member: &usize| covers.iter().any(|lead| lead.get(*member).is_some_and(|c| !c.is_nan()));
    let members = (0..longest).filter(is_present).collect::<Vec<_>>();
    let ranks: Vec<Vec<_>> = members
        .iter()
        .map(|&member| covers.iter().map(|lead| rank_span(lead, member)).collect())
        .collect();

    // Whole rounds over the members, so that each counts alike; the remainder is drawn by lot.
    let whole = count - count % ranks.len().max(1);
    let scenario = |index: usize| {
        let member = if index < whole {
            index % ranks.len()
        } else {
            generator.random_range(0..ranks.len())
        };
        let draws = ranks[member].iter().zip(leads);
        draws
            .map(|(&(low, high), (_, pmf))| {
                pmf.quantile(low + (high - low) * generator.random::<f64>())
            })
            .collect()
    };
    (0..if ranks.is_empty() { 0 } else { count }).map(scenario).collect()
}

fn by_member(ensemble: &Ensemble) -> Vec<f32> {
    let runs = [ensemble.hres(), ensemble.ctrl()].map(|cover| cover.unwrap_or(f32::NAN));
    [&runs, ensemble.member_slots()].concat()
}

/// The share of members below `member`, and of those not above it. A missing member spans all.
fn rank_span(covers: &[f32], member: usize) -> (f64, f64) {
    let Some(own) = covers.get(member).filter(|cover| !cover.is_nan()) else { return (0.0, 1.0) };
    let count = |counted: &dyn Fn(&f32) -> bool| {
        covers.iter().filter(|cover| counted(cover)).count() as f64
    };
    let present = count(&|cover| !cover.is_nan());
    (count(&|cover| cover < own) / present, count(&|cover| cover <= own) / present)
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
        let drawn = scenarios(&leads, 4000, 7);
        assert_eq!(drawn, scenarios(&leads, 4000, 7));
        let share = |of: &dyn Fn(&Vec<Okta>) -> bool| {
            drawn.iter().filter(|s| of(s)).count() as f64 / 4000.0
        };
        approx::assert_abs_diff_eq!(share(&|oktas| oktas[1] == Okta::CLEAR), 0.5, epsilon = 0.03);
        share(&|oktas| oktas == &[Okta::CLEAR; 2])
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
