//! Gradient boosting: one regression tree per okta and round, on second-order softmax derivatives.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use super::{
    TrainingSet,
    family::{FitOptions, Fitted, MethodFamily, Tuning, decode},
    kernels::{
        boosting::{Derivatives, MAX_DEPTH, Shifts},
        histogram::{Histogram, Scratch, Sums},
    },
    trees::{BinnedCases, Bins, CaseSet, Split, Trees},
};
use crate::domain::{OKTAS, Pmf};

pub static FAMILY: MethodFamily = MethodFamily {
    name: "gbm",
    uses_forecast: true,
    omits: &[],
    keeps_tuning: false,
    fit: |set, options| Box::new(Gbm::fit(set, options)),
    decode: decode::<Gbm>,
};

const LEARNING_RATE: f32 = 0.1;
const DEPTHS: RangeInclusive<usize> = 1..=MAX_DEPTH;
const PATIENCE: usize = 25;
const MAX_ROUNDS: usize = 1000;
/// The cases credited to an okta that never occurs, which keeps its logit finite.
const UNSEEN_CASES: f32 = 0.01;

#[derive(Serialize, Deserialize)]
struct Gbm {
    bins: Bins,
    intercepts: [f32; OKTAS],
    /// Round by round, okta 0 first.
    trees: Trees<f32>,
}

impl Gbm {
    fn fit(set: &TrainingSet, options: &FitOptions) -> Self {
        let bins = Bins::new(set);
        let cases = BinnedCases::new(set, &bins);
        let given = options.tuning.and_then(|given| given.depth.zip(given.rounds));
        let (depth, rounds) = given.unwrap_or_else(|| tune(&cases, set.validation_start, options));

        let mut booster = Booster::new(&cases, cases.len(), options);
        booster.start(depth);
        (0..rounds).for_each(|_| booster.add_round());
        Self { bins, intercepts: booster.prior.map(libm::logf), trees: booster.trees }
    }
}

/// The depth and number of rounds with the best LogS on the cases from `validation_start` on.
fn tune(cases: &BinnedCases, validation_start: usize, options: &FitOptions) -> (usize, usize) {
    let mut booster = Booster::new(cases, validation_start, options);
    let stop_early = |depth| {
        booster.start(depth);
        let (mut best_loss, mut best_round) = (f64::INFINITY, 1);
        for round in 1..=MAX_ROUNDS {
            booster.add_round();
            let loss = booster.derivatives.validation_loss();
            if loss < best_loss {
                (best_loss, best_round) = (loss, round);
            } else if round - best_round >= PATIENCE {
                break;
            }
        }
        (best_loss, (depth, best_round))
    };
    DEPTHS.map(stop_early).min_by(|a, b| a.0.total_cmp(&b.0)).map_or((1, 1), |(_, choice)| choice)
}

struct Booster<'a> {
    cases: &'a BinnedCases,
    prior: [f32; OKTAS],
    derivatives: Derivatives<'a>,
    everything: CaseSet,
    roots: Box<[Histogram; OKTAS]>,
    /// Room for the two children being grown at each depth but the last.
    children: Vec<Children>,
    scratch: Scratch,
    shifts: [Shifts; OKTAS],
    trees: Trees<f32>,
}

#[derive(Clone)]
struct Children {
    cells: [CaseSet; 2],
    histograms: [Histogram; 2],
}

impl<'a> Booster<'a> {
    fn new(cases: &'a BinnedCases, learning: usize, options: &FitOptions) -> Self {
        let mut counts = [0.0f32; OKTAS];
        cases.classes[..learning].iter().for_each(|&class| counts[usize::from(class)] += 1.0);
        let prior = counts.map(|count| count.max(UNSEEN_CASES) / learning as f32);

        let everything = CaseSet::of(0..cases.len(), cases.len());
        Self {
            cases,
            prior,
            derivatives: Derivatives::new(options.level, cases, learning),
            everything,
            roots: Box::new([Histogram::EMPTY; OKTAS]),
            children: Vec::new(),
            scratch: Scratch::default(),
            shifts: std::array::from_fn(|_| Shifts::none(0, 0)),
            trees: Trees::new(0),
        }
    }

