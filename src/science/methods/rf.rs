//! A random forest: bagged CART with okta frequencies in the leaves.

use std::ops::{Range, RangeInclusive};

use rand::seq::SliceRandom;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use super::{
    TrainingSet,
    family::{FitOptions, Fitted, MethodFamily, Tuning, decode},
    kernels::gini::{ClassCounts, MAX_FEATURES, Sample},
    trees::{BinnedCases, Bins, CaseSet, Split, Trees},
};
use crate::domain::{OKTAS, Pmf, ProbabilityFloor};

pub static FAMILY: MethodFamily = MethodFamily {
    name: "rf",
    uses_forecast: true,
    omits: &[],
    keeps_tuning: true,
    fit: |set, options| Box::new(Forest::fit(set, options)),
    decode: decode::<Forest>,
};

const DEPTHS: RangeInclusive<usize> = 2..=MAX_DEPTH;
const MAX_DEPTH: usize = 4;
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
        let (depth, features_per_split) = given.unwrap_or_else(|| tune(&mut grower, set, &bins));

        // A fresh generator, so that kept and newly found tuning give the same forest.
        grower.generator = set.generator();
        let mut trees = Trees::new(depth);
        for _ in 0..if options.for_validation { TUNING_TREES } else { TREES } {
            trees.start_tree();
            grower.grow(
                set.len(),
                depth,
                features_per_split..features_per_split + 1,
                &mut |node| match node.split {
                    Some(split) => trees.set_split(node.index, split),
                    None => trees.set_leaf(node.index, node.frequencies().map(compress)),
                },
            );
        }
        Self { bins, features_per_split, trees }
    }
}

fn compress(frequency: f32) -> u8 {
    (255.0 * frequency.sqrt() + 0.5) as u8
}

/// The depth and features per split with the best validation LogS. A shallow tree is the top of a
/// deep one, so one forest serves all depths.
fn tune(grower: &mut Grower<'_>, set: &TrainingSet, bins: &Bins) -> (usize, usize) {
    let validation = BinnedCases::new(&set.validation(), bins);
    // By node, the validation cases that reach it.
    let mut cells = vec![CaseSet::of(0..validation.len(), validation.len()); 2 << MAX_DEPTH];
    let forests = 1..set.features.len().clamp(1, MAX_FEATURES) + 1;
    // By forest, case and depth from 1, the frequency of the observed okta summed over the trees.
    let mut votes = vec![vec![[0.0f32; MAX_DEPTH]; validation.len()]; forests.end];
    // By okta and depth from 1, the frequencies on the way down to the current node.
    let mut path = [[0.0; MAX_DEPTH]; OKTAS];
    let mut count_votes = |node: &Node| {
        let (above, below) = cells.split_at_mut(node.index + 1);
        let cell = &above[node.index];
        for (path, frequency) in path.iter_mut().zip(node.frequencies()) {
            *path =
                std::array::from_fn(|at| if at + 1 < node.depth { path[at] } else { frequency });
        }
        if let Some(split) = node.split {
            below[node.index].set_to_part(cell, validation.left_of(split), true);
            below[node.index + 1].set_to_part(cell, validation.left_of(split), false);
            return;
        }
        for votes in &mut votes[node.forests.clone()] {
            cell.for_each(|case| {
                let (votes, path) = (&mut votes[case], path[usize::from(validation.classes[case])]);
                *votes = std::array::from_fn(|at| votes[at] + path[at]);
            });
        }
    };
    for _ in 0..TUNING_TREES {
        grower.grow(set.validation_start, MAX_DEPTH, forests.clone(), &mut count_votes);
    }

    let floor = ProbabilityFloor::for_days(set.validation_start as u32).get();
    let loss = |(depth, forest): (usize, usize)| -> f64 {
        let chances =
            votes[forest].iter().map(|votes| f64::from(votes[depth - 1]) / TUNING_TREES as f64);
        chances.map(|chance| -chance.max(floor).ln()).sum()
    };
    let grid = forests.flat_map(|forest| DEPTHS.map(move |depth| (depth, forest)));
    let scores = grid.map(|choice| (loss(choice), choice));
    scores.min_by(|a, b| a.0.total_cmp(&b.0)).map_or((2, 1), |(_, choice)| choice)
}

/// A node of a growing tree.
struct Node {
    index: usize,
    depth: usize,
    counts: ClassCounts,
    split: Option<Split>,
    /// The forests whose trees have it, each named by its features per split.
    forests: Range<usize>,
}

