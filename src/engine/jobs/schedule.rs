//! The schedule's loop. Every worker looks, and the store sees that what is wanted is queued once.

use std::{
    collections::BTreeSet,
    time::{Duration, Instant},
};

use chrono::{Datelike, Utc};
use oktacast_science::{
    domain::{StationId, Time, midnight},
    retraining::{Debounce, TrainingOrder, WindowEnds, retry_at},
};
use serde_json::json;

use super::{Plan, review::ReviewPass};
use crate::{
    database::{DatabaseHealth, Writer},
    store::{JobKind, ModelOwner, NewJob, Source, Store},
};

const INTERVAL: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq)]
pub enum Start {
    OnceUploadsStop,
    AtOnce,
}

pub async fn run_forever(store: &Store, health: &DatabaseHealth) {
    let mut last_error = None;
    loop {
        let started = Instant::now();
        let looked = tick(store, Utc::now(), Start::OnceUploadsStop).await;
        let database_failed = health.note_write(Writer::Schedule, &looked);
        let error = looked.err().filter(|_| !database_failed);
        let milliseconds = started.elapsed().as_secs_f64() * 1000.0;
        tracing::debug!(milliseconds, "looked at the schedule");
        let error = error.map(|error| format!("{error:#}"));
        if let Some(error) = error.as_ref().filter(|_| error != last_error) {
            tracing::warn!("the schedule will try again: {error}");
        }
        last_error = error;
        tokio::time::sleep(INTERVAL).await;
    }
}

/// Queues what is wanted at `now`, and returns the new jobs. It goes by the state of the data and
/// not by events or alarms, so downtime loses nothing.
pub async fn tick(store: &Store, now: Time, start: Start) -> anyhow::Result<Vec<i64>> {
    let mut looks = Vec::new();
    // One source's failure must not keep the others waiting.
    for source in store.sources.all().await? {
        looks.push(look(store, &source, now, start).await);
    }
    looks.into_iter().filter_map(Result::transpose).collect()
}

async fn look(
    store: &Store,
    source: &Source,
    now: Time,
    start: Start,
) -> anyhow::Result<Option<i64>> {
    let state = store.schedules.state_for_worker(source.key).await?;
    let mut reviewed = Some((state.revision, midnight(now)));
    let is_reviewed = state.reviewed == reviewed;
    if (is_reviewed && !state.has_orders)
        || !store.schedules.lease(source.key, start == Start::AtOnce).await?
    {
        return Ok(None);
    }
    if !is_reviewed {
        // Read again, since the settings must be no older than the revision.
        let Some(current) = store.sources.find(&source.id).await? else { return Ok(None) };
        let mut pass = ReviewPass::begin(store, &current, now).await?;
        while pass.advance().await? {
            store.schedules.lease(source.key, true).await?;
        }
        let is_whole = pass.conclude().await? && current.settings == source.settings;
        reviewed = reviewed.filter(|_| is_whole);
    }

    let pending = store.schedules.pending(source.key).await?.into_iter();
    let due =
        pending.filter(|p| p.tried.is_none_or(|(at, attempts)| retry_at(at, attempts) <= now));
    let due: Vec<ModelOwner> = due.map(|pending| pending.owner).collect();
    let is_free = reviewed.is_some() && state.last_job.is_none_or(|(_, finished)| finished);
    let (mut waiting, mut job) = (None, None);
    if !due.is_empty() {
        let wait =
            Debounce::at(now, store.schedules.last_received(source.key).await?, state.waiting);
        if is_free && (start == Start::AtOnce || wait.is_over(now)) {
            let last_job = state.last_job.map(|(id, _)| id);
            let plan = |orders| training_job(source, now, orders);
            job = store.schedules.queue_orders(source.key, last_job, &due, now, plan).await?;
        } else {
            waiting = Some(wait);
        }
    }
    store.schedules.release(source.key, reviewed, waiting).await?;
    Ok(job)
}

fn training_job(
    source: &Source,
    now: Time,
    orders: Vec<(Option<StationId>, Vec<TrainingOrder>)>,
) -> NewJob<'_> {
    let methods = &source.settings.methods;
    let reasons: BTreeSet<_> = orders.iter().flat_map(|(_, own)| own).map(|o| o.reason).collect();
    let year = WindowEnds::new(now, source.settings.retrain_after_days).year.year();
    let step = |(station, orders): (Option<StationId>, _)| {
        Plan { methods: methods.clone(), until: None, orders }.step(station.as_ref())
    };
    NewJob {
        source,
        kind: JobKind::Training,
        request: json!({"methods": methods, "year": year, "reasons": reasons}),
        steps: orders.into_iter().map(step).collect(),
    }
}
