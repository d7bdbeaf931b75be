//! Brings a station's inventory and packed summaries up to date, reading only the pairs that may have changed.

use chrono::Datelike;
use oktacast_science::{
    domain::{LeadTime, StationHistory, Time, Window, new_year},
    instruments::Truth,
    training::Inventory,
};

use crate::{
    blends,
    store::{DueStation, Renewal, Result, RunsToPack, SeriesKey, Source, Store},
};

/// The inventory from at least `since` on, and what to store again.
pub async fn current(
    store: &Store,
    source: &Source,
    (due, truth): (&DueStation, Truth),
    since: Time,
    today: Time,
) -> Result<(Inventory, Option<Renewal>)> {
    let &DueStation { key, ref station, changed_from, last_run, packed_until } = due;
    let series = SeriesKey { source: source.key, station: key };
    let Some(start) = changed_from else {
        return Ok((store.reviews.inventory(series, since, None).await?, None));
    };

    let instrument = store.observations.instrument(key, truth, station.position()).await?;
    let start = instrument.sunlight().map_or(start, |record| record.first_affected_by(start));
    let to_pack = RunsToPack::of(key, packed_until, start, last_run.min(today))
        .filter(|_| !source.is_blend());
    // Those runs are read whole, so all that they can forecast counts as changed.
    let start = to_pack.map_or(start, |own| own.runs.start + LeadTime::MAX.duration());
    let mut inventory = store.reviews.inventory(series, start.min(since), Some(start)).await?;

    let changed = Window { start, ..Window::all_time() };
    let observations = store.observations.of_instrument(key, truth, &instrument, changed).await?;
    let history = if source.is_blend() {
        let inputs =
            blends::inputs::history(&store.forecasts, &source.inputs, key, changed).await?;
        StationHistory::of_blend(station.clone(), inputs, observations, changed)
    } else {
        let runs = Window { start: start - LeadTime::MAX.duration(), ..changed };
        let valid_from = to_pack.map_or(start, |_| runs.start);
        let forecasts = store.forecasts.summarize(series, runs, valid_from).await?;
        StationHistory::new(station.clone(), forecasts, observations)
    };
    let history = history.with_instrument(instrument);
    let last_year = history.forecasts().iter().map(|forecast| forecast.valid_time.year()).max();
    inventory.truncate(start);
    inventory.append(Inventory::of(&history, changed));

    let (mut years, unencodable) =
        (Vec::new(), |error: postcard::Error| sqlx::Error::Encode(error.into()));
    for year in start.year()..=last_year.unwrap_or(start.year()) {
        let part = inventory.part(Window { start: new_year(year), end: new_year(year + 1) });
        if !part.is_empty() {
            years.push((year, part.encode().map_err(unencodable)?));
        }
    }
    let summaries = to_pack.map_or(Ok(Vec::new()), |own| own.pack(history.forecasts()));
    Ok((
        inventory,
        Some(Renewal { since: start, years, summaries: summaries.map_err(unencodable)? }),
    ))
}
