//! Brings a station's inventory up to date, reading only the pairs that may have changed.

use chrono::Datelike;
use oktacast_science::{
    domain::{LeadTime, Station, StationHistory, Time, Window, new_year},
    training::Inventory,
};

use crate::{
    blends,
    store::{RenewedYears, Result, SeriesKey, Source, StationKey, Store},
};

/// The inventory from at least `since` on, and the years of it to store again.
pub async fn current(
    store: &Store,
    source: &Source,
    key: StationKey,
    station: &Station,
    since: Time,
    changed_from: Option<Time>,
) -> Result<(Inventory, Option<RenewedYears>)> {
    let series = SeriesKey { source: source.key, station: key };
    let first = changed_from.map_or(since, |from| from.min(since));
    let stored = store.reviews.inventory(series, first, changed_from).await?;
    let Some(start) = changed_from else { return Ok((stored, None)) };

    let changed = Window { start, ..Window::all_time() };
    let truth = store.stations.truths(&[key]).await?.remove(&key).unwrap_or_default();
    let (instrument, observations) =
        store.observations.of_truth(key, truth, station.position(), changed).await?;
    let history = if source.is_blend() {
        let inputs =
            blends::inputs::history(&store.forecasts, &source.inputs, key, changed).await?;
        StationHistory::of_blend(station.clone(), inputs, observations, changed)
    } else {
        let runs = Window { start: start - LeadTime::MAX.duration(), ..changed };
        StationHistory::new(
            station.clone(),
            store.forecasts.summaries(series, runs, start).await?,
            observations,
        )
    };
    let history = history.with_instrument(instrument);
    let last_year = history.forecasts().iter().map(|forecast| forecast.valid_time.year()).max();
    let mut inventory = stored.part(Window { end: start, ..Window::all_time() });
    inventory.append(Inventory::of(&history, changed));

    let mut years = Vec::new();
    for year in start.year()..=last_year.unwrap_or(start.year()) {
        let part = inventory.part(Window { start: new_year(year), end: new_year(year + 1) });
        if !part.is_empty() {
            years.push((year, part.encode().map_err(|error| sqlx::Error::Encode(error.into()))?));
        }
    }
    Ok((inventory, Some(RenewedYears { since: start, years })))
}
