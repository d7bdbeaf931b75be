//! Stores a feed's runs, and issues the newest for the times that are still to come.

use std::sync::Arc;

use chrono::TimeDelta;

use crate::{
    domain::{Forecast, Time},
    feeds::Run,
    forecasting::Prediction,
    formats::{Place, ReadOptions, Reading, Record},
    serving::{Batch, Case, Predictor, Serving},
    store::{Feed, FeedFilter, Issuing, Store, Upload},
};

/// An older run is history, even if there is no newer one.
const CURRENT: TimeDelta = TimeDelta::days(2);
const CACHE_BYTES: u64 = 16 << 20;

/// `newest_stored` is the start of the newest run that the feed had before.
pub async fn store_runs(
    store: &Store,
    feed: &Feed,
    runs: &[Run],
    newest_stored: Option<Time>,
    now: Time,
) -> anyhow::Result<()> {
    let Some(newest) = runs.iter().max_by_key(|run| run.start) else { return Ok(()) };
    let is_current = Some(newest.start) >= newest_stored && now - newest.start < CURRENT;
    let all = runs.iter().flat_map(|run| run.forecasts.iter().cloned()).collect();
    write(store, feed, all, if is_current { &newest.forecasts } else { &[] }, now).await
}

/// A new place's first run goes out raw, and again once there are models. `seen` is the revision of the last call.
pub async fn upgrade(store: &Store, seen: &mut Option<i64>, now: Time) -> anyhow::Result<()> {
    let revision = Some(store.revision().await?);
    if std::mem::replace(seen, revision) == revision {
        return Ok(());
    }
    for id in store.feeds_issued_raw(now).await? {
        for feed in store.feeds(FeedFilter { id: Some(id), ..FeedFilter::default() }).await? {
            write(
                store,
                &feed,
                Vec::new(),
                &store.latest_run(feed.source.key, feed.station_key, now).await?,
                now,
            )
            .await?;
        }
    }
    Ok(())
}

/// In one transaction, so that no run is stored and left unissued.
async fn write(
    store: &Store,
    feed: &Feed,
    forecasts: Vec<Forecast>,
    issued: &[Forecast],
    now: Time,
) -> anyhow::Result<()> {
    let (method, mut predictions) =
        (feed.source.settings.default_method, predict(store, feed, issued).await?);
    predictions.retain(|prediction| prediction.valid_time > now);
    let (options, id) = (ReadOptions::default(), feed.station.id.clone());
    let issuing = (!predictions.is_empty()).then_some(Issuing {
        method,
        predictions: &predictions,
        updates: None,
    });
    let upload =
        store.upload(Upload { issuing, ..Upload::new(&feed.source.id, &options) }, move |sink| {
            for (row, forecast) in (1..).zip(forecasts) {
                sink(Place { file: 0, row }, Record::Forecast(id.clone(), forecast, None))?;
            }
            Ok(Reading::default())
        });
    Ok(upload.await.map(drop)?)
}

async fn predict(store: &Store, feed: &Feed, run: &[Forecast]) -> anyhow::Result<Vec<Prediction>> {
    if run.is_empty() {
        return Ok(Vec::new());
    }
    let cases = run
        .iter()
        .map(|forecast| Case::new(Place::default(), feed.station.id.clone(), forecast.clone()));
    let (batch, serving) =
        (Arc::new(Batch::new(cases.collect())), Serving::new(store.clone(), CACHE_BYTES).await?);
    let predictor = Predictor {
        serving: &serving,
        source: &feed.source,
        method: feed.source.settings.default_method,
        strict: false,
        as_of: None,
    };
    let answers = batch.cases.iter().zip(predictor.answer(&batch).await?);
    Ok(answers
        .filter_map(|(case, answer)| {
            Some(Prediction::new(case.station.clone(), &case.summary, answer.ok()?, None))
        })
        .collect())
}
