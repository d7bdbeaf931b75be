//! The order of a network's inputs, which training and prediction share.
//!
//! They are the station's embedding, the mean embedding of its neighbours, the standardized values,
//! a mark for each feature group that may be absent, and a constant for the biases. An input is zero
//! when a feature group that it needs is absent, and a mark is then one.

use super::{
    examples::Standardizer,
    feature_groups::{FeatureGroup, FeatureGroups},
    network::{EMBEDDING, Embedding},
};

const FIRST_VALUE: usize = 2 * EMBEDDING;

#[derive(Clone)]
pub struct InputLayout {
    /// For each value and mark, the two halves of the feature groups that it needs.
    needs: [Vec<u32>; 2],
    /// For the same inputs: 1 for a mark, and else 0.
    when_absent: Vec<f32>,
}

impl InputLayout {
    pub fn new(standardizer: &Standardizer) -> Self {
        let needs = standardizer.needs();
        let (low, high): (Vec<u32>, _) =
            needs.map(FeatureGroups::halves).map(|[low, high]| (low, high)).unzip();
        let mut when_absent = vec![0.0; standardizer.len()];
        when_absent.resize(low.len(), 1.0);
        Self { needs: [low, high], when_absent }
    }

    pub fn len(&self) -> usize {
        FIRST_VALUE + self.when_absent.len() + 1
    }

    /// Puts in the values and the constant. [`Self::mask`] must follow.
    #[inline]
    pub fn set_values(&self, inputs: &mut [f32], values: &[f32]) {
        inputs[FIRST_VALUE..][..values.len()].copy_from_slice(values);
        inputs[self.len() - 1] = 1.0;
    }

    /// Sets the marks, and zeroes the values that need what is `absent`. It has no branch, since
    /// training hides feature groups at random.
    #[inline(always)]
    pub fn mask(&self, inputs: &mut [f32], absent: FeatureGroups) {
        let (width, absent) = (self.when_absent.len(), absent.halves());
        let needs = self.needs[0][..width].iter().zip(&self.needs[1][..width]);
        for (input, ((low, high), &when_absent)) in
            inputs[FIRST_VALUE..][..width].iter_mut().zip(needs.zip(&self.when_absent))
        {
            let is_absent = (low & absent[0]) | (high & absent[1]) != 0;
            *input = if is_absent { when_absent } else { *input * (1.0 - when_absent) };
        }
    }

    #[inline]
    pub fn set_own_embedding(inputs: &mut [f32], embedding: Embedding, absent: FeatureGroups) {
        let share = f32::from(!absent.has(FeatureGroup::Station));
        inputs[..EMBEDDING].copy_from_slice(&embedding.map(|part| part * share));
    }

    #[inline]
    pub fn set_neighbours_embedding(
        inputs: &mut [f32],
        embedding: Embedding,
        absent: FeatureGroups,
    ) {
        let share = f32::from(!absent.has(FeatureGroup::Position));
        inputs[EMBEDDING..][..EMBEDDING].copy_from_slice(&embedding.map(|part| part * share));
    }
}
