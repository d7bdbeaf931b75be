//! Stations' inventories, a row for each year.

use chrono::Datelike;
use oktacast_science::{domain::Time, training::Inventory};
use sqlx::PgConnection;

use super::{Result, Reviews, SeriesKey, corrupt};

/// The stored years of an inventory from that of `since` on, as they should be now.
pub struct RenewedYears {
    /// The pairs were read from this valid time on.
    pub since: Time,
    /// Each year with its encoded inventory.
    pub years: Vec<(i32, Vec<u8>)>,
}

impl Reviews {
    /// A station's stored inventory, from the year of `first` to that of `last`.
    pub(crate) async fn inventory(
        &self,
        series: SeriesKey,
        first: Time,
        last: Option<Time>,
    ) -> Result<Inventory> {
        let stored = sqlx::query_scalar!(
            "SELECT content FROM inventories
             WHERE source = $1 AND station = $2 AND year >= $3 AND coalesce(year <= $4, true) ORDER BY year",
            series.source as _,
            series.station as _,
            first.year(),
            last.map(|time| time.year()),
        );
        let mut inventory = Inventory::default();
        for content in stored.fetch_all(&self.pool).await? {
            inventory.append(Inventory::decode(&content).map_err(corrupt)?);
        }
        Ok(inventory)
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
