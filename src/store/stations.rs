use chrono::{DateTime, Utc};
use serde::Serialize;
use sqlx::PgConnection;
use utoipa::ToSchema;

use super::{Page, Result, Store, parsed};
use crate::{
    domain::{Station, StationId, Time},
    formats::twin_key,
};

/// A station, with the latest run that the source has there.
#[derive(Debug, Serialize, ToSchema)]
pub struct ListedStation {
    #[serde(flatten)]
    pub station: Station,
    pub last_run: Option<DateTime<Utc>>,
}

/// A stored station as one source knows it.
#[derive(Clone, Debug)]
pub struct StationEntry {
    pub key: i32,
    pub station: Station,
    /// The first and last valid time of the source's forecasts.
    pub span: Option<(Time, Time)>,
    pub last_run: Option<Time>,
}

struct StationRow {
    key: i32,
    id: String,
    name: Option<String>,
    latitude: Option<f64>,
    longitude: Option<f64>,
    elevation: Option<f64>,
    first_valid: Option<Time>,
    last_valid: Option<Time>,
    last_run: Option<Time>,
}

impl StationRow {
    fn into_entry(self) -> Result<StationEntry> {
        let Self { key, name, latitude, longitude, elevation, last_run, .. } = self;
        let station = Station { id: parsed(&self.id)?, name, latitude, longitude, elevation };
        Ok(StationEntry { key, station, span: self.first_valid.zip(self.last_valid), last_run })
    }
}

/// For each of `ids`, another stored id that differs from it as a spreadsheet would make it differ.
pub(super) async fn twins(
    connection: &mut PgConnection,
    ids: &[&str],
) -> Result<Vec<(String, String)>> {
    let keys: Vec<&str> = ids.iter().map(|id| twin_key(id)).collect();
    let rows = sqlx::query!(
        r#"SELECT given.id AS "given!", twin.id AS twin
           FROM unnest($1::text[], $2::text[]) AS given (id, key), LATERAL (
               SELECT id FROM stations
               WHERE ltrim(id, '0') IN (given.key, given.key || '.0') AND id <> given.id LIMIT 1
           ) AS twin"#,
        ids as &[&str],
        &keys as &[&str],
    );
    rows.map(|row| (row.given, row.twin)).fetch_all(connection).await
}

impl Store {
    /// Those of `ids` that are stored, or all stations, in id order.
    pub async fn station_entries(
        &self,
        source: i32,
        ids: Option<&[StationId]>,
    ) -> Result<Vec<StationEntry>> {
        let ids: Option<Vec<&str>> = ids.map(|ids| ids.iter().map(StationId::as_str).collect());
        let rows = sqlx::query_as!(
            StationRow,
            r#"SELECT key, id, name, latitude, longitude, elevation,
                      first_valid AS "first_valid?", last_valid AS "last_valid?", last_run AS "last_run?"
               FROM stations LEFT JOIN coverage ON station = key AND source = $1
               WHERE $2::text[] IS NULL OR id = ANY ($2) ORDER BY id"#,
            source,
            ids.as_deref() as Option<&[&str]>,
        );
        rows.fetch_all(&self.pool).await?.into_iter().map(StationRow::into_entry).collect()
    }

    /// All stations, for readers, which are synchronous.
    pub fn stations_blocking(&self) -> anyhow::Result<Vec<Station>> {
        let read = || tokio::runtime::Handle::current().block_on(self.station_entries(0, None));
        Ok(tokio::task::block_in_place(read)?.into_iter().map(|entry| entry.station).collect())
    }

    pub async fn twins(&self, ids: &[&str]) -> Result<Vec<(String, String)>> {
        twins(&mut *self.pool.acquire().await?, ids).await
    }

    /// The stations whose id or name holds `search`, and how many there are in all.
    pub async fn list_stations(
        &self,
        source: i32,
        search: &str,
        page: Page,
    ) -> Result<(Vec<ListedStation>, i64)> {
        let rows = sqlx::query_as!(
            StationRow,
            r#"SELECT key, id, name, latitude, longitude, elevation,
                      first_valid AS "first_valid?", last_valid AS "last_valid?", last_run AS "last_run?"
               FROM stations LEFT JOIN coverage ON station = key AND source = $1
               WHERE strpos(lower(id), lower($2 COLLATE "C")) > 0 OR strpos(lower(name), lower($2)) > 0
               ORDER BY id LIMIT $3 OFFSET $4"#,
            source,
            search,
            page.limit,
            page.offset,
        );
        let total = sqlx::query_scalar!(
            r#"SELECT count(*) AS "count!" FROM stations
               WHERE strpos(lower(id), lower($1 COLLATE "C")) > 0 OR strpos(lower(name), lower($1)) > 0"#,
            search,
        );
        let listed = |row: StationRow| {
            row.into_entry()
                .map(|entry| ListedStation { station: entry.station, last_run: entry.last_run })
        };
        let stations =
            rows.fetch_all(&self.pool).await?.into_iter().map(listed).collect::<Result<_>>()?;
        Ok((stations, total.fetch_one(&self.pool).await?))
    }
}
