//! What a local method provides, and the list of them.

use serde::{Deserialize, Serialize, de::DeserializeOwned};

use super::{TrainingSet, climatology, gbm, kernels::Level, mlp, mlr, polr, rf};
use crate::domain::{Feature, Pmf};

/// Every local method. Its seasonal and `-p` forms follow from its entry here.
pub static FAMILIES: &[&MethodFamily] =
    &[&climatology::FAMILY, &mlr::FAMILY, &polr::FAMILY, &mlp::FAMILY, &rf::FAMILY, &gbm::FAMILY];

/// A way to learn okta probabilities at one station and lead.
#[derive(Debug)]
pub struct MethodFamily {
    pub name: &'static str,
    /// Whether it reads the forecast at all. One that does not has no seasonal or `-p` form.
    pub uses_forecast: bool,
    pub omits: &'static [Feature],
    /// Whether the first year's tuning is kept for later years.
    pub keeps_tuning: bool,
    pub fit: fn(&TrainingSet, &FitOptions) -> Box<dyn Fitted>,
    pub decode: Decoder,
}

type Decoder = fn(&[u8]) -> postcard::Result<Box<dyn Fitted>>;

#[derive(Clone, Copy, Debug)]
pub struct FitOptions {
    pub level: Level,
    /// Use this tuning in place of searching for one.
    pub tuning: Option<Tuning>,
    /// The fit only serves to measure validation scores, so a forest has its tuning size.
    pub for_validation: bool,
}

impl Default for FitOptions {
    fn default() -> Self {
        Self { level: Level::new(), tuning: None, for_validation: false }
    }
}

/// The settings that a method chose for itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tuning {
    /// Tree depth (`rf`, `gbm`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub depth: Option<usize>,
    /// Features tried at each split (`rf`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub features_per_split: Option<usize>,
    /// Trees in the forest (`rf`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trees: Option<usize>,
    /// Boosting rounds (`gbm`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rounds: Option<usize>,
    /// The epoch that early stopping kept (`mlp`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub epochs: Option<usize>,
}

/// One coefficient of a regression, on the features' own scale.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Coefficient {
    /// A feature, `intercept`, `cut_point` or `frequency`.
    pub term: String,
    /// The okta it belongs to; for a cut point, the okta just below it.
    pub okta: Option<usize>,
    pub value: f64,
}

impl Coefficient {
    pub fn new(term: &str, okta: Option<usize>, value: f64) -> Self {
        Self { term: term.into(), okta, value }
    }
}

/// A fitted model. Its serialized form is a stored format: see `training::codec`.
pub trait Fitted: Encode + Send + Sync {
    /// `values` follows the features of the training set. The floor is not applied here.
    fn predict(&self, values: &[f32]) -> Pmf;

    fn tuning(&self) -> Option<Tuning> {
        None
    }

    fn coefficients(&self, _features: &[Feature]) -> Vec<Coefficient> {
        Vec::new()
    }

    /// Positions of features that fitting ruled out.
    fn dropped(&self) -> &[usize] {
        &[]
    }
}

pub trait Encode {
    fn encode(&self) -> postcard::Result<Vec<u8>>;
}

impl<T: Serialize> Encode for T {
    fn encode(&self) -> postcard::Result<Vec<u8>> {
        postcard::to_stdvec(self)
    }
}

pub fn decode<T: Fitted + DeserializeOwned + 'static>(
    bytes: &[u8],
) -> postcard::Result<Box<dyn Fitted>> {
    Ok(Box::new(postcard::from_bytes::<T>(bytes)?))
}

/// `Σ weights × values`, summed in order so that every CPU gives the same result.
pub fn weighted_sum<T: Copy + Into<f64>>(weights: &[f64], values: &[T]) -> f64 {
    weights.iter().zip(values).map(|(weight, &value)| weight * value.into()).sum()
}
