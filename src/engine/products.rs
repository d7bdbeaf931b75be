//! What a file of predictions says besides them, for the API and the command line.

use oktacast_formats::export::Product;
use oktacast_science::{domain::OktaKind, forecasting::OktaRange};

use crate::{
    api::Levels,
    providers::Credit,
    store::{FeedFilter, Result, Source, StationEntry, Store},
};

/// `entries` are the stored ones among its stations, in id order.
pub async fn describe(
    store: &Store,
    source: &Source,
    entries: &[StationEntry],
    (oktas, levels): (Option<OktaRange>, &Levels),
) -> Result<Product> {
    let mut credits = Vec::new();
    for feed in store.feeds.matching(FeedFilter::default()).await? {
        let is_used = source.forecast_holders().contains(&feed.source.key)
            && entries.binary_search_by(|entry| entry.station.id.cmp(&feed.station.id)).is_ok();
        let own = Credit::all(&[&feed.source.id], &feed.choice.observer.provider);
        credits.extend(own.iter().filter(|_| is_used).map(|own| own.credit.to_owned()));
    }
    credits.sort();
    credits.dedup();
    let has_sunlight = entries.iter().any(|entry| entry.truth.kind() == OktaKind::Sunlight);
    Ok(Product {
        source: source.id.to_string(),
        has_range: oktas.is_some(),
        levels: if has_sunlight { levels.rising() } else { Vec::new() },
        stations: entries.iter().map(|entry| entry.station.clone()).collect(),
        credits,
    })
}
