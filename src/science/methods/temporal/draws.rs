//! The random numbers behind scenarios.

use std::sync::{Arc, Mutex, PoisonError};

use rand::{RngExt, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::dependence::Chain;

/// Room for periods of every length up to 24 hours.
const KEPT_BYTES: usize = 16 << 20;

/// All that the numbers depend on.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct DrawPlan {
    pub leads: usize,
    pub members: usize,
    /// With a learnt dependence, the share of scenarios that follow a member.
    pub member_share: Option<f64>,
    pub count: usize,
    pub seed: u64,
}

impl DrawPlan {
    /// Normal ones for a learnt dependence, or else a uniform one.
    fn numbers_per_lead(&self) -> usize {
        if self.member_share.is_some() { Chain::PARTS } else { 1 }
    }

    /// Shows `visit` each scenario's numbers by lead, and the member that it follows.
    pub fn for_each(&self, mut visit: impl FnMut(&[f64], Option<usize>)) {
        let &Self { members, member_share, count, .. } = self;
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(self.seed);
        let mut numbers = vec![0.0; self.leads * self.numbers_per_lead()];
        // Whole rounds over the members, so that each counts alike; the remainder is drawn by lot.
        let whole = count - count % members.max(1);
        for index in 0..if members == 0 { 0 } else { count } {
            let member =
                if index < whole { index % members } else { generator.random_range(0..members) };
            match member_share {
                Some(_) => numbers.fill_with(|| generator.sample(StandardNormal)),
                None => numbers.fill_with(|| generator.random()),
            }
            let follows = member_share.is_none_or(|share| generator.random::<f64>() < share);
            visit(&numbers, follows.then_some(member));
        }
    }
}

pub(super) struct Draws {
    /// By lead, then by that lead's numbers, then by scenario.
    pub numbers: Vec<f64>,
    /// By scenario: the member that it follows, counted from 1, or else 0.
    pub followed: Vec<u32>,
}

impl Draws {
    fn new(plan: DrawPlan) -> Self {
        let width = plan.numbers_per_lead();
        let (mut numbers, mut followed) = (vec![0.0; plan.leads * plan.count * width], Vec::new());
        plan.for_each(|own, member| {
            numbers
                .chunks_exact_mut(plan.count)
                .zip(own)
                .for_each(|(row, &own)| row[followed.len()] = own);
            followed.push(member.map_or(0, |member| member as u32 + 1));
        });
        Self { numbers, followed }
    }

    /// All outlooks have one seed, and their periods few lengths. So the process keeps the numbers that
    /// were used last, in place of drawing the same ones again.
    pub fn of(plan: DrawPlan) -> Arc<Self> {
        static KEPT: Mutex<Vec<(DrawPlan, Arc<Draws>)>> = Mutex::new(Vec::new());
        let kept = || KEPT.lock().unwrap_or_else(PoisonError::into_inner);
        let found = kept().iter().find(|(own, _)| *own == plan).map(|(_, draws)| draws.clone());
        let draws = found.unwrap_or_else(|| Arc::new(Self::new(plan)));

        let (mut kept, mut bytes) = (kept(), 0);
        kept.retain(|(own, _)| *own != plan);
        kept.insert(0, (plan, draws.clone()));
        kept.retain(|(_, own)| {
            bytes += size_of_val(&own.numbers[..]);
            bytes <= KEPT_BYTES
        });
        draws
    }
}
