use ndarray::{Array3, ArrayView1, Axis};
use serde::{Deserialize, Serialize};

use super::Split;
use crate::{domain::Feature, methods::TrainingSet};

/// The most bins a feature is cut into: about 29 cases each in five years of data.
pub const BINS: usize = 64;

/// One case's bin for each feature; 0 for the places a model does not use.
pub type BinRow = [u8; Feature::COUNT];

/// For each feature, the thresholds between bins of about equal population.
#[derive(Serialize, Deserialize)]
pub struct Bins(Vec<Vec<f32>>);

impl Bins {
    pub fn new(set: &TrainingSet) -> Self {
        Self(set.values.rows().into_iter().map(thresholds).collect())
    }

    pub fn row<'a>(&self, values: impl IntoIterator<Item = &'a f32>) -> BinRow {
        let mut row = BinRow::default();
        for ((bin, thresholds), value) in row.iter_mut().zip(&self.0).zip(values) {
            *bin = thresholds.partition_point(|threshold| threshold < value) as u8;
        }
        row
    }
}

fn thresholds(values: ArrayView1<'_, f32>) -> Vec<f32> {
    let mut sorted = values.to_vec();
    sorted.sort_unstable_by(f32::total_cmp);
    let groups: Vec<&[f32]> = sorted.chunk_by(|a, b| a == b).collect();

    // A value that fills a bin by itself, such as overcast, leaves the other bins to the rest.
    let is_heavy = |group: &[f32]| group.len() * BINS >= sorted.len();
    let mut light_cases: usize = groups.iter().filter(|g| !is_heavy(g)).map(|g| g.len()).sum();
    let mut heavy_groups = groups.iter().filter(|group| is_heavy(group)).count();

    let (mut thresholds, mut filled) = (Vec::new(), 0);
    for pair in groups.windows(2) {
        let light_bins = (BINS - thresholds.len()).saturating_sub(heavy_groups).max(1);
        if is_heavy(pair[0]) {
            heavy_groups -= 1;
        } else {
            filled += pair[0].len();
        }
        let full = groups.len() <= BINS || filled * light_bins >= light_cases;
        if (full || is_heavy(pair[0]) || is_heavy(pair[1])) && thresholds.len() < BINS - 1 {
            thresholds.push(pair[0][0].midpoint(pair[1][0]).min(pair[1][0].next_down()));
            (light_cases, filled) = (light_cases - filled, 0);
        }
    }
    thresholds
}

/// A training set binned once, for every tree and every point of a tuning grid. Its validation cases stay last.
pub struct BinnedCases {
    pub rows: Vec<BinRow>,
    pub classes: Vec<u8>,
    pub features: usize,
    /// By feature and bin, the bits of the cases in that bin or a lower one.
    at_most: Array3<u64>,
}

impl BinnedCases {
    pub fn new(set: &TrainingSet, bins: &Bins) -> Self {
        let rows = set.values.columns().into_iter().map(|case| bins.row(case));
        let mut cases = Vec::from_iter(rows.zip(set.oktas.iter().map(|okta| okta.get())));
        // A node's cases then lie together, and loops over them branch more predictably.
        let (learning, validation) = cases.split_at_mut(set.validation_start);
        learning.sort_unstable();
        validation.sort_unstable();
        let (rows, classes): (Vec<BinRow>, _) = cases.into_iter().unzip();
        let features = set.features.len();
        let mut at_most = Array3::zeros((features, BINS, rows.len().div_ceil(64)));
        for (case, row) in rows.iter().enumerate() {
            for (feature, &bin) in row[..features].iter().enumerate() {
                at_most[[feature, bin.into(), case / 64]] |= 1 << (case % 64);
            }
        }
        at_most.accumulate_axis_inplace(Axis(1), |&lower, own| *own |= lower);
        Self { rows, classes, features, at_most }
    }

    pub fn len(&self) -> usize {
        self.rows.len()
    }

    /// The bits of the cases that `split` sends left.
    #[inline(always)]
    pub fn left_of(&self, split: Split) -> &[u64] {
        let words = self.at_most.len_of(Axis(2));
        let start = (usize::from(split.feature) * BINS + usize::from(split.bin)) * words;
        &self.at_most.as_slice().expect("a fresh array is contiguous")[start..start + words]
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    proptest! {
        #![proptest_config(seeded(64))]

        #[test]
        fn thresholds_rise_and_no_bin_is_empty(
            values in prop::collection::vec(prop_oneof![Just(1.0f32), 0.0f32..1.0], 1..600),
        ) {
            let thresholds = thresholds(ArrayView1::from(&values));
            prop_assert!(thresholds.len() < BINS && thresholds.is_sorted_by(|a, b| a < b));
            for bin in 0..=thresholds.len() {
                prop_assert!(values.iter().any(|v| thresholds.partition_point(|t| t < v) == bin));
            }
        }
    }

    #[test]
    fn a_frequent_value_takes_one_bin() {
        let values: Vec<f32> = (0..2000).map(|case| (case as f32 / 630.0).min(1.0)).collect();
        assert_eq!(thresholds(ArrayView1::from(&values)).len(), BINS - 1);
    }
}