impl Node {
    fn frequencies(&self) -> [f32; OKTAS] {
        let share = 1.0 / self.counts.iter().sum::<i32>() as f32;
        self.counts.map(|count| count as f32 * share)
    }
}

struct Grower<'a> {
    cases: &'a BinnedCases,
    sample: Sample,
    generator: Xoshiro256PlusPlus,
    /// By depth, the drawn cases of the node being grown.
    cells: Vec<CaseSet>,
}

impl<'a> Grower<'a> {
    fn new(cases: &'a BinnedCases, options: &FitOptions, generator: Xoshiro256PlusPlus) -> Self {
        let cells = vec![CaseSet::of(0..0, cases.len()); MAX_DEPTH];
        Self { cases, sample: Sample::new(options.level, cases), generator, cells }
    }

    /// Grows a tree for each of the `forests`, on one bootstrap sample of the first `size` cases. `visit` sees each
    /// node, a parent before its children and the left branch before the right.
    fn grow(
        &mut self,
        size: usize,
        depth: usize,
        forests: Range<usize>,
        visit: &mut impl FnMut(&Node),
    ) {
        let counts = self.sample.draw(size, &mut self.generator, &mut self.cells[0]);
        self.branch(0, counts, (depth, forests), visit);
    }

    /// A forest tries the features of the one before it and one more. So their trees part only where that one wins.
    fn branch(
        &mut self,
        index: usize,
        counts: ClassCounts,
        (max_depth, forests): (usize, Range<usize>),
        visit: &mut impl FnMut(&Node),
    ) {
        let (depth, size) = ((index + 1).ilog2() as usize, counts.iter().sum::<i32>());
        if depth == max_depth || size <= MIN_NODE_SIZE || counts.contains(&size) {
            return visit(&Node { index, depth, counts, split: None, forests });
        }
        let mut features = [0, 1, 2, 3, 4, 5, 6, 7];
        let (tried, _) =
            features[..self.cases.features].partial_shuffle(&mut self.generator, forests.end - 1);
        let improvements = self.sample.try_features(&self.cells[depth], &counts, tried);

        let mut rest = forests;
        while !rest.is_empty() {
            let winner = improvements[..rest.end - 1].iter().rposition(Option::is_some);
            let forests = winner.map_or(0, |feature| feature + 1).max(rest.start)..rest.end;
            rest.end = forests.start;
            let found = winner.and_then(|feature| improvements[feature].as_ref());
            visit(&Node {
                index,
                depth,
                counts,
                split: found.map(|(split, _)| *split),
                forests: forests.clone(),
            });

            let Some(&(split, left)) = found else { continue };
            let right = std::array::from_fn(|class| counts[class] - left[class]);
            for (child, counts, is_left) in
                [(2 * index + 1, left, true), (2 * index + 2, right, false)]
            {
                if let [own, below, ..] = &mut self.cells[depth..max_depth] {
                    below.set_to_part(own, self.cases.left_of(split), is_left);
                }
                self.branch(child, counts, (max_depth, forests.clone()), visit);
            }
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::simulated_set;

    #[test]
    fn forests_that_grow_together_each_get_a_whole_tree_and_more_features_split_better() {
        let set = simulated_set(400);
        let cases = BinnedCases::new(&set, &Bins::new(&set));
        let mut grower = Grower::new(&cases, &FitOptions::default(), set.generator());
        let mut improved = 0;
        for depth in [1, MAX_DEPTH].into_iter().cycle().take(60) {
            let (mut sizes, mut purities) = ([0; MAX_FEATURES + 1], [0.0; MAX_FEATURES + 1]);
            grower.grow(400, depth, 1..MAX_FEATURES + 1, &mut |node| {
                for forest in node.forests.clone().filter(|_| node.split.is_none()) {
                    let size = node.counts.iter().sum::<i32>();
                    sizes[forest] += size;
                    purities[forest] += size as f32
                        * node.frequencies().map(|share| share * share).iter().sum::<f32>();
                }
            });
            assert_eq!(sizes, [0, 400, 400, 400]);
            if depth == 1 {
                assert!(purities.is_sorted_by(|a, b| *a <= b + 1e-3), "{purities:?}");
                improved += usize::from(purities[1] < purities[3]);
            }
        }
        assert!((10..30).contains(&improved), "{improved}");
    }
}
