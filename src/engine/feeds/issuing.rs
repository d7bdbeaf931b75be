//! Stores a feed's runs, and issues the newest for the times that are still to come.

use std::time::Duration;

use chrono::TimeDelta;
use oktacast_formats::{ReadOptions, Reading, Record, RowLocation};
use oktacast_science::domain::{Forecast, Time};

use crate::{
    providers::FetchedRun,
    serving::{BatchForecaster, ServingCache},
    store::{Feed, FeedFilter, Store},
    upload::{Upload, UploadError},
};

/// An older run is history, even if there is no newer one.
const CURRENT: TimeDelta = TimeDelta::days(2);
const CACHE_BYTES: u64 = 16 << 20;
/// A write that waits holds its provider's lease, and with it the provider's other feeds.
const LOCK_TIMEOUT: Duration = Duration::from_secs(5);

/// `newest_stored` is the start of the newest run that the feed had before.
pub async fn store_runs(
    store: &Store,
    feed: &Feed,
    runs: &[FetchedRun],
    newest_stored: Option<Time>,
    now: Time,
) -> anyhow::Result<()> {
    let Some(newest) = runs.iter().map(|run| run.start).max() else { return Ok(()) };
    let is_current = Some(newest) >= newest_stored && now - newest < CURRENT;
    let forecasts = runs.iter().flat_map(|run| run.forecasts.iter().cloned());
    let records = forecasts.map(|own| Record::Forecast(feed.station.id.clone(), own, None));
    write(store, feed, records.collect(), is_current.then_some(newest), now).await.map(drop)
}

/// A new place's first run goes out raw, and again once there are models. `done` is the last revision
/// at which that was completed for all feeds.
pub async fn replace_raw(store: &Store, done: &mut Option<i64>, now: Time) -> anyhow::Result<()> {
    let revision = Some(store.changes.revision().await?);
    if *done == revision {
        return Ok(());
    }
    let mut result = Ok(());
    for (id, run) in store.feeds.issued_raw(now).await? {
        for feed in
            store.feeds.matching(FeedFilter { id: Some(id), ..FeedFilter::default() }).await?
        {
            result = result.and(write(store, &feed, Vec::new(), Some(run), now).await.map(drop));
        }
    }
    result.map(|()| *done = revision)
}

/// Stores what a feed has fetched, and issues the run that starts at `issued`. That is one
/// transaction, so no run is stored and left unissued. False if the feed has been stopped.
pub async fn write(
    store: &Store,
    feed: &Feed,
    records: Vec<Record>,
    issued: Option<Time>,
    now: Time,
) -> anyhow::Result<bool> {
    // Nobody is there to settle a conflict between two rows, so both are left out.
    let options = ReadOptions { skip_bad_rows: true, ..ReadOptions::default() };
    let runs = Vec::from_iter(issued.map(|start| (feed.station.id.clone(), start)));
    let upload = Upload {
        issued_runs: &runs,
        feed: Some(feed),
        lock_timeout: Some(LOCK_TIMEOUT),
        ..Upload::new(&feed.source.id, &options)
    };
    let begun = upload.begin(&store.uploads, move |sink| {
        for (row, record) in (1..).zip(records) {
            sink(RowLocation { file: 0, row }, record)?;
        }
        Ok(Reading::default())
    });
    let mut pending = match begun.await {
        Err(UploadError::FeedStopped) => return Ok(false),
        begun => begun?,
    };
    if issued.is_some() {
        let (serving, source) =
            (&ServingCache::new(store.clone(), CACHE_BYTES).await?, &feed.source);
        let method = source.settings.default_method;
        let is_to_come = |_, forecast: &Forecast| forecast.valid_time() > now;
        BatchForecaster { serving, source, method, strict: false, as_of: None }
            .issue_stored_runs(&mut pending, &runs, None, is_to_come)
            .await?;
    }
    Ok(pending.commit().await.map(|_| true)?)
}
