//! Which model answers which case.

use std::sync::Arc;

use foldhash::HashMap;

use super::{Model, ModelError, Slot, TrainedModel, TrainingReason};
use crate::{
    domain::{ForecastSummary, Time},
    methods::{Method, Mismatch},
};

pub type ModelId = i64;

/// Why no model of a method can answer a forecast.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, thiserror::Error)]
pub enum Unavailable {
    #[error("it has no model trained before the valid time")]
    NoModelByValidTime,
    #[error("it has no model trained before the time of issue")]
    NoModelByIssueTime,
    #[error("model {0} {1}")]
    Unreadable(ModelId, ModelError),
    #[error("model {0} could not be loaded")]
    NotLoaded(ModelId),
    #[error(transparent)]
    Mismatch(#[from] Mismatch),
}

/// The models of one method and slot, each with the end of its window.
type Generations = Vec<(Time, ModelId)>;

/// The active models of one station, or those of a whole source, without their content.
#[derive(Clone, Debug, Default)]
pub struct ModelCatalog {
    slots: HashMap<(Method, Option<Slot>), Generations>,
    pub outdated: HashMap<ModelId, TrainingReason>,
}

impl ModelCatalog {
    pub fn add(&mut self, method: Method, slot: Option<Slot>, window_end: Time, id: ModelId) {
        self.slots.entry((method, slot)).or_default().push((window_end, id));
    }

    pub fn model_count(&self) -> usize {
        self.slots.values().map(Vec::len).sum()
    }

    pub(crate) fn has_method(&self, method: Method) -> bool {
        self.slots.keys().any(|(own, _)| *own == method)
    }

    /// The newest model whose training data ends before `time`, and the end of its window.
    pub fn newest(
        &self,
        method: Method,
        slot: Option<Slot>,
        time: Time,
    ) -> Option<(Time, ModelId)> {
        self.slots.get(&(method, slot))?.iter().filter(|(end, _)| *end <= time).max().copied()
    }

    /// For each slot of `method`, the model that one with a window ending at `end` replaces.
    pub fn predecessors(&self, method: Method, end: Time) -> impl Iterator<Item = ModelId> {
        let keys = self.slots.keys().filter(move |(own, _)| *own == method);
        keys.filter_map(move |&(_, slot)| Some(self.newest(method, slot, just_before(end))?.1))
    }
}

fn just_before(time: Time) -> Time {
    time - chrono::TimeDelta::seconds(1)
}

/// A catalog and the content of those of its models that are needed.
#[derive(Clone, Default)]
pub struct ModelLibrary {
    pub catalog: Arc<ModelCatalog>,
    /// A model, or why it cannot be had.
    pub models: HashMap<ModelId, Result<Arc<Model>, ModelError>>,
}

impl ModelLibrary {
    /// Adds a model that is kept in memory only.
    pub fn add(&mut self, trained: TrainedModel) {
        let id = self.models.len() as ModelId;
        Arc::make_mut(&mut self.catalog).add(trained.method, trained.slot, trained.window.end, id);
        self.models.insert(id, Ok(Arc::new(trained.model)));
    }

    /// The model of `method` that answers the forecast, or why none does. Its training data end by `time`.
    pub fn find(
        &self,
        method: Method,
        forecast: &ForecastSummary,
        time: Time,
    ) -> Result<(ModelId, &Model), Unavailable> {
        let newest = self.catalog.newest(method, Slot::of(method, forecast), time);
        let (_, id) = newest.ok_or(if time < forecast.valid_time {
            Unavailable::NoModelByIssueTime
        } else {
            Unavailable::NoModelByValidTime
        })?;
        match self.models.get(&id) {
            Some(Ok(model)) => {
                model.mismatch(forecast).map_or(Ok((id, model)), |how| Err(how.into()))
            }
            Some(Err(error)) => Err(Unavailable::Unreadable(id, *error)),
            None => Err(Unavailable::NotLoaded(id)),
        }
    }

    /// The model that one with a window ending at `end` replaces, and the end of its own window.
    /// One whose pairs have changed is no fair rival for its successor, and is not given.
    pub(crate) fn predecessor(
        &self,
        method: Method,
        slot: Option<Slot>,
        end: Time,
    ) -> Option<(Time, &Model)> {
        let (own_end, id) = self.catalog.newest(method, slot, just_before(end))?;
        if self.catalog.outdated.get(&id).is_some_and(|reason| reason.invalidates()) {
            return None;
        }
        Some((own_end, self.models.get(&id)?.as_ref().ok()?))
    }
}
