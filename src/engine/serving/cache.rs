//! Stations and models in memory, within a budget of bytes.

use std::sync::{Arc, Mutex, PoisonError};

use chrono::Datelike;
use foldhash::{HashMap, HashMapExt};
use oktacast_formats::similar_id_warning;
use oktacast_science::{
    domain::{OktaKinds, Station, StationId, Window, new_year},
    forecasting::Note,
    instruments::Instrument,
    training::{FloorDays, Model, ModelCatalog, ModelError, ModelId},
};
use quick_cache::{OptionsBuilder, Weighter, sync::Cache};

use super::{ServingCache, observations::CachedObservations};
use crate::{
    compute,
    providers::observer::Observer,
    store::{self, ModelOwner, Source, SourceKey, StationEntry, StationKey},
};

/// A value and about how many bytes it takes.
pub type WithSize<T> = (Arc<T>, u64);

#[derive(Clone)]
pub struct ByBytes;

impl<K, T> Weighter<K, WithSize<T>> for ByBytes {
    fn weight(&self, _: &K, (_, bytes): &WithSize<T>) -> u64 {
        *bytes
    }
}

pub struct Caches {
    /// By source and station; `None` means the source's shared models.
    stations: Cache<(SourceKey, Option<StationId>), WithSize<CachedStation>, ByBytes>,
    models: Cache<ModelId, WithSize<Model>, ByBytes>,
    /// By station key.
    pub(super) observations: Cache<StationKey, WithSize<CachedObservations>, ByBytes>,
}

pub fn cache_of<K: Eq + std::hash::Hash, T>(bytes: u64) -> Cache<K, WithSize<T>, ByBytes> {
    // Few shards, since an item larger than a shard could never be kept.
    let options = OptionsBuilder::new()
        .shards(4)
        .weight_capacity(bytes)
        .estimated_items_capacity(bytes as usize / 4096)
        .build();
    Cache::with_options(
        options.expect("both capacities are given"),
        ByBytes,
        Default::default(),
        Default::default(),
    )
}

impl Caches {
    pub fn new(bytes: u64) -> Self {
        let part = bytes / 8;
        Self {
            stations: cache_of(2 * part),
            models: cache_of(5 * part),
            observations: cache_of(part),
        }
    }

    pub fn bytes(&self) -> u64 {
        self.stations.weight() + self.models.weight() + self.observations.weight()
    }

    pub fn clear(&self) {
        self.stations.clear();
        self.models.clear();
        self.observations.clear();
    }
}

/// What is cached of a station, or of a source's shared models.
#[derive(Default)]
pub struct CachedStation {
    revision: i64,
    /// `None` for a station that was never stored.
    pub entry: Option<StationEntry>,
    /// It could not be loaded.
    pub is_blank: bool,
    pub note: Option<Note>,
    pub catalog: Arc<ModelCatalog>,
    /// Of the observations that its models learn from.
    pub kinds: OktaKinds,
    pub instrument: Instrument,
    /// Whose observations those are, if it is a followed place.
    pub observer: Option<Observer>,
    /// By the year's training window, and by whether an obscured sky counts.
    floor_days: Mutex<HashMap<(Window, bool), Arc<FloorDays>>>,
}

impl CachedStation {
    pub fn station(&self, id: &StationId) -> Station {
        self.entry
            .as_ref()
            .map_or_else(|| Station::unlocated(id.clone()), |entry| entry.station.clone())
    }
}

impl ServingCache {
    /// In the order of `ids`. While the database is unreachable, what was cached is used as it is, and the
    /// rest is blank, with a warning. The error says why, if any is.
    pub(super) async fn stations(
        &self,
        source: &Source,
        ids: &[Option<StationId>],
    ) -> (Vec<Arc<CachedStation>>, Option<sqlx::Error>) {
        let mut missed = None;
        let mut cached: Vec<_> = ids
            .iter()
            .map(|id| self.caches.stations.get(&(source.key, id.clone())).map(|(cached, _)| cached))
            .collect();
        let is_outdated = |&index: &usize| {
            let id = &ids[index];
            cached[index].as_ref().is_none_or(|cached| self.has_changed(id, cached.revision))
        };
        let outdated: Vec<usize> = (0..ids.len()).filter(is_outdated).collect();
        if !outdated.is_empty() {
            let wanted: Vec<_> = outdated.iter().map(|&index| ids[index].clone()).collect();
            match self.if_reachable(Box::pin(self.load_stations(source, &wanted))).await {
                Ok(loaded) => outdated
                    .into_iter()
                    .zip(loaded)
                    .for_each(|(index, loaded)| cached[index] = Some(loaded)),
                Err(error) if cached.iter().any(Option::is_none) => missed = Some(error),
                Err(_) => {}
            }
        }
        let blank = || {
            Arc::new(CachedStation {
                is_blank: true,
                note: Some(Note::ModelsUnavailable),
                ..CachedStation::default()
            })
        };
        (cached.into_iter().map(|cached| cached.unwrap_or_else(blank)).collect(), missed)
    }

    pub(super) async fn station(&self, source: &Source, id: &StationId) -> Arc<CachedStation> {
        self.stations(source, &[Some(id.clone())]).await.0.remove(0)
    }

    pub async fn entry(&self, source: &Source, id: &StationId) -> Option<StationEntry> {
        self.station(source, id).await.entry.clone()
    }

    pub async fn observer(&self, source: &Source, id: &StationId) -> Option<Observer> {
        self.station(source, id).await.observer.clone()
    }

