//! The workers' loop: compare each feed with what it should hold, and fetch the difference.

use std::{sync::Arc, time::Duration};

use anyhow::Context;
use chrono::{TimeDelta, Utc};
use oktacast_formats::Record;
use oktacast_science::domain::Time;

use super::{
    issuing,
    lease::{Lease, ProviderAccess},
};
use crate::{
    database::DatabaseFailure,
    providers::{
        FetchError, NextFetch, PROVIDERS, Provider, ProviderClient, RequestKind, WeatherModel,
    },
    store::{Feed, FeedFilter, FeedStream, SeriesKey, StationKey, Store},
};

const IDLE: Duration = Duration::from_secs(1);
const BUSY: Duration = Duration::from_millis(60);
/// A source's changed settings and deleted data are noticed within this time.
const LONGEST_WAIT: TimeDelta = TimeDelta::minutes(10);
/// For an error that the feed's ledger could not record.
const AFTER_ERROR: TimeDelta = TimeDelta::minutes(1);

pub async fn run_forever(store: &Store, client: &Arc<ProviderClient>) {
    let (due, _) = tokio::sync::watch::channel(Vec::new());
    let look = async {
        loop {
            tokio::time::sleep(IDLE).await;
            if let Ok(providers) = store.feeds.due_providers(Utc::now()).await {
                due.send_replace(providers);
            }
        }
    };
    let issue = async {
        let (mut done, mut last_error) = (None, None);
        loop {
            tokio::time::sleep(IDLE).await;
            let issued = issuing::replace_raw(store, &mut done, Utc::now()).await;
            log_once(&issued, &mut last_error, "issuing");
        }
    };
    let serve = async |provider: &'static Provider| {
        let (mut due, mut last_error, mut has_begun) = (due.subscribe(), None, false);
        while due.changed().await.is_ok() {
            if !has_begun {
                has_begun =
                    note_settings(store, client, provider, Utc::now()).await.unwrap_or(false);
            }
            while has_begun && due.borrow().iter().any(|name| name == provider.name) {
                let stepped = step(store, client, provider, Utc::now()).await;
                log_once(&stepped, &mut last_error, &format!("fetching from {}", provider.name));
                if !stepped.unwrap_or(false) {
                    break;
                }
                tokio::time::sleep(BUSY).await;
            }
        }
    };
    tokio::join!(look, issue, futures_util::future::join_all(PROVIDERS.map(serve)));
}

fn log_once<T>(result: &anyhow::Result<T>, last_error: &mut Option<String>, work: &str) {
    let error = result.as_ref().err().map(|error| format!("{error:#}"));
    if let Some(error) = error.as_ref().filter(|_| error != *last_error) {
        tracing::warn!("{work} will try again: {error}");
    }
    *last_error = error;
}

/// If a provider was last asked with another key, address, proxy or release, its feeds ask at once for
/// all that they lack. A worker does this once, when it starts. False if it has to be tried again.
pub async fn note_settings(
    store: &Store,
    client: &Arc<ProviderClient>,
    provider: &'static Provider,
    now: Time,
) -> anyhow::Result<bool> {
    let digest = client.digest(provider);
    if store.leases.rate_limit_state(provider).await?.has_settings(&digest) {
        return Ok(true);
    }
    let renew = async |lease: &mut Lease<'_>| {
        store.feeds.renew(provider).await?;
        lease.rate_limit_state.change_settings(digest);
        Ok(())
    };
    Ok(Lease::with(ProviderAccess { leases: &store.leases, client }, provider, now, renew)
        .await?
        .is_some())
}

/// Makes at most one fetch from a provider. False once nothing is due there.
pub async fn step(
    store: &Store,
    client: &Arc<ProviderClient>,
    provider: &'static Provider,
    now: Time,
) -> anyhow::Result<bool> {
    if store.feeds.due_stream(provider, now).await?.is_none() {
        return Ok(false);
    }
    let work = async |lease: &mut Lease<'_>| {
        // The holder before may have done it, so only what is read under the lease counts.
        let Some(stream) = store.feeds.due_stream(provider, now).await? else { return Ok(()) };
        let fetched = match stream {
            FeedStream::Forecasts { feed } => forecasts(store, lease, feed, now).await,
            FeedStream::Observations { station } => {
                observations(store, lease, (provider, station), now).await
            }
        };
        if fetched.is_err() {
            // It would otherwise stay first in line.
            store.feeds.postpone(stream, now + AFTER_ERROR).await?;
        }
        fetched
    };
    Lease::with(ProviderAccess { leases: &store.leases, client }, provider, now, work)
        .await
        .map(|_| true)
}

/// What is pruned is not fetched again.
pub(super) fn wanted_since(feed: &Feed, now: Time) -> Time {
    feed.source.settings.keep_from(now).map_or(feed.since, |kept| kept.max(feed.since))
}