    /// Starts from the prior, with trees of `depth`.
    fn start(&mut self, depth: usize) {
        let cells = [self.everything.clone(), self.everything.clone()];
        self.children.resize(depth - 1, Children { cells, histograms: [Histogram::EMPTY; 2] });
        self.shifts.fill(Shifts::none(depth, self.cases.len()));
        self.trees = Trees::new(depth);
        self.derivatives.reset(self.prior);
        self.derivatives.start_round(&self.shifts, &mut self.roots);
    }

    fn add_round(&mut self) {
        for (class, (root, shifts)) in self.roots.iter().zip(&mut self.shifts).enumerate() {
            self.trees.start_tree();
            let (cases, derivatives, trees) = (self.cases, &self.derivatives, &mut self.trees);
            shifts.turns.iter_mut().for_each(|turns| turns.words_mut().fill(0));
            let mut tree = GrowingTree {
                cases,
                derivatives,
                trees,
                class,
                scratch: &mut self.scratch,
                shifts,
            };
            tree.branch(
                0,
                &self.everything,
                (root, derivatives.best_split(root)),
                &mut self.children,
            );
        }
        self.derivatives.start_round(&self.shifts, &mut self.roots);
    }
}

struct GrowingTree<'a, 'b> {
    cases: &'a BinnedCases,
    derivatives: &'b Derivatives<'a>,
    scratch: &'b mut Scratch,
    shifts: &'b mut Shifts,
    trees: &'b mut Trees<f32>,
    class: usize,
}

impl GrowingTree<'_, '_> {
    fn branch(
        &mut self,
        node: usize,
        cell: &CaseSet,
        (histogram, split): (&Histogram, Option<Split>),
        room: &mut [Children],
    ) {
        let Some(split) = split else {
            return self.leaf(node, histogram.total());
        };
        self.trees.set_split(node, split);
        let goes_left = self.cases.left_of(split);
        self.shifts.turns[(node + 1).ilog2() as usize].add_outside(cell, goes_left);
        let left = histogram.left_of(split);
        let totals = [left, histogram.total() - left];
        if let Some((Children { cells, histograms }, deeper)) = room.split_first_mut() {
            cells[0].set_to_part(cell, goes_left, true);
            cells[1].set_to_part(cell, goes_left, false);
            let splits = self.derivatives.divide(
                self.class,
                histogram,
                (cells, totals),
                (self.scratch, histograms),
            );
            self.branch(2 * node + 1, &cells[0], (&histograms[0], splits[0]), deeper);
            self.branch(2 * node + 2, &cells[1], (&histograms[1], splits[1]), deeper);
        } else {
            self.leaf(2 * node + 1, totals[0]);
            self.leaf(2 * node + 2, totals[1]);
        }
    }

    fn leaf(&mut self, node: usize, sums: Sums) {
        let step = LEARNING_RATE * self.derivatives.leaf_value(sums);
        self.trees.set_leaf(node, step);
        self.shifts.factors[self.trees.leaf_of(node)] = libm::expf(step);
    }
}

impl Fitted for Gbm {
    fn predict(&self, values: &[f32]) -> Pmf {
        let mut logits = self.intercepts.map(f64::from);
        for (step, class) in self.trees.leaves_of(self.bins.row(values)).zip((0..OKTAS).cycle()) {
            logits[class] += f64::from(*step);
        }
        Pmf::softmax(logits)
    }

    fn tuning(&self) -> Option<Tuning> {
        let (depth, rounds) = (self.trees.depth(), self.trees.len() / OKTAS);
        Some(Tuning { depth: Some(depth), rounds: Some(rounds), ..Tuning::default() })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::simulated_set;

    #[test]
    fn the_stored_trees_give_the_loss_that_boosting_tracked() {
        let set = simulated_set(500);
        let bins = Bins::new(&set);
        let cases = BinnedCases::new(&set, &bins);
        let mut booster = Booster::new(&cases, 400, &FitOptions::default());
        booster.start(3);
        (0..20).for_each(|_| booster.add_round());
        let tracked = booster.derivatives.validation_loss();

        let model = Gbm { intercepts: booster.prior.map(f32::ln), trees: booster.trees, bins };
        let score =
            |case| model.predict(&set.values.column(case).to_vec()).log_score(set.oktas[case]);
        approx::assert_abs_diff_eq!((400..500).map(score).sum::<f64>(), tracked, epsilon = 1e-3);
    }
}
