//! Stations' inventories, a row for each year, and bringing them up to date.

use chrono::Datelike;
use oktacast_science::{
    domain::{LeadTime, Station, StationHistory, Time, Window, new_year},
    training::Inventory,
};
use sqlx::PgConnection;

use super::{Result, SeriesKey, Store, corrupt, history};

/// The stored years of an inventory from that of `since` on, as they should be now.
pub struct RenewedYears {
    /// The pairs were read from this valid time on.
    pub(super) since: Time,
    years: Vec<(i32, Vec<u8>)>,
}

impl Store {
    /// A station's inventory from at least `since` on. Of its pairs, only those from
    /// `changed_from` on are read.
    pub async fn inventory(
        &self,
        series: SeriesKey,
        station: &Station,
        since: Time,
        changed_from: Option<Time>,
    ) -> Result<(Inventory, Option<RenewedYears>)> {
        let (first, last) = (changed_from.map_or(since, |from| from.min(since)), changed_from);
        let stored = sqlx::query_scalar!(
            "SELECT content FROM inventories
             WHERE source = $1 AND station = $2 AND year >= $3 AND coalesce(year <= $4, true) ORDER BY year",
            series.source.0, series.station.0, first.year(),
            last.map(|time| time.year()),
        );
        let mut inventory = Inventory::default();
        for content in stored.fetch_all(&self.pool).await? {
            inventory.append(Inventory::decode(&content).map_err(corrupt)?);
        }
        let Some(start) = changed_from else { return Ok((inventory, None)) };

        let (all, mut forecasts) = (Window::all_time(), Vec::new());
        let (changed, runs) =
            (Window { start, ..all }, Window { start: start - LeadTime::MAX.duration(), ..all });
        history::for_each_forecast(&self.pool, series, runs, start, |forecast| {
            forecasts.push(forecast.summary())
        })
        .await?;
        let last_year = forecasts.iter().map(|forecast| forecast.valid_time.year()).max();
        let observations = self.observations(&[(series.station, changed)]).await?.concat();
        inventory = inventory.part(Window { end: start, ..all });
        let history = StationHistory::new(station.clone(), forecasts, observations);
        inventory.append(Inventory::of(&history, changed));

        let mut years = Vec::new();
        for year in start.year()..=last_year.unwrap_or(start.year()) {
            let part = inventory.part(Window { start: new_year(year), end: new_year(year + 1) });
            if !part.is_empty() {
                years.push((year, part.encode().map_err(corrupt)?));
            }
        }
        Ok((inventory, Some(RenewedYears { since: start, years })))
    }
}

pub(super) async fn replace(
    connection: &mut PgConnection,
    SeriesKey { source, station }: SeriesKey,
    renewed: &RenewedYears,
) -> Result<()> {
    let (years, contents): (Vec<i32>, Vec<&[u8]>) =
        renewed.years.iter().map(|(year, content)| (*year, &content[..])).unzip();
    sqlx::query!(
        "WITH emptied AS (
             DELETE FROM inventories WHERE source = $1 AND station = $2 AND year >= $3 AND year <> ALL ($4)
         )
         INSERT INTO inventories SELECT $1, $2, * FROM unnest($4::integer[], $5::bytea[])
         ON CONFLICT (source, station, year) DO UPDATE SET content = excluded.content",
        source as _,
        station as _,
        renewed.since.year(),
        &years,
        &contents as &[&[u8]],
    )
    .execute(connection)
    .await?;
    Ok(())
}