/// What to ask for, or else when to look again.
fn allowed<T>(
    next: NextFetch<T>,
    model: Option<&'static str>,
    lease: &Lease<'_>,
    now: Time,
) -> Result<(T, RequestKind), Time> {
    let kind = RequestKind { model, is_history: matches!(next, NextFetch::History(_)) };
    let closed = lease.closed_until(kind);
    let wanted = match next {
        NextFetch::Current(what) => closed.map_or(Ok((what, kind)), Err),
        // Something current may come due before history's pause ends.
        NextFetch::History(what) => {
            closed.map_or(Ok((what, kind)), |until| Err(until.min(now + TimeDelta::seconds(30))))
        }
        NextFetch::Wait(until) => Err(until),
    };
    wanted.map_err(|until| until.min(now + LONGEST_WAIT))
}

fn not_stored(error: anyhow::Error) -> FetchError {
    tracing::error!("a provider's reply could not be stored: {error:#}");
    FetchError::NotStored(
        DatabaseFailure::behind(&error).map_or("the log says why", DatabaseFailure::cause),
    )
}

async fn forecasts(store: &Store, lease: &mut Lease<'_>, id: i64, now: Time) -> anyhow::Result<()> {
    let Some(mut feed) =
        store.feeds.matching(FeedFilter { id: Some(id), ..FeedFilter::default() }).await?.pop()
    else {
        return Ok(());
    };
    let (_, model) = WeatherModel::named(feed.source.id.as_str()).map_err(anyhow::Error::msg)?;
    let (since, position) =
        (wanted_since(&feed, now), feed.station.position().context("a place has no position")?);
    let stored = store
        .forecasts
        .stored_runs(
            SeriesKey { source: feed.source.key, station: feed.station_key },
            &Vec::from_iter(model.runs(since, now)),
        )
        .await?;
    let next = feed.runs.next(model, since, &stored, now);
    let (runs, kind) = match allowed(next, Some(model.name), lease, now) {
        Ok(wanted) => wanted,
        Err(until) => return Ok(store.feeds.save_run_ledger(&feed, until).await?),
    };
    feed.runs.begin(model, &runs, now);
    store.feeds.save_run_ledger(&feed, now).await?;

    let asked = runs.clone();
    let fetch = move |session: &mut _| (model.fetch)(session, model, position, &asked);
    let mut fetched = lease.ask(kind, fetch).await?;
    if let Ok(found) = &fetched
        && let Err(error) =
            issuing::store_runs(store, &feed, found, stored.last().copied(), now).await
    {
        fetched = Err(not_stored(error));
    }
    match fetched {
        Ok(found) => {
            feed.runs.settle(model, &runs, &found, now);
            feed.runs.progress.succeed(lease.seconds(), now);
        }
        Err(failure) => {
            tracing::warn!(feed = id, "forecasts could not be fetched: {failure}");
            feed.runs.fail(&runs, &failure, now);
        }
    }
    Ok(store.feeds.save_run_ledger(&feed, now).await?)
}

async fn observations(
    store: &Store,
    lease: &mut Lease<'_>,
    (provider, station): (&'static Provider, StationKey),
    now: Time,
) -> anyhow::Result<()> {
    let mut feeds = store
        .feeds
        .matching(FeedFilter { station: Some(station), ..FeedFilter::default() })
        .await?;
    let since = feeds.iter().map(|feed| wanted_since(feed, now)).min();
    let Some((mut feed, since)) = feeds.pop().zip(since) else { return Ok(()) };
    let network = provider.network.as_ref().context("the provider has no stations")?;
    let next = feed.observations.next(
        network,
        since,
        store.observations.newest_report(station).await?,
        now,
    );
    let (window, kind) = match allowed(next, None, lease, now) {
        Ok(wanted) => wanted,
        Err(until) => return Ok(store.feeds.save_observation_ledger(&feed, until).await?),
    };
    feed.observations.begin(window, kind.is_history, now);
    store.feeds.save_observation_ledger(&feed, now).await?;

    let observer = feed.choice.observer.id.clone();
    let fetch = move |session: &mut _| (network.fetch)(session, &observer, window);
    let mut fetched = lease.ask(kind, fetch).await?;
    if let Ok(observed) = &mut fetched {
        // A file may hold more than is wanted today, and that is not stored.
        observed.reports.retain(|(seen, _)| seen.valid_time >= since);
        observed.covers.start = observed.covers.start.max(since.min(observed.covers.end));
        let record = |&(seen, rank)| Record::Observation(feed.station.id.clone(), seen, rank);
        let records = observed.reports.iter().map(record).collect();
        match issuing::write(store, &feed, records, None, now).await {
            Ok(true) => {}
            // The place's other feeds go on, and must not take this stretch for stored.
            Ok(false) => return Ok(()),
            Err(error) => fetched = Err(not_stored(error)),
        }
    }
    match fetched {
        Ok(observed) => {
            let newest = store.observations.newest_report(station).await?;
            feed.observations.settle(&observed, kind.is_history, newest, now);
            feed.observations.progress.succeed(lease.seconds(), now);
        }
        Err(failure) => {
            tracing::warn!(feed = feed.id, "observations could not be fetched: {failure}");
            feed.observations.fail(window, &failure, now);
        }
    }
    Ok(store.feeds.save_observation_ledger(&feed, now).await?)
}
