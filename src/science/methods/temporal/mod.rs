//! How the sky at one hour depends on the sky at another, beyond what the run forecasts: updates by
//! observations, and scenarios.

mod dependence;
mod draws;
mod normal;
mod sampler;
mod update;
mod update_inputs;

use serde::{Deserialize, Serialize};

pub use self::sampler::Variogram;
pub(crate) use self::{
    dependence::{Dependence, LagSums},
    sampler::ScenarioSampler,
    update::{ObservationUpdate, UpdateExample},
    update_inputs::Trajectory,
};

#[derive(Clone, Serialize, Deserialize)]
pub struct TemporalModel {
    /// For an observation that the run said something about.
    pub with_forecast: Option<ObservationUpdate>,
    /// For one that no lead is near.
    pub without_forecast: Option<ObservationUpdate>,
    pub dependence: Option<Dependence>,
}
