//! From a station's or a source's history to models: which pairs, which checks, which bytes.

mod blend;
mod codec;
mod floor_days;
mod inventory;
mod library;
mod local;
mod model;
mod pair_index;
mod reason;
mod record;
mod sampling;
mod settings;
mod shared;
mod skipped;
mod temporal;
mod timings;
mod validation;

pub use codec::{EncodedModel, ModelError};
pub use floor_days::FloorDays;
pub use inventory::Inventory;
pub use library::{ModelCatalog, ModelId, ModelLibrary, Unavailable};
pub use local::StationTraining;
pub(crate) use model::LocalModel;
pub use model::{Model, Slot, TrainedModel};
pub(crate) use pair_index::PairIndex;
pub use reason::TrainingReason;
pub(crate) use record::scrambled;
pub use record::{LearntFrom, PairSummary, TrainingRecord};
pub(crate) use record::{PairGroup, Tally};
pub(crate) use sampling::thinned;
pub use settings::TrainingSettings;
pub use shared::SharedTraining;
pub(crate) use shared::novelty_needed;
pub use skipped::{SkipReason, SkippedModel};
pub use timings::Timings;
pub use validation::{Importance, Validation};
