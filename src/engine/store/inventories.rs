//! Stations' inventories, a row for each year.

use chrono::Datelike;
use oktacast_science::{domain::Time, training::Inventory};
use sqlx::PgConnection;

use super::{Renewal, Result, Reviews, SeriesKey, SourceKey, StationKey, corrupt};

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
    source: SourceKey,
    renewed: &[(StationKey, &Renewal)],
) -> Result<()> {
    let rows = renewed.iter().flat_map(|&(station, own)| {
        own.years.iter().map(move |(year, content)| (station, *year, &content[..]))
    });
    let (stations, years, contents): (Vec<StationKey>, Vec<i32>, Vec<&[u8]>) = rows.collect();
    let (owners, first_years): (Vec<StationKey>, Vec<i32>) =
        renewed.iter().map(|&(station, own)| (station, own.since.year())).unzip();
    sqlx::query!(
        "WITH emptied AS (
             DELETE FROM inventories USING unnest($5::integer[], $6::integer[]) AS renewed (key, first_year)
             WHERE source = $1 AND station = ANY ($5) AND station = key AND year >= first_year
               AND (station, year) NOT IN (SELECT * FROM unnest($2::integer[], $3::integer[]))
         )
         INSERT INTO inventories SELECT $1, * FROM unnest($2::integer[], $3::integer[], $4::bytea[])
         ON CONFLICT (source, station, year) DO UPDATE SET content = excluded.content",
        source as _,
        &stations as _,
        &years,
        &contents as &[&[u8]],
        &owners as _,
        &first_years,
    )
    .execute(connection)
    .await?;
    Ok(())
}