    async fn load_stations(
        &self,
        source: &Source,
        ids: &[Option<StationId>],
    ) -> store::Result<Vec<Arc<CachedStation>>> {
        // Taken first, so that a change during the queries makes the result outdated, not wrong.
        let revision = self.snapshot().revision;
        let named: Vec<StationId> = ids.iter().flatten().cloned().collect();
        let entries = self.store.stations.entries(source.key, Some(&named)).await?;
        let mut entries: HashMap<_, _> =
            entries.into_iter().map(|entry| (entry.station.id.clone(), entry)).collect();
        let unknown_ids: Vec<&StationId> =
            named.iter().filter(|id| !entries.contains_key(id)).collect();
        let similar_ids: HashMap<StationId, StationId> = if unknown_ids.is_empty() {
            HashMap::new()
        } else {
            self.store.stations.similar_ids(&unknown_ids).await?.into_iter().collect()
        };
        let keys = entries
            .values()
            .map(|entry| ModelOwner::Station(entry.key))
            .chain(ids.contains(&None).then_some(ModelOwner::Shared));
        let mut catalogs =
            self.store.models.catalogs(source.key, &keys.collect::<Vec<_>>()).await?;

        let keys = Vec::from_iter(entries.values().map(|entry| entry.key));
        let mut choices = self.store.feeds.observers(&keys).await?;
        let mut instruments = HashMap::new();
        for StationEntry { key, truth, station, .. } in entries.values() {
            instruments.insert(
                *key,
                self.store.observations.instrument(*key, *truth, station.position()).await?,
            );
        }
        let mut shared_kinds = OktaKinds::default();
        if ids.contains(&None) {
            shared_kinds = self.store.observations.kinds_of_source(source.key).await?;
        }

        let cached = ids.iter().map(|id| {
            let entry = id.as_ref().and_then(|id| entries.remove(id));
            let is_unknown = id.is_some() && entry.is_none();
            let catalog = if is_unknown {
                None
            } else {
                catalogs.remove(
                    &entry
                        .as_ref()
                        .map_or(ModelOwner::Shared, |entry| ModelOwner::Station(entry.key)),
                )
            };
            let note = id.as_ref().and_then(|id| {
                Some(Note::SimilarStation(similar_id_warning(
                    id.as_str(),
                    similar_ids.get(id)?.as_str(),
                )))
            });
            let catalog = Arc::new(catalog.unwrap_or_default());
            let own_kinds = entry.as_ref().map(|entry| entry.truth.used());
            let instrument =
                entry.as_ref().and_then(|entry| instruments.remove(&entry.key)).unwrap_or_default();
            let kinds = if id.is_none() { shared_kinds } else { own_kinds.unwrap_or_default() };
            let observer = entry
                .as_ref()
                .and_then(|entry| choices.remove(&entry.key))
                .map(|choice| instrument.kind().map_or(choice.observer, Observer::own));
            let bytes = 1024
                + 64 * catalog.model_count() as u64
                + instrument.sunlight().map_or(0, |record| record.bytes() as u64);
            let cached = Arc::new(CachedStation {
                revision,
                entry,
                note,
                catalog,
                kinds,
                instrument,
                observer,
                ..CachedStation::default()
            });
            self.caches.stations.insert((source.key, id.clone()), (cached.clone(), bytes));
            cached
        });
        Ok(cached.collect())
    }

    /// Each model, or why it cannot be used. A damaged one is not kept, so a repair takes effect.
    /// If the database is unreachable, those not cached are left out and `missed` says so.
    pub(super) async fn models(
        &self,
        ids: Vec<ModelId>,
        missed: &mut Option<sqlx::Error>,
    ) -> anyhow::Result<HashMap<ModelId, Result<Arc<Model>, ModelError>>> {
        let (mut models, mut missing) = (HashMap::with_capacity(ids.len()), Vec::new());
        for id in ids {
            match self.caches.models.get(&id) {
                Some((model, _)) => drop(models.insert(id, Ok(model))),
                None => missing.push(id),
            }
        }
        if missing.is_empty() {
            return Ok(models);
        }
        let encoded = self.if_reachable(Box::pin(self.store.models.encoded(&missing))).await;
        let encoded = encoded.map_err(|error| *missed = Some(error)).unwrap_or_default();
        let decode = move || {
            encoded
                .iter()
                .map(|(id, model)| (*id, model.decode_shared(), model.payload.len()))
                .collect::<Vec<_>>()
        };
        for (id, model, bytes) in compute::on_request_pool(decode).await? {
            match &model {
                Ok(model) => {
                    self.caches.models.insert(id, (model.clone(), 512 + 5 * bytes as u64 / 4))
                }
                Err(reason) => tracing::error!("model {id} {reason}"),
            }
            models.insert(id, model);
        }
        Ok(models)
    }

    /// The days behind `raw`'s floor at `time`. Without history, or without the database, none.
    pub(super) async fn floor_days(
        &self,
        source: &Source,
        cached: &CachedStation,
        time: oktacast_science::domain::Time,
    ) -> Arc<FloorDays> {
        let settings = &source.settings.training;
        let key = (settings.window_until(new_year(time.year())), settings.obscured_as_overcast);
        let by_window = || cached.floor_days.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(days) = by_window().get(&key) {
            return days.clone();
        }
        let has_history =
            |entry: &&StationEntry| entry.span.is_some_and(|(first, _)| first.year() < time.year());
        let Some(entry) = cached.entry.as_ref().filter(has_history) else { return Arc::default() };
        match self
            .if_reachable(Box::pin(self.store.forecasts.floor_days(
                source.key,
                (entry.key, &entry.truth),
                time.year(),
                settings,
            )))
            .await
        {
            Ok(days) => by_window().entry(key).or_insert(Arc::new(days)).clone(),
            Err(_) => Arc::default(),
        }
    }
}
