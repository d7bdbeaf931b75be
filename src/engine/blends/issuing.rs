//! Workers issue each blend again when a run, an observation or a model arrives.
//!
//! Requests never wait for this, since they make the blend's forecast themselves. It is for the live
//! record. Hourly issues would soon outweigh the inputs, so the record keeps the latest issue, and
//! of the earlier ones only the first with each new run.

use std::{
    sync::Arc,
    time::{Duration, Instant},
};

use chrono::{DurationRound, TimeDelta, Utc};
use oktacast_science::domain::Time;

use crate::{
    database::{DatabaseHealth, Writer},
    serving::{Batch, BatchForecaster, ServingCache},
    store::{IssueState, KeptIssue, PredictionsToIssue, Source, StationKey, Store},
};

const INTERVAL: Duration = Duration::from_secs(2);
const HOUR: TimeDelta = TimeDelta::hours(1);
const STATIONS_AT_ONCE: i64 = 100;
const CACHE_BYTES: u64 = 64 << 20;
/// With many inputs a new run comes almost every hour, so the kept issues are also this far apart.
const BETWEEN_KEPT: TimeDelta = TimeDelta::hours(6);

pub async fn run_forever(store: &Store, health: &DatabaseHealth) {
    let (mut done, mut last_error) = (None, None);
    loop {
        tokio::time::sleep(INTERVAL).await;
        let issued = async {
            let now = Utc::now();
            let state = Some((store.changes.revision().await?, now.duration_trunc(HOUR)?));
            if done != state {
                issue_what_is_due(store, now).await?;
                done = state;
            }
            anyhow::Ok(())
        };
        let issued = issued.await;
        let database_failed = health.note_write(Writer::Blends, &issued);
        let error = issued.err().filter(|_| !database_failed).map(|error| format!("{error:#}"));
        if let Some(error) = error.as_ref().filter(|_| error != last_error) {
            tracing::warn!("issuing a blend will be tried again: {error}");
        }
        last_error = error;
    }
}

pub async fn issue_what_is_due(store: &Store, now: Time) -> anyhow::Result<()> {
    if !store.sources.all().await?.iter().any(Source::is_blend) {
        return Ok(());
    }
    let serving = ServingCache::new(store.clone(), CACHE_BYTES).await?;
    let (snapshot, mut result) = (serving.snapshot(), Ok(()));
    // One blend's failure must not keep the others waiting.
    for blend in snapshot.sources.values().filter(|source| source.is_blend()) {
        result = result.and(issue(&serving, blend, snapshot.revision, now).await);
    }
    result
}

async fn issue(
    serving: &ServingCache,
    blend: &Source,
    revision: i64,
    now: Time,
) -> anyhow::Result<()> {
    let (store, hour, method) =
        (&serving.store, now.duration_trunc(HOUR)?, blend.settings.default_method);
    let longest_delay =
        blend.inputs.iter().map(|input| input.available_after).max().unwrap_or_default();
    let (started, mut after, mut issued) = (Instant::now(), StationKey::NONE, 0);
    loop {
        let due = store.blends.due(blend.key, after, now, STATIONS_AT_ONCE).await?;
        let Some(last) = due.last() else { break };
        (after, issued) = (last.key, issued + due.len());

        let stations = Vec::from_iter(due.iter().map(|station| (station.key, &station.id)));
        let batch = Arc::new(Batch::latest(&store.forecasts, blend, &stations, now).await?);
        let forecaster =
            BatchForecaster { serving, source: blend, method, strict: false, as_of: None };
        let predictions = forecaster.predictions(&batch, None).await?.into_iter().flatten();
        let predictions = Vec::from_iter(predictions.filter(|own| own.init_time == hour));

        let states = due.iter().map(|station| {
            let this = batch
                .newest_run(&station.id, &[])
                .map(|newest_run| KeptIssue { issued: hour, newest_run });
            let is_kept = |this: &KeptIssue| {
                station.kept.is_none_or(|kept| {
                    this.newest_run > kept.newest_run && hour >= kept.issued + BETWEEN_KEPT
                })
            };
            let has_more = station.has_later_observation || station.last_run + longest_delay > hour;
            let due_at = has_more.then_some(hour + HOUR);
            IssueState { station: station.key, due_at, kept: this.filter(is_kept).or(station.kept) }
        });
        let issuing = PredictionsToIssue { method, predictions: &predictions, updates: None };
        store.blends.record(blend.key, revision, hour, issuing, &Vec::from_iter(states)).await?;
    }
    if issued > 0 {
        let seconds = started.elapsed().as_secs_f64();
        tracing::debug!(source = %blend.id, stations = issued, seconds, "issued a blend");
    }
    Ok(())
}
