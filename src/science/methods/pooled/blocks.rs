//! A station's examples as training reads them: in blocks of a few random cases, input by input.
//!
//! Fetching single cases from all over memory would take as long as the forward pass. So the cases
//! are shuffled into blocks once, and each epoch shuffles the blocks.

use super::{
    examples::{Examples, Standardizer, shuffled},
    feature_groups::FeatureGroups,
};
use crate::{
    domain::Okta,
    methods::kernels::{
        prefetch,
        tape::{BLOCK, PerCase},
    },
};

pub struct Blocks {
    /// The values of one case.
    width: usize,
    values: Vec<PerCase>,
    labels: Vec<Labels>,
    cases: usize,
    observations: usize,
}

/// The last block may have empty places. They have no okta, and lack everything.
#[derive(Clone, Copy)]
pub struct Labels {
    pub oktas: [Option<Okta>; BLOCK],
    pub lacks: [FeatureGroups; BLOCK],
}

#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub values: &'a [PerCase],
    pub labels: &'a Labels,
}

impl Blocks {
    /// Standardizes the `examples`, and keeps the values that vary.
    pub fn new(standardizer: &Standardizer, mut examples: Examples) -> Self {
        standardizer.apply_to(&mut examples);
        let varying = Vec::from_iter(standardizer.varying());
        let (width, blocks) = (varying.len(), examples.len().div_ceil(BLOCK));
        let mut values = vec![PerCase::default(); blocks * width];
        let empty = Labels { oktas: [None; BLOCK], lacks: [FeatureGroups::ALL; BLOCK] };
        let mut labels = vec![empty; blocks];
        for (place, index) in shuffled(examples.len()).into_iter().enumerate() {
            let (block, at, example) = (place / BLOCK, place % BLOCK, examples.get(index));
            for (row, &value) in values[block * width..].iter_mut().zip(&varying) {
                row[at] = example.values[value];
            }
            labels[block].oktas[at] = Some(examples.okta(index));
            labels[block].lacks[at] = example.lacks;
        }
        Self { width, values, labels, cases: examples.len(), observations: examples.observations() }
    }

    pub fn len(&self) -> usize {
        self.labels.len()
    }

    pub fn cases(&self) -> usize {
        self.cases
    }

    /// See [`Examples::observations`].
    pub fn observations(&self) -> usize {
        self.observations
    }

    pub fn oktas(&self) -> impl Iterator<Item = Okta> {
        self.labels.iter().flat_map(|labels| labels.oktas).flatten()
    }

    #[inline]
    pub fn get(&self, index: usize) -> Block<'_> {
        Block {
            values: &self.values[index * self.width..][..self.width],
            labels: &self.labels[index],
        }
    }
}

impl Block<'_> {
    #[inline]
    pub fn prefetch(self) {
        prefetch(self.values);
        prefetch(std::slice::from_ref(self.labels));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::methods::pooled::examples::simulated;

    #[test]
    fn each_case_is_in_one_block_with_its_own_labels() {
        for cases in [1, BLOCK - 1, BLOCK, 5 * BLOCK + 3] {
            let (standardizer, mut examples) = simulated(cases, true);
            let blocks = Blocks::new(&standardizer, simulated(cases, true).1);
            standardizer.apply_to(&mut examples);
            assert_eq!((blocks.cases(), blocks.len()), (cases, cases.div_ceil(BLOCK)));

            let mut found = Vec::new();
            for Block { values, labels } in (0..blocks.len()).map(|index| blocks.get(index)) {
                for at in 0..BLOCK {
                    let own = Vec::from_iter(values.iter().map(|row| row[at]));
                    match labels.oktas[at] {
                        Some(okta) => found.push((own, labels.lacks[at], okta)),
                        None => assert_eq!(labels.lacks[at], FeatureGroups::ALL),
                    }
                }
            }
            assert_eq!(found.len(), cases);
            for index in 0..cases {
                let example = examples.get(index);
                let values = Vec::from_iter(standardizer.varying().map(|at| example.values[at]));
                let expected = (values, example.lacks, examples.okta(index));
                assert!(found.contains(&expected), "case {index} of {cases}");
            }
        }
    }
}
