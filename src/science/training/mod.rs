//! From a station's or a source's history to models: which pairs, which checks, which bytes.

mod assessment;
mod codec;
mod floor_days;
mod inventory;
mod library;
mod local;
mod model;
mod reason;
mod record;
mod sampling;
mod settings;
mod shared;
mod temporal;
mod timings;

pub use assessment::Assessment;
pub use codec::{EncodedModel, ModelError};
pub use floor_days::FloorDays;
pub use inventory::Inventory;
pub use library::{Catalog, Library, ModelId};
pub use local::{Skip, StationTraining};
pub use model::{LocalModel, Model, Slot, TrainedModel};
pub use reason::Reason;
pub use record::{Basis, Count, Facet, LearntFrom, Tally};
pub(crate) use sampling::thinned;
pub use settings::TrainingSettings;
pub use shared::{SharedTraining, novelty_needed};
pub use timings::Timings;
