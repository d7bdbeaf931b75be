//! The steps of a training run.

use std::{collections::BTreeSet, sync::Arc};

use oktacast_science::{
    domain::{Archive, StationId, Time, Window},
    methods::{LocalMethod, Method},
    training::{
        ModelLibrary, SharedTraining, SkipReason, SkippedModel, Slot, StationTraining, Timings,
    },
};
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::Plan;
use crate::{
    archive::{self, StoreArchive},
    compute,
    store::{ModelOwner, Models, NewModel, Source, SourceKey, StepResult, Store},
};

impl Plan {
    fn window_ends(&self) -> BTreeSet<Time> {
        self.orders.iter().map(|order| order.until).chain(self.until).collect()
    }

    fn wants(&self, method: Method, slot: Slot, end: Time) -> bool {
        self.until == Some(end)
            || self.orders.iter().any(|o| (o.method, o.slot, o.until) == (method, Some(slot), end))
    }

    /// A station's or a source's active models, with the content of those that the plan replaces.
    async fn predecessors(
        &self,
        models: &Models,
        source: SourceKey,
        owner: ModelOwner,
    ) -> anyhow::Result<ModelLibrary> {
        let catalog = models.catalogs(source, &[owner]).await?.remove(&owner).unwrap_or_default();
        let mut ids = Vec::new();
        for end in self.window_ends() {
            ids.extend(
                self.all_methods().into_iter().flat_map(|method| catalog.predecessors(method, end)),
            );
        }
        let encoded = models.encoded(&ids).await?;
        let decode =
            move || encoded.iter().map(|(id, model)| (*id, model.decode_shared())).collect();
        Ok(ModelLibrary {
            catalog: Arc::new(catalog),
            models: compute::in_background(decode).await?,
        })
    }
}

pub async fn train_station(
    store: &Store,
    source: &Source,
    id: &StationId,
    plan: Plan,
    abandoned: CancellationToken,
) -> anyhow::Result<StepResult> {
    let entry = store.stations.entries(source.key, Some(std::slice::from_ref(id))).await?.pop();
    let Some(entry) = entry else {
        let skip = SkippedModel::new(Some(id), None, None, SkipReason::StationDeleted);
        return Ok(StepResult { skips: vec![skip], ..StepResult::default() });
    };
    let (settings, ends) = (source.settings.training.clone(), plan.window_ends());
    // Release 0.1 queued such steps, and the schedule now finds their work by itself.
    let Some((&first, &last)) = ends.first().zip(ends.last()) else {
        return Ok(StepResult::default());
    };
    let earlier =
        plan.predecessors(&store.models, source.key, ModelOwner::Station(entry.key)).await?;

    let (store, source) = (store.clone(), source.clone());
    let finished = compute::in_background(move || {
        // Decoding a station's rows is CPU work too.
        let window = Window { end: last, ..settings.window_until(first) };
        let history =
            Handle::current().block_on(archive::history(&store, &source, &entry, window))?;
        let methods: Vec<LocalMethod> = Method::to_train(&plan.methods, source.is_blend())
            .into_iter()
            .filter_map(Method::local)
            .collect();
        let mut finished =
            StepResult { owner: ModelOwner::Station(entry.key), ..StepResult::default() };
        for end in ends {
            let training =
                StationTraining::for_storing(&history, settings.window_until(end), &settings);
            for result in training.train(&methods, &earlier, |method, slot| {
                plan.wants(method, slot, end) && !abandoned.is_cancelled()
            }) {
                match result {
                    Ok(model) => {
                        finished.models.push(NewModel::new(Some(&entry.station.id), model)?)
                    }
                    Err(skip) => finished.skips.push(skip),
                }
            }
        }
        Ok(finished)
    });
    finished.await?
}

pub async fn train_shared(
    store: &Store,
    source: &Source,
    plan: Plan,
    abandoned: CancellationToken,
) -> anyhow::Result<StepResult> {
    if !plan.is_source_wide() {
        let reason = if plan.all_methods().is_empty() {
            SkipReason::NothingToTrain
        } else {
            SkipReason::NoForecasts
        };
        return Ok(StepResult {
            skips: vec![SkippedModel::new(None, None, None, reason)],
            ..StepResult::default()
        });
    }
    let archive = StoreArchive::new(store, source, abandoned).await?;
    let earlier = plan.predecessors(&store.models, source.key, ModelOwner::Shared).await?;
    let settings = source.settings.training.clone();
    let with_auto = plan.methods.contains(&Method::Auto);
    let method = if with_auto { Method::Auto } else { Method::Pooled };

    let finished = compute::in_background(move || {
        let mut finished = StepResult::default();
        for end in plan.window_ends() {
            let (stations, window) = (archive.stations(), settings.window_until(end));
            let training = SharedTraining {
                archive: &archive,
                stations,
                window,
                settings: &settings,
                earlier: &earlier,
                timings: &Timings::default(),
            };
            match training.train(with_auto)? {
                Ok(models) => {
                    for model in models {
                        finished.models.push(NewModel::new(None, model)?);
                    }
                }
                Err(reason) => {
                    finished.skips.push(SkippedModel::new(None, Some(method), None, reason))
                }
            }
        }
        Ok(finished)
    });
    finished.await?
}
