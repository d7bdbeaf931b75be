//! A random forest: bagged CART with okta frequencies in the leaves.

use std::ops::RangeInclusive;

use rand::{Rng, seq::SliceRandom};
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use super::{
    TrainingSet,
    family::{Family, FitOptions, Fitted, Tuning, decode},
    kernels::gini::{Bag, ClassCounts},
    trees::{BinnedCases, Bins, CaseSet, Split, Trees},
};
use crate::domain::{OKTAS, Pmf, ProbabilityFloor};

pub static FAMILY: Family = Family {
    name: "rf",
    uses_forecast: true,
    omits: &[],
    keeps_tuning: true,
    fit: |set, options| Box::new(Forest::fit(set, options)),
    decode: decode::<Forest>,
};

const DEPTHS: RangeInclusive<usize> = 2..=MAX_DEPTH;
const MAX_DEPTH: usize = 4;
const FEATURES_PER_SPLIT: RangeInclusive<usize> = 1..=3;
const TUNING_TREES: usize = 300;
const TREES: usize = 1000;
/// A node with this many cases or fewer is not split, as in ranger's probability forests.
const MIN_NODE_SIZE: i32 = 10;

/// 255 × √frequency of each okta: nine bytes a leaf, and finest where frequencies are small.
type Leaf = [u8; OKTAS];

#[derive(Serialize, Deserialize)]
struct Forest {
    bins: Bins,
    features_per_split: usize,
    trees: Trees<Leaf>,
}

impl Forest {
    fn fit(set: &TrainingSet, options: &FitOptions) -> Self {
        let bins = Bins::new(set);
        let cases = BinnedCases::new(set, &bins);
        let mut grower = Grower::new(&cases, options, set.generator());
        let given = options.tuning.and_then(|given| given.depth.zip(given.features_per_split));
        let (depth, features_per_split) = given.unwrap_or_else(|| tune(&mut grower, set));

        // A fresh generator, so that kept and newly found tuning give the same forest.
        grower.generator = set.generator();
        let mut trees = Trees::new(depth);
        for _ in 0..if options.for_validation { TUNING_TREES } else { TREES } {
            trees.start_tree();
            grower.grow(set.len(), depth, features_per_split, &mut |node| match node.split {
                Some(split) => trees.set_split(node.index, split),
                None => trees.set_leaf(node.index, node.frequencies().map(compress)),
            });
        }
        Self { bins, features_per_split, trees }
    }
}

fn compress(frequency: f32) -> u8 {
    (255.0 * frequency.sqrt() + 0.5) as u8
}

/// The depth and features per split with the best validation LogS. A shallow tree is the top of a
/// deep one, so one forest serves all depths.
fn tune(grower: &mut Grower<'_>, set: &TrainingSet) -> (usize, usize) {
    let first = set.validation_start;
    let validation = CaseSet::of(first..set.len(), set.len());
    let floor = ProbabilityFloor::for_days(first as u32).get();
    let mut scores = Vec::new();
    for features_per_split in FEATURES_PER_SPLIT.take(set.features.len().max(1)) {
        // By case and depth, the frequency of the observed okta summed over the trees.
        let mut votes = vec![[0.0f32; MAX_DEPTH + 1]; set.len() - first];
        for _ in 0..TUNING_TREES {
            grower.grow(first, MAX_DEPTH, features_per_split, &mut |node| {
                let deepest = if node.split.is_some() { node.depth } else { MAX_DEPTH };
                for depth in node.depth.max(*DEPTHS.start())..=deepest {
                    let frequencies = node.frequencies();
                    node.cell.for_each_shared(&validation, |case| {
                        votes[case - first][depth] += frequencies[set.oktas[case].index()];
                    });
                }
            });
        }
        for depth in DEPTHS {
            let chances = votes.iter().map(|votes| f64::from(votes[depth]) / TUNING_TREES as f64);
            let loss: f64 = chances.map(|chance| -chance.max(floor).ln()).sum();
            scores.push((loss, (depth, features_per_split)));
        }
    }
    scores.into_iter().min_by(|a, b| a.0.total_cmp(&b.0)).map_or((2, 1), |(_, choice)| choice)
}

/// A node of a growing tree.
struct Node<'a> {
    index: usize,
    depth: usize,
    /// Every case that reaches the node, drawn or not.
    cell: &'a CaseSet,
    counts: ClassCounts,
    split: Option<Split>,
}

impl Node<'_> {
    fn frequencies(&self) -> [f32; OKTAS] {
        let share = 1.0 / self.counts.iter().sum::<i32>() as f32;
        self.counts.map(|count| count as f32 * share)
    }
}

struct Grower<'a> {
    cases: &'a BinnedCases,
    bag: Bag<'a>,
    generator: Xoshiro256PlusPlus,
    /// The cell of the node being grown at each depth.
    cells: Vec<CaseSet>,
}

impl<'a> Grower<'a> {
    fn new(cases: &'a BinnedCases, options: &FitOptions, generator: Xoshiro256PlusPlus) -> Self {
        let cells = vec![CaseSet::of(0..cases.len(), cases.len()); MAX_DEPTH + 1];
        Self { cases, bag: Bag::new(options.level, cases), generator, cells }
    }

    /// Grows a tree on a bootstrap sample of the first `size` cases and shows `visit` each node.
    fn grow(
        &mut self,
        size: usize,
        depth: usize,
        features_per_split: usize,
        visit: &mut impl FnMut(&Node<'_>),
    ) {
        let counts = self.bag.refill(size, || self.generator.next_u64());
        self.branch(0, counts, (depth, features_per_split), visit);
    }

    fn branch(
        &mut self,
        index: usize,
        counts: ClassCounts,
        shape @ (max_depth, features_per_split): (usize, usize),
        visit: &mut impl FnMut(&Node<'_>),
    ) {
        let (depth, size) = ((index + 1).ilog2() as usize, counts.iter().sum::<i32>());
        let mut found = None;
        if depth < max_depth && size > MIN_NODE_SIZE && !counts.contains(&size) {
            let mut features = [0, 1, 2, 3, 4, 5, 6, 7];
            let (tried, _) = features[..self.cases.features]
                .partial_shuffle(&mut self.generator, features_per_split);
            found = self.bag.best_split(&self.cells[depth], &counts, tried);
        }
        let split = found.map(|(split, _)| split);
        visit(&Node { index, depth, cell: &self.cells[depth], counts, split });

        let Some((split, left)) = found else { return };
        let right = std::array::from_fn(|class| counts[class] - left[class]);
        for (child, counts) in [(1, left), (2, right)] {
            let (above, below) = self.cells.split_at_mut(depth + 1);
            below[0].set_to_part(&above[depth], self.cases.left_of(split), child == 1);
            self.branch(2 * index + child, counts, shape, visit);
        }
    }
}

impl Fitted for Forest {
    fn predict(&self, values: &[f32]) -> Pmf {
        let mut votes = [0u32; OKTAS];
        for leaf in self.trees.leaves_of(self.bins.row(values)) {
            for (vote, &root) in votes.iter_mut().zip(leaf) {
                *vote += u32::from(root) * u32::from(root);
            }
        }
        Pmf::normalized(votes.map(f64::from))
    }

    fn tuning(&self) -> Option<Tuning> {
        Some(Tuning {
            depth: Some(self.trees.depth()),
            features_per_split: Some(self.features_per_split),
            trees: Some(self.trees.len()),
            ..Tuning::default()
        })
    }
}
