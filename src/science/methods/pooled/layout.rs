//! The order of a network's inputs.
//!
//! They are the station's embedding, the mean embedding of its neighbours, the standardized values,
//! a mark for each feature group that may be absent, and a constant for the biases. An input is zero
//! when a feature group that it needs is absent, and a mark is then one.

use super::{
    examples::Standardizer,
    feature_groups::{FeatureGroup, FeatureGroups},
    network::{EMBEDDING, Embeddings},
};
use crate::methods::kernels::absence::Bits;

pub const FIRST_VALUE: usize = 2 * EMBEDDING;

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

    pub fn needs(&self) -> &[Bits] {
        &self.needs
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
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;
    use crate::methods::pooled::examples::simulated;

    #[test]
    fn absent_inputs_are_zero_and_marked() {
        let (standardizer, examples) = simulated(128, true);
        let layout = InputLayout::new(&standardizer);
        let given = Embeddings { own: [0.25; EMBEDDING], around: [-0.5; EMBEDDING] };
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);

        for values in (0..examples.len()).map(|index| examples.get(index).values) {
            let absent = FeatureGroups::hidden_at_random(0, &mut generator);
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

            let mut inputs = layout.inputs(values, absent);
            InputLayout::set_embeddings(&mut inputs, &given, absent);
            assert_eq!(inputs, expected);
        }
    }
}
