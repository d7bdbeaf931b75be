//! Models that were not trained or not put to use.

use serde::{Deserialize, Serialize};

use super::{ModelId, Slot};
use crate::{
    domain::{LeadTime, Season, StationId},
    methods::Method,
};

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
pub enum SkipReason {
    #[error("no pairs in the training window")]
    NoPairs,
    #[error("{pairs} pairs in the training window, and {needed} are needed")]
    TooFewPairs { pairs: usize, needed: usize },
    #[error("{pairs} pairs with precipitation in the training window, and {needed} are needed")]
    TooFewPairsWithPrecip { pairs: usize, needed: usize },
    #[error("the station has been deleted")]
    StationDeleted,
    #[error("the source has no forecasts")]
    NoForecasts,
    #[error("raw needs no training")]
    NothingToTrain,
    /// With what its validation found.
    #[error("model {0} is held back: {1}")]
    HeldBack(ModelId, String),
    #[error("the result is the same as model {0}, which is out of use; restore it to use it")]
    SameAsUnused(ModelId),
    #[error("failed: {0}")]
    Failed(String),
}

/// A model that was not trained or not put to use, and why.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SkippedModel {
    pub station: Option<StationId>,
    pub method: Option<Method>,
    pub run_hour: Option<u8>,
    pub lead_hours: Option<LeadTime>,
    pub season: Option<Season>,
    pub reason: String,
}

impl SkippedModel {
    pub fn new(
        station: Option<&StationId>,
        method: Option<Method>,
        slot: Option<Slot>,
        reason: SkipReason,
    ) -> Self {
        let (run_hour, lead_hours) = slot.map(|slot| (slot.run_hour, slot.lead)).unzip();
        Self {
            station: station.cloned(),
            method,
            run_hour,
            lead_hours,
            season: slot.and_then(|slot| slot.season),
            reason: reason.to_string(),
        }
    }

    /// For a training run that stored no model, given the first that it skipped.
    pub fn why_no_model(first: Option<Self>) -> String {
        let reason = first.map_or("there was none to train".into(), |skipped| skipped.reason);
        format!("no model was trained: {reason}")
    }
}
