use std::ops::Range;

use ndarray::{Array2, ArrayView1, Axis, s};
use rand::SeedableRng;
use rand_xoshiro::Xoshiro256PlusPlus;
use serde::{Deserialize, Serialize};

use crate::domain::{Feature, OKTAS, Okta, Pair};

/// The cases of one local model, oldest first.
#[derive(Clone, Debug)]
pub struct TrainingSet {
    pub features: Vec<Feature>,
    /// One row per feature and one column per case.
    pub values: Array2<f32>,
    pub oktas: Vec<Okta>,
    /// Cases from this one on validate a choice of tuning.
    pub validation_start: usize,
}

impl TrainingSet {
    /// Uses those of the `wanted` features that occur, vary and are no copy of an earlier one.
    pub fn new(pairs: &[Pair<'_>], wanted: &[Feature], validation_start: usize) -> Self {
        let mut features = Vec::new();
        let mut values = Array2::zeros((0, pairs.len()));
        for &feature in wanted {
            if pairs.iter().all(|pair| pair.forecast.features.get(feature).is_none()) {
                continue;
            }
            let column: Vec<f32> =
                pairs.iter().map(|pair| pair.forecast.features.filled(feature)).collect();
            let column = ArrayView1::from(&column);
            let varies = column.iter().any(|&value| value != column[0]);
            let is_new = values.rows().into_iter().all(|earlier| earlier != column);
            if varies && is_new && values.push_row(column).is_ok() {
                features.push(feature);
            }
        }
        let oktas = pairs.iter().map(|pair| pair.okta).collect();
        Self { features, values, oktas, validation_start }
    }

    pub(crate) fn len(&self) -> usize {
        self.oktas.len()
    }

    /// The set without its validation cases.
    pub fn before_validation(&self) -> Self {
        self.part(0..self.validation_start)
    }

    pub fn validation(&self) -> Self {
        self.part(self.validation_start..self.len())
    }

    fn part(&self, cases: Range<usize>) -> Self {
        Self {
            features: self.features.clone(),
            values: self.values.slice(s![.., cases.clone()]).to_owned(),
            validation_start: cases.len(),
            oktas: self.oktas[cases].to_vec(),
        }
    }

    pub fn okta_counts(&self) -> [usize; OKTAS] {
        let mut counts = [0; OKTAS];
        self.oktas.iter().for_each(|okta| counts[okta.index()] += 1);
        counts
    }

    /// The oktas that occur, as indices, lowest first.
    pub fn observed_classes(&self) -> Vec<usize> {
        let counts = self.okta_counts();
        (0..OKTAS).filter(|&class| counts[class] > 0).collect()
    }

    /// A generator seeded by the data: the same data give the same model, and different
    /// stations do not share one lucky or unlucky draw.
    pub fn generator(&self) -> Xoshiro256PlusPlus {
        let fold = |seed: u64, okta: &Okta| seed.wrapping_mul(31).wrapping_add(okta.get().into());
        Xoshiro256PlusPlus::seed_from_u64(self.oktas.iter().fold(1, fold))
    }

    /// The values with mean 0 and variance 1, and the scalings that make them so.
    pub fn standardized(&self) -> (Array2<f64>, Vec<Scaling>) {
        self.scaled(|values| {
            let centre = values.sum() / values.len() as f64;
            let squares = values.fold(0.0, |sum, value| sum + (value - centre).powi(2));
            Scaling::new(centre, (squares / values.len() as f64).sqrt())
        })
    }

    /// The values stretched over −1 to 1, and the scalings that make them so.
    pub fn ranged(&self) -> (Array2<f64>, Vec<Scaling>) {
        self.scaled(|values| {
            let low = values.fold(f64::INFINITY, |low, &value| low.min(value));
            let high = values.fold(f64::NEG_INFINITY, |high, &value| high.max(value));
            Scaling::new((low + high) / 2.0, (high - low) / 2.0)
        })
    }

    fn scaled(&self, of: impl Fn(ArrayView1<'_, f64>) -> Scaling) -> (Array2<f64>, Vec<Scaling>) {
        let mut values = self.values.mapv(f64::from);
        let scalings = values.axis_iter_mut(Axis(0)).map(|mut feature| {
            let scaling = of(feature.view());
            feature.mapv_inplace(|value| scaling.apply(value));
            scaling
        });
        let scalings = scalings.collect();
        (values, scalings)
    }
}

/// A shift and stretch of one feature.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Scaling {
    pub centre: f64,
    pub factor: f64,
}

impl Scaling {
    /// A spread too small to be more than rounding silences the feature.
    pub fn new(centre: f64, spread: f64) -> Self {
        Self { centre, factor: if spread > 1e-9 { 1.0 / spread } else { 0.0 } }
    }

    pub fn apply(self, value: f64) -> f64 {
        (value - self.centre) * self.factor
    }

    /// Restates `weights` on scaled features as weights on the features themselves, and returns
    /// what that adds to the intercept.
    pub(crate) fn unscale(scalings: &[Self], weights: &mut [f64]) -> f64 {
        let shifts = weights.iter_mut().zip(scalings).map(|(weight, scaling)| {
            *weight *= scaling.factor;
            -*weight * scaling.centre
        });
        shifts.sum()
    }
}
