//! How the sky at one hour bears on the sky at another, beyond what the run knows.

mod coupling;
mod dependence;
mod evidence;
mod normal;
mod update;

use serde::{Deserialize, Serialize};

pub use self::{
    coupling::{Coupling, Variogram},
    dependence::{Dependence, LagSums},
    evidence::{Course, Evidence},
    update::{Lesson, Update},
};

#[derive(Clone, Serialize, Deserialize)]
pub struct Continuity {
    /// For an observation that the run said something about.
    pub informed: Option<Update>,
    /// For one that no lead is near.
    pub blind: Option<Update>,
    pub dependence: Option<Dependence>,
}
