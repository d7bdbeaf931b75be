//! From a station's or a source's history to models: which pairs, which checks, which bytes.

mod assessment;
mod codec;
mod floor_days;
mod library;
mod local;
mod model;
mod settings;
mod shared;
#[cfg(test)]
mod tests;

pub use assessment::Assessment;
pub use codec::EncodedModel;
pub use floor_days::FloorDays;
pub use library::{Catalog, Library, ModelId};
pub use local::{Skip, StationTraining};
pub use model::{LocalModel, Model, Slot, TrainedModel};
pub use settings::TrainingSettings;
pub use shared::SharedTraining;
