//! The order of a network's inputs, which training and prediction share.
//!
//! They are the station's embedding, the mean embedding of its neighbours, the standardized values,
//! a mark for each feature group that may be absent, and a constant for the biases. An input is zero
//! when a feature group that it needs is absent, and a mark is then one.

use super::{
    examples::Standardizer,
    feature_groups::{FeatureGroup, FeatureGroups},
    network::{EMBEDDING, Embeddings},
};
use crate::methods::kernels::{
    Level,
    absence::{self, Bits},
    tape::{BLOCK, PerCase},
};

const FIRST_VALUE: usize = 2 * EMBEDDING;

#[derive(Clone)]
pub struct InputLayout {
    /// For each input but the constant, the feature groups that it needs.
    needs: Vec<Bits>,
    first_mark: usize,
}

impl InputLayout {
    pub fn new(standardizer: &Standardizer) -> Self {
        let embeddings = [FeatureGroup::Station, FeatureGroup::Position]
            .into_iter()
            .flat_map(|group| [FeatureGroups::from(group); EMBEDDING]);
        Self {
            needs: embeddings.chain(standardizer.needs()).map(FeatureGroups::halves).collect(),
            first_mark: FIRST_VALUE + standardizer.len(),
        }
    }

    pub fn len(&self) -> usize {
        self.needs.len() + 1
    }

    /// One case's inputs, but for the embeddings, which differ between the networks.
    pub fn inputs(&self, values: &[f32], absent: FeatureGroups) -> Vec<f32> {
        let [absent_low, absent_high] = absent.halves();
        let is_absent = |[low, high]: &Bits| (low & absent_low) | (high & absent_high) != 0;
        let values = values.iter().zip(&self.needs[FIRST_VALUE..]);
        let mut inputs = Vec::with_capacity(self.len());
        inputs.extend([0.0; FIRST_VALUE]);
        inputs.extend(values.map(|(&value, needs)| if is_absent(needs) { 0.0 } else { value }));
        inputs
            .extend(self.needs[self.first_mark..].iter().map(|needs| f32::from(is_absent(needs))));
        inputs.push(1.0);
        inputs
    }

    pub fn set_embeddings(inputs: &mut [f32], embeddings: &Embeddings, absent: FeatureGroups) {
        let both =
            [(embeddings.own, FeatureGroup::Station), (embeddings.around, FeatureGroup::Position)];
        for (inputs, (embedding, group)) in inputs.as_chunks_mut().0.iter_mut().zip(both) {
            *inputs = if absent.has(group) { [0.0; EMBEDDING] } else { embedding };
        }
    }

    /// All inputs for a block of one station's cases.
    #[inline]
    pub fn set_block(
        &self,
        level: Level,
        inputs: &mut [PerCase],
        (values, embeddings): (&[PerCase], &Embeddings),
        absent: &[FeatureGroups; BLOCK],
    ) {
        let absent = absent.map(FeatureGroups::halves);
        let embeddings =
            [embeddings.own, embeddings.around].map(|one| one.map(|part| [part; BLOCK]));
        let (first, rest) = inputs.split_at_mut(FIRST_VALUE);
        absence::fill(level, first, embeddings.as_flattened(), &self.needs, &absent);
        absence::fill(level, rest, values, &self.needs[FIRST_VALUE..], &absent);
        inputs[self.needs.len()] = [1.0; BLOCK];
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::methods::pooled::{blocks::Blocks, examples::simulated};

    #[test]
    fn absent_inputs_are_zero_and_marked_in_training_and_prediction() {
        let (standardizer, examples) = simulated(16 * BLOCK);
        let (layout, blocks) =
            (InputLayout::new(&standardizer), Blocks::new(&standardizer, examples));
        let given = Embeddings { own: [0.25; EMBEDDING], around: [-0.5; EMBEDDING] };
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);

        for (index, level) in (0..blocks.len()).zip([Level::new(), Level::baseline()].repeat(8)) {
            let block = blocks.get(index);
            let absent =
                std::array::from_fn(|_| FeatureGroups::hidden_at_random(0, &mut generator));
            let mut trained = vec![[f32::NAN; BLOCK]; layout.len()];
            layout.set_block(level, &mut trained, (block.values, &given), &absent);

            for (at, absent) in absent.into_iter().enumerate() {
                let values = Vec::from_iter(block.values.iter().map(|row| row[at]));
                let embeddings =
                    [(given.own, FeatureGroup::Station), (given.around, FeatureGroup::Position)];
                let mut expected = embeddings
                    .map(|(own, group)| if absent.has(group) { [0.0; EMBEDDING] } else { own })
                    .concat();
                expected.extend(standardizer.needs().enumerate().map(|(index, needs)| {
                    match (values.get(index), absent.overlaps(needs)) {
                        (Some(_), true) => 0.0,
                        (Some(&value), false) => value,
                        (None, is_absent) => f32::from(is_absent),
                    }
                }));
                expected.push(1.0);

                let mut predicted = layout.inputs(&values, absent);
                InputLayout::set_embeddings(&mut predicted, &given, absent);
                assert_eq!(predicted, expected);
                assert_eq!(Vec::from_iter(trained.iter().map(|row| row[at])), expected);
            }
        }
    }
}
