//! The steps of a training run.

use std::{collections::HashSet, sync::Arc};

use anyhow::Context;
use chrono::TimeDelta;
use tokio::runtime::Handle;
use tokio_util::sync::CancellationToken;

use super::Plan;
use crate::{
    compute,
    domain::{Archive, StationHistory, StationId, Time, Window},
    methods::{LocalMethod, Method},
    store::{Finished, NewModel, Outcome, Source, Store, StoreArchive},
    training::{
        Catalog, Library, SharedTraining, Skip, Slot, StationTraining, TrainedModel,
        TrainingSettings,
    },
};

/// In a source's first year its shared models grow stale fast, so they are renewed this often.
const FIRST_YEAR_RENEWAL: TimeDelta = TimeDelta::days(30);

/// A station's or a source's models before this step.
struct Existing {
    /// The active ones, with the content of those that this step's models replace.
    active: Library,
    /// In any status: a model that was held back or retired is not one that is lacking.
    all: Catalog,
}

impl Existing {
    async fn load(
        store: &Store,
        source: &Source,
        station: Option<i32>,
        plan: &Plan,
    ) -> anyhow::Result<Self> {
        let catalog = async |active_only| {
            store
                .catalogs(source.key, &[station], active_only)
                .await
                .map(|mut all| all.remove(&station).unwrap_or_default())
        };
        let (active, all) = (catalog(true).await?, catalog(false).await?);
        let mut ids = Vec::new();
        for end in plan.window_ends() {
            plan.all_methods()
                .into_iter()
                .for_each(|method| ids.extend(active.predecessors(method, end)));
        }
        let encoded = store.encoded_models(&ids).await?;
        let decode =
            move || encoded.iter().map(|(id, model)| (*id, model.decode_shared())).collect();
        let models = compute::on_own_thread(decode).await?;
        Ok(Self { active: Library { catalog: Arc::new(active), models }, all })
    }

    fn newest_end(&self, method: Method, slot: Option<Slot>, before: Time) -> Option<Time> {
        self.all.newest(method, slot, before).map(|(end, _)| end)
    }
}

impl Plan {
    fn window_ends(&self) -> impl Iterator<Item = Time> + Clone + use<> {
        self.until.into_iter().chain(self.catch_up.map(|catch_up| catch_up.until))
    }
}

pub async fn train_station(
    store: &Store,
    source: &Source,
    id: &StationId,
    plan: Plan,
) -> anyhow::Result<Finished> {
    let entry = store
        .station_entries(source.key, Some(std::slice::from_ref(id)))
        .await?
        .pop()
        .context("the station is unknown")?;
    let settings = source.settings.training.clone();
    let (first, last) = plan
        .window_ends()
        .min()
        .zip(plan.window_ends().max())
        .context("the plan names no window")?;
    let existing = Existing::load(store, source, Some(entry.key), &plan).await?;

    let (store, keys) = (store.clone(), (source.key, entry.key));
    let finished = compute::on_own_thread(move || {
        // Decoding a station's rows is CPU work too.
        let window = Window { end: last, ..settings.window_until(first) };
        let history = Handle::current().block_on(store.history(keys.0, &entry, window))?;
        local_models(&history, &plan, &settings, &existing)
    });
    Ok(Finished { station: Some(keys.1), ..finished.await?? })
}

fn local_models(
    history: &StationHistory,
    plan: &Plan,
    settings: &TrainingSettings,
    existing: &Existing,
) -> anyhow::Result<Finished> {
    let methods: Vec<LocalMethod> =
        plan.all_methods().into_iter().filter_map(Method::local).collect();
    let training = |end| {
        StationTraining::for_storing(history, settings.window_until(end), settings)
    };
    let (mut trained, mut finished) = (Vec::<TrainedModel>::new(), Finished::default());
    if let Some(until) = plan.until {
        let training = training(until);
        for result in training.train(&methods, &existing.active, |_, _| true) {
            match result {
                Ok(model) => trained.push(model),
                Err(skip) => finished.skips.push(skip),
            }
        }
        let complete = finished.skips.is_empty();
        finished.outcome =
            plan.catch_up.map(|_| if complete { Outcome::Complete } else { Outcome::Incomplete });
    }
    if let Some(catch_up) = plan.catch_up {
        let fresh: HashSet<_> = trained.iter().map(|model| (model.method, model.slot)).collect();
        let is_lacking = |method, slot| {
            let newest = existing.newest_end(method, Some(slot), catch_up.until);
            !fresh.contains(&(method, Some(slot)))
                && newest.is_none_or(|end| end < catch_up.new_year)
        };
        trained.extend(
            training(catch_up.until)
                .train(&methods, &existing.active, is_lacking)
                .into_iter()
                .flatten(),
        );
    }
    let station = Some(&history.station.id);
    finished.models =
        trained.into_iter().map(|model| NewModel::new(station, model)).collect::<Result<_, _>>()?;
    Ok(finished)
}

pub async fn train_shared(
    store: &Store,
    source: &Source,
    plan: Plan,
    abandoned: CancellationToken,
) -> anyhow::Result<Finished> {
    let skipped = |method, reason| Finished {
        skips: vec![Skip::new(None, method, None, reason)],
        ..Finished::default()
    };
    if !plan.is_source_wide() {
        let reason = if plan.all_methods().is_empty() {
            "raw needs no training"
        } else {
            "the source has no forecasts"
        };
        return Ok(skipped(None, reason.into()));
    }
    let archive = StoreArchive::new(store, source.key, abandoned).await?;
    let existing = Existing::load(store, source, None, &plan).await?;
    let settings = source.settings.training.clone();
    let with_auto = plan.methods.contains(&Method::Auto);
    let method = if with_auto { Method::Auto } else { Method::Pooled };
    let catch_up = plan.catch_up.filter(|catch_up| {
        let has_yearly =
            existing.newest_end(method, None, catch_up.new_year) == Some(catch_up.new_year);
        let newest = existing.newest_end(method, None, catch_up.until);
        !has_yearly && newest.is_none_or(|end| end + FIRST_YEAR_RENEWAL <= catch_up.until)
    });

    let finished = compute::on_own_thread(move || {
        let mut finished = Finished::default();
        for end in plan.until.into_iter().chain(catch_up.map(|catch_up| catch_up.until)) {
            let (stations, window) = (archive.stations(), settings.window_until(end));
            let training = SharedTraining {
                archive: &archive,
                stations,
                window,
                settings: &settings,
                earlier: &existing.active,
            };
            match training.train(with_auto)? {
                Ok(models) => {
                    let models = models.into_iter().map(|model| NewModel::new(None, model));
                    return Ok(Finished {
                        models: models.collect::<Result<_, _>>()?,
                        ..Finished::default()
                    });
                }
                Err(reason) => finished = skipped(Some(method), reason),
            }
        }
        Ok(finished)
    });
    finished.await?
}
