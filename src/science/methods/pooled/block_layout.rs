//! The inputs that training computes with: those of [`InputLayout`] that are not always zero.
//!
//! A source with one valid hour, or without positions, has many that are. Their weights are zero.

use super::{
    examples::Standardizer,
    feature_groups::{FeatureGroup, FeatureGroups},
    layout::{FIRST_VALUE, InputLayout},
    network::{EMBEDDING, Embeddings},
};
use crate::methods::kernels::{
    Level,
    absence::{self, Bits},
    dense::Weights,
    tape::{BLOCK, PerCase},
};

pub struct BlockLayout {
    /// The number of the network's inputs, and the place among them of each of ours.
    all: usize,
    places: Vec<usize>,
    /// For each of ours but the constant, the feature groups that it needs.
    needs: Vec<Bits>,
    first_value: usize,
}

impl BlockLayout {
    pub fn new(standardizer: &Standardizer) -> Self {
        let layout = InputLayout::new(standardizer);
        let has_neighbours = !standardizer.never_seen().has(FeatureGroup::Position);
        let first_value = if has_neighbours { FIRST_VALUE } else { EMBEDDING };
        let values = standardizer.varying().map(|value| FIRST_VALUE + value);
        let marks_and_constant = FIRST_VALUE + standardizer.len()..layout.len();
        let places = Vec::from_iter((0..first_value).chain(values).chain(marks_and_constant));
        let needs = places.iter().filter_map(|&place| layout.needs().get(place).copied()).collect();
        Self { all: layout.len(), places, needs, first_value }
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    /// The number of the network's inputs.
    pub fn all(&self) -> usize {
        self.all
    }

    /// A network's `weights`, without the rows of the inputs that are always zero.
    pub fn narrow(&self, weights: &Weights) -> Weights {
        let input_rows = self.places.iter().map(|&place| &weights.0[place]);
        Weights(input_rows.chain(&weights.0[self.all..]).copied().collect())
    }

    /// Undoes [`Self::narrow`].
    pub fn widen(&self, narrow: &Weights) -> Weights {
        let mut weights = Weights::zeros(self.all);
        for (place, row) in self.places.iter().copied().chain(self.all..).zip(&narrow.0) {
            weights.0[place] = *row;
        }
        weights
    }

    /// Writes the inputs of a block of one station's cases.
    #[inline]
    pub fn set_inputs(
        &self,
        level: Level,
        inputs: &mut [PerCase],
        (values, embeddings): (&[PerCase], &Embeddings),
        absent: &[FeatureGroups; BLOCK],
    ) {
        let absent = absent.map(FeatureGroups::halves);
        let embeddings =
            [embeddings.own, embeddings.around].map(|one| one.map(|part| [part; BLOCK]));
        let embeddings = &embeddings.as_flattened()[..self.first_value];
        let (first, rest) = inputs.split_at_mut(self.first_value);
        absence::fill(level, first, embeddings, &self.needs, &absent);
        absence::fill(level, rest, values, &self.needs[self.first_value..], &absent);
        inputs[self.needs.len()] = [1.0; BLOCK];
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::methods::pooled::{
        blocks::Blocks,
        examples::{shuffled, simulated},
    };

    #[test]
    fn training_sees_the_inputs_of_prediction_but_those_that_are_zero() {
        const CASES: usize = 16 * BLOCK;
        let given = Embeddings { own: [0.25; EMBEDDING], around: [-0.5; EMBEDDING] };
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);
        for (is_located, level) in [(true, Level::new()), (false, Level::baseline())] {
            let (standardizer, mut examples) = simulated(CASES, is_located);
            let blocks = Blocks::new(&standardizer, simulated(CASES, is_located).1);
            standardizer.apply_to(&mut examples);
            let (own, whole) = (BlockLayout::new(&standardizer), InputLayout::new(&standardizer));
            assert!(own.len() < whole.len());

            for (index, cases) in shuffled(CASES).chunks(BLOCK).enumerate() {
                let block = blocks.get(index);
                let absent = (block.labels.lacks)
                    .map(|lacks| lacks | FeatureGroups::hidden_at_random(0, &mut generator));
                let mut trained = vec![[f32::NAN; BLOCK]; own.len()];
                own.set_inputs(level, &mut trained, (block.values, &given), &absent);

                for (at, &case) in cases.iter().enumerate() {
                    let mut predicted = whole.inputs(examples.get(case).values, absent[at]);
                    InputLayout::set_embeddings(&mut predicted, &given, absent[at]);
                    let mut seen = vec![0.0; whole.len()];
                    own.places.iter().zip(&trained).for_each(|(&place, row)| seen[place] = row[at]);
                    assert_eq!(seen, predicted, "case {case}");
                }
            }
        }
    }

    #[test]
    fn narrowing_loses_only_the_weights_of_the_inputs_left_out() {
        let layout = BlockLayout::new(&simulated(BLOCK, false).0);
        let mut weights = Weights::zeros(layout.all());
        (1..).zip(&mut weights.0).for_each(|(number, row)| row.fill(number as f32));
        let narrow = layout.narrow(&weights);
        assert_eq!(narrow.inputs(), layout.len());
        for (place, row) in layout.widen(&narrow).0.iter().enumerate() {
            let is_kept = place >= layout.all() || layout.places.contains(&place);
            assert_eq!(row[0], if is_kept { weights.0[place][0] } else { 0.0 });
        }
    }
}
