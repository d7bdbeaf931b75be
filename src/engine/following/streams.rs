//! The workers' loop: compare each feed with what it should hold, and fetch the difference.

use std::{sync::Arc, time::Duration};

use anyhow::Context;
use chrono::{TimeDelta, Utc};

use super::{issuing, turn::Turn};
use crate::{
    domain::{Time, Window},
    feeds::{Model, Next, PROVIDERS, Provider, Reach},
    formats::Record,
    store::{Feed, FeedFilter, Store, Stream},
};

const IDLE: Duration = Duration::from_secs(1);
const BUSY: Duration = Duration::from_millis(60);
/// Changed settings and deleted data are noticed within this time.
const LONGEST_WAIT: TimeDelta = TimeDelta::minutes(10);

pub async fn run_forever(store: &Store, reach: &Arc<Reach>) {
    let (due, _) = tokio::sync::watch::channel(Vec::new());
    let look = async {
        let mut issued_at = None;
        loop {
            tokio::time::sleep(IDLE).await;
            let Ok(providers) = store.due_providers(Utc::now()).await else { continue };
            due.send_replace(providers);
            if let Err(error) = issuing::replace_raw(store, &mut issued_at, Utc::now()).await {
                tracing::debug!("issuing will try again: {error:#}");
            }
        }
    };
    let serve = async |provider: &'static Provider| {
        let (mut due, mut last_error) = (due.subscribe(), None);
        while due.changed().await.is_ok() {
            while due.borrow().iter().any(|name| name == provider.name) {
                let stepped = step(store, reach, provider, Utc::now()).await;
                let error = stepped.as_ref().err().map(|error| format!("{error:#}"));
                if let Some(error) = error.as_ref().filter(|_| error != last_error) {
                    tracing::warn!(provider = provider.name, "fetching will try again: {error}");
                }
                last_error = error;
                if !stepped.unwrap_or(false) {
                    break;
                }
                tokio::time::sleep(BUSY).await;
            }
        }
    };
    tokio::join!(look, futures_util::future::join_all(PROVIDERS.map(serve)));
}

/// Makes at most one fetch from a provider. False once nothing is due there.
pub async fn step(
    store: &Store,
    reach: &Arc<Reach>,
    provider: &'static Provider,
    now: Time,
) -> anyhow::Result<bool> {
    if store.due_stream(provider.name, now).await?.is_none() {
        return Ok(false);
    }
    // The holder before may have done it, so only what is read within the turn counts.
    let work = async |turn: &mut Turn<'_>| match store.due_stream(provider.name, now).await? {
        Some(Stream::Forecasts { feed }) => forecasts(store, turn, feed, now).await,
        Some(Stream::Observations { station }) => {
            observations(store, turn, (provider, station), now).await
        }
        None => Ok(()),
    };
    Turn::with((store, reach), provider, now, work).await.map(|_| true)
}

/// What is pruned is not fetched again.
pub(super) fn wanted_since(feed: &Feed, now: Time) -> Time {
    feed.source.settings.keep_from(now).map_or(feed.since, |kept| kept.max(feed.since))
}

/// What to ask for and whether it is history, or else when to look again.
fn allowed<T>(next: Next<T>, turn: &Turn<'_>, now: Time) -> Result<(T, bool), Time> {
    let wanted = match next {
        Next::Current(what) => turn.closed_until(false).map_or(Ok((what, false)), Err),
        Next::History(what) => turn.closed_until(true).map_or(Ok((what, true)), Err),
        Next::Wait(until) => Err(until),
    };
    wanted.map_err(|until| until.min(now + LONGEST_WAIT))
}

async fn forecasts(store: &Store, turn: &mut Turn<'_>, id: i64, now: Time) -> anyhow::Result<()> {
    let Some(mut feed) =
        store.feeds(FeedFilter { id: Some(id), ..FeedFilter::default() }).await?.pop()
    else {
        return Ok(());
    };
    let (_, model) = Model::named(feed.source.id.as_str()).map_err(anyhow::Error::msg)?;
    let (since, position) =
        (wanted_since(&feed, now), feed.station.position().context("a place has no position")?);
    let stored = store.stored_runs(&feed, &Vec::from_iter(model.runs(since, now))).await?;
    let (runs, is_history) = match allowed(feed.runs.next(model, since, &stored, now), turn, now) {
        Ok(wanted) => wanted,
        Err(until) => return Ok(store.keep_run_ledger(id, &feed.runs, until).await.map(drop)?),
    };
    feed.runs.begin(&runs, now);
    store.keep_run_ledger(id, &feed.runs, now).await?;

    let asked = runs.clone();
    match turn.ask(move |session| (model.fetch)(session, model, position, &asked)).await? {
        Ok(found) => {
            issuing::store_runs(store, &feed, &found, stored.last().copied(), now).await?;
            feed.runs.settle(model, &runs, &found, now);
            feed.runs.health.succeed(is_history, turn.seconds(), now);
        }
        Err(failure) => {
            tracing::warn!(feed = id, "forecasts could not be fetched: {failure}");
            feed.runs.fail(model, &runs, &failure, now);
        }
    }
    Ok(store.keep_run_ledger(id, &feed.runs, now).await.map(drop)?)
}

async fn observations(
    store: &Store,
    turn: &mut Turn<'_>,
    (provider, station): (&'static Provider, i32),
    now: Time,
) -> anyhow::Result<()> {
    let mut feeds =
        store.feeds(FeedFilter { station: Some(station), ..FeedFilter::default() }).await?;
    let since = feeds.iter().map(|feed| wanted_since(feed, now)).min();
    let Some((mut feed, since)) = feeds.pop().zip(since) else { return Ok(()) };
    let (network, newest) = (
        provider.network.as_ref().context("the provider has no stations")?,
        store.newest_observation(station).await?,
    );
    let (window, is_history): (Window, _) =
        match allowed(feed.observations.next(network, since, newest, now), turn, now) {
            Ok(wanted) => wanted,
            Err(until) => {
                return Ok(store.keep_observation_ledger(&feed, until).await.map(drop)?);
            }
        };

    let observer = feed.choice.observer.id.clone();
    match turn.ask(move |session| (network.fetch)(session, &observer, window)).await? {
        Ok(mut observed) => {
            observed.reports.retain(|(seen, _)| seen.valid_time >= since);
            // A file may hold more than is wanted today, and that is not stored.
            observed.covers.start = observed.covers.start.max(since);
            let records = observed.reports.iter();
            let records = records
                .map(|&(seen, rank)| Record::Observation(feed.station.id.clone(), seen, rank));
            issuing::write(store, &feed, records.collect(), None, now).await?;
            feed.observations.settle(&observed);
            feed.observations.health.succeed(is_history, turn.seconds(), now);
        }
        Err(failure) => {
            tracing::warn!(feed = feed.id, "observations could not be fetched: {failure}");
            feed.observations.fail(window, &failure, now);
        }
    }
    Ok(store.keep_observation_ledger(&feed, now).await.map(drop)?)
}
