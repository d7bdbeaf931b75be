use std::sync::Arc;

use oktacast_science::domain::{Position, Time};

use super::lease::{ProviderAccess, fetch_promptly};
use crate::{
    providers::{CheckTarget, FetchError, Provider, ProviderClient, ProviderSession},
    store::{FeedFilter, Store},
};

const BERLIN: Position = Position { latitude: 52.5, longitude: 13.5 };

/// Sends a provider one small request, about a followed place if there is one. It stores nothing.
pub async fn check(
    store: &Store,
    client: &Arc<ProviderClient>,
    provider: &'static Provider,
    now: Time,
) -> anyhow::Result<Result<String, FetchError>> {
    let feeds = store.feeds.matching(FeedFilter::default()).await?;
    let place = feeds.iter().find_map(|feed| feed.station.position()).unwrap_or(BERLIN);
    let station = feeds
        .into_iter()
        .map(|feed| feed.choice.observer)
        .find(|observer| observer.provider == provider.name)
        .map(|observer| observer.id);
    fetch_promptly(
        ProviderAccess { leases: &store.leases, client },
        provider,
        now,
        move |session: &mut ProviderSession| {
            (provider.check)(session, &CheckTarget { place, station })
        },
    )
    .await
}
