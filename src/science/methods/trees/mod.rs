//! What the forest and the boosted trees share: binned features, sets of cases and tree shapes.

mod bins;
mod case_set;

pub use bins::{BINS, BinRow, BinnedCases, Bins};
pub use case_set::CaseSet;
use serde::{Deserialize, Serialize};

/// Sends a case right if its bin of `feature` is above `bin`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Split {
    pub feature: u8,
    pub bin: u8,
}

impl Split {
    /// Sends every case left, which lets a branch that ends early sit in a full tree.
    pub const NONE: Self = Self { feature: 0, bin: u8::MAX };
}

/// Full binary trees of one depth. Node n has the children 2n + 1 and 2n + 2.
#[derive(Serialize, Deserialize)]
pub struct Trees<Leaf> {
    depth: usize,
    splits: Vec<Split>,
    leaves: Vec<Leaf>,
}

impl<Leaf: Copy + Default> Trees<Leaf> {
    pub fn new(depth: usize) -> Self {
        Self { depth, splits: Vec::new(), leaves: Vec::new() }
    }

    pub fn depth(&self) -> usize {
        self.depth
    }

    pub fn len(&self) -> usize {
        self.leaves.len() >> self.depth
    }

    /// Adds a tree without splits, which `set_split` and `set_leaf` then fill in.
    pub(crate) fn start_tree(&mut self) {
        let leaves = 1 << self.depth;
        self.splits.resize(self.splits.len() + leaves - 1, Split::NONE);
        self.leaves.resize(self.leaves.len() + leaves, Leaf::default());
    }

    pub(crate) fn set_split(&mut self, node: usize, split: Split) {
        let first = self.splits.len() - ((1 << self.depth) - 1);
        self.splits[first + node] = split;
    }

    /// The place among a tree's leaves of a branch that ends at `node`, which may lie above the last level.
    pub(crate) fn leaf_of(&self, node: usize) -> usize {
        ((node + 1) << (self.depth - (node + 1).ilog2() as usize)) - (1 << self.depth)
    }

    /// Ends the branch at `node`.
    pub(crate) fn set_leaf(&mut self, node: usize, leaf: Leaf) {
        let place = self.leaves.len() - (1 << self.depth) + self.leaf_of(node);
        self.leaves[place] = leaf;
    }

    /// The leaf that a case reaches in each tree.
    pub(crate) fn leaves_of(&self, bins: BinRow) -> impl Iterator<Item = &Leaf> {
        let inner = (1 << self.depth) - 1;
        let trees = self.splits.chunks_exact(inner).zip(self.leaves.chunks_exact(inner + 1));
        trees.map(move |(splits, leaves)| {
            let mut node = 0;
            while let Some(split) = splits.get(node) {
                node = 2 * node + 1 + usize::from(bins[usize::from(split.feature)] > split.bin);
            }
            &leaves[node - inner]
        })
    }
}
