use std::sync::Arc;

use oktacast_science::domain::{Position, Time};

use super::lease::ask_soon;
use crate::{
    providers::{Failure, Provider, Reach, Session, Trial},
    store::{FeedFilter, Store},
};

const BERLIN: Position = Position { latitude: 52.5, longitude: 13.5 };

/// Asks a provider one small question, about a followed place if there is one. It stores nothing.
pub async fn check(
    at: (&Store, &Arc<Reach>),
    provider: &'static Provider,
    now: Time,
) -> anyhow::Result<Result<String, Failure>> {
    let feeds = at.0.feeds(FeedFilter::default()).await?;
    let place = feeds.iter().find_map(|feed| feed.station.position()).unwrap_or(BERLIN);
    let station = feeds
        .into_iter()
        .map(|feed| feed.choice.observer)
        .find(|observer| observer.provider == provider.name)
        .map(|observer| observer.id);
    ask_soon(at, provider, now, move |session: &mut Session| {
        (provider.check)(session, &Trial { place, station })
    })
    .await
}
