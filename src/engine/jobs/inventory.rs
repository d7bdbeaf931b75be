//! Brings a station's inventory up to date, reading only the pairs that may have changed.

use chrono::Datelike;
use oktacast_science::{
    domain::{Station, StationHistory, Time, Window, new_year},
    training::Inventory,
};

use crate::store::{RenewedYears, Result, SeriesKey, Store};

/// The inventory from at least `since` on, and the years of it to store again.
pub async fn current(
    store: &Store,
    series: SeriesKey,
    station: &Station,
    since: Time,
    changed_from: Option<Time>,
) -> Result<(Inventory, Option<RenewedYears>)> {
    let first = changed_from.map_or(since, |from| from.min(since));
    let stored = store.reviews.inventory(series, first, changed_from).await?;
    let Some(start) = changed_from else { return Ok((stored, None)) };

    let changed = Window { start, ..Window::all_time() };
    let forecasts = store.forecasts.valid_from(series, start).await?;
    let last_year = forecasts.iter().map(|forecast| forecast.valid_time.year()).max();
    let observations = store.observations.within(&[(series.station, changed)]).await?.concat();
    let history = StationHistory::new(station.clone(), forecasts, observations);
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
