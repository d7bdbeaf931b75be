//! Workers remove what `keep_years` no longer keeps.

use std::time::Duration;

use chrono::Utc;
use oktacast_science::domain::Time;

use crate::{
    database::{DatabaseHealth, Writer},
    store::{self, SourceKey, Sources, StationKey, Store},
};

const INTERVAL: Duration = Duration::from_secs(5);
/// Between batches, so that other writes can go on.
const PAUSE: Duration = Duration::from_millis(20);

pub async fn run_forever(store: &Store, health: &DatabaseHealth) {
    let mut done = None;
    loop {
        tokio::time::sleep(INTERVAL).await;
        let pruned = async {
            let state = (store.changes.revision().await?, limits(&store.sources).await?);
            if done.as_ref() != Some(&state) && prune(store, &state.1).await? {
                done = Some(state);
            }
            anyhow::Ok(())
        };
        let pruned = pruned.await;
        if !health.note_write(Writer::Pruning, &pruned)
            && let Err(error) = pruned
        {
            tracing::warn!("pruning will try again: {error:#}");
        }
    }
}

/// By source, the time before which its data go.
async fn limits(sources: &Sources) -> store::Result<Vec<(SourceKey, Time)>> {
    let (sources, now) = (sources.all().await?, Utc::now());
    Ok(sources
        .iter()
        .filter_map(|source| Some((source.key, source.settings.keep_from(now)?)))
        .collect())
}

/// False if it stopped because the settings changed.
async fn prune(store: &Store, wanted: &[(SourceKey, Time)]) -> store::Result<bool> {
    if wanted.is_empty() {
        return Ok(true);
    }
    // Observations first: they are found by way of the forecasts at their station.
    let stations = store.pruning.stations_with_old_observations(wanted).await?;
    let tasks = stations.into_iter().map(|(key, before)| (Table::Observations(key), before));
    let of_sources = [Table::Forecasts, Table::BlendIssues, Table::Models, Table::Jobs]
        .map(|table| wanted.iter().map(move |&(key, before)| (table(key), before)));
    let mut counts = [0; 4];
    for (table, before) in tasks.chain(of_sources.into_iter().flatten()).collect::<Vec<_>>() {
        loop {
            // A setting that was a mistake must stop at once.
            if limits(&store.sources).await? != wanted {
                return Ok(false);
            }
            let (position, count) = match table {
                Table::Observations(key) => (0, store.pruning.observations(key, before).await?),
                Table::Forecasts(key) => (1, store.pruning.forecasts(key, before).await?),
                Table::BlendIssues(key) => (1, store.pruning.blend_issues(key, before).await?),
                Table::Models(key) => (2, store.pruning.models(key, before).await?),
                Table::Jobs(key) => (3, store.pruning.jobs(key, before).await?),
            };
            if count == 0 {
                break;
            }
            counts[position] += count;
            tokio::time::sleep(PAUSE).await;
        }
    }
    if counts != [0; 4] {
        let [observations, forecasts, models, jobs] = counts;
        tracing::info!(observations, forecasts, models, jobs, "pruned");
    }
    Ok(true)
}

#[derive(Clone, Copy)]
enum Table {
    Observations(StationKey),
    Forecasts(SourceKey),
    BlendIssues(SourceKey),
    Models(SourceKey),
    Jobs(SourceKey),
}
