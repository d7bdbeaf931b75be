//! An upload's stations.

use std::collections::HashMap;

use oktacast_science::domain::{Position, Station, StationId};

use super::UploadTransaction;
use crate::store::{Lock, Result, StationKey, stations};

impl UploadTransaction {
    /// By id, each station's key and whether it was added. A dry run adds none, and leaves those out.
    pub async fn find_or_add_stations(
        &mut self,
        ids: &[&str],
        dry_run: bool,
    ) -> Result<HashMap<String, (StationKey, bool)>> {
        let write = &mut self.write;
        let found = if dry_run {
            sqlx::query!("SELECT id, key FROM stations WHERE id = ANY ($1)", ids as &[&str])
                .map(|row| (row.id, (StationKey(row.key), false)))
                .fetch_all(write.connection())
                .await?
                .into_iter()
                .collect()
        } else {
            write.share_or_add_stations(ids).await?
        };
        Ok(found)
    }

    /// For each of `ids`, another stored id that differs from it only as a typing mistake would.
    pub async fn similar_station_ids(
        &mut self,
        ids: &[&StationId],
    ) -> Result<Vec<(StationId, StationId)>> {
        stations::similar_ids(self.write.connection(), ids).await
    }

    /// Of those that have one, with their ids and in the order of those.
    pub async fn positions(
        &mut self,
        keys: &[StationKey],
    ) -> Result<Vec<(StationKey, String, Position)>> {
        let stored = sqlx::query!(
            r#"SELECT key, id, latitude AS "latitude!", longitude AS "longitude!" FROM stations
               WHERE key = ANY ($1) AND latitude IS NOT NULL AND longitude IS NOT NULL ORDER BY id"#,
            keys as _,
        );
        let stored = stored.map(|row| {
            (
                StationKey(row.key),
                row.id,
                Position { latitude: row.latitude, longitude: row.longitude },
            )
        });
        stored.fetch_all(self.write.connection()).await
    }

    /// Stores names and positions, of which a blank erases nothing. Returns the stations that change.
    pub async fn describe_stations(
        &mut self,
        described: &[(StationKey, &Station)],
        dry_run: bool,
    ) -> Result<Vec<StationKey>> {
        let described_keys = Vec::from_iter(described.iter().map(|&(key, _)| key.0));
        let connection = self.write.locking(Lock::Details)?;
        if !dry_run && !described.is_empty() {
            // Apart from the update, which must see what the writer before has left.
            sqlx::query!(
                "SELECT key FROM stations WHERE key = ANY ($1) ORDER BY key FOR NO KEY UPDATE",
                &described_keys
            )
            .fetch_all(&mut *connection)
            .await?;
        }
        let column =
            |of: fn(&Station) -> Option<f64>| Vec::from_iter(described.iter().map(|(_, s)| of(s)));
        let touched = sqlx::query_scalar!(
            r#"WITH differing AS (
                   SELECT key, merged.* FROM stations s
                   JOIN unnest($1::integer[], $2::text[], $3::float8[], $4::float8[], $5::float8[])
                       AS given (key, name, latitude, longitude, elevation) USING (key), LATERAL (
                       SELECT coalesce(given.name, s.name) AS name, coalesce(given.latitude, s.latitude) AS latitude,
                              coalesce(given.longitude, s.longitude) AS longitude,
                              coalesce(given.elevation, s.elevation) AS elevation
                   ) AS merged WHERE (s.name, s.latitude, s.longitude, s.elevation)
                       IS DISTINCT FROM (merged.name, merged.latitude, merged.longitude, merged.elevation)
               ), written AS (
                   UPDATE stations s SET (name, latitude, longitude, elevation) = (d.name, d.latitude, d.longitude, d.elevation)
                   FROM differing d WHERE s.key = d.key AND NOT $6
               )
               SELECT key AS "key!" FROM differing"#,
            &described_keys,
            &Vec::from_iter(described.iter().map(|(_, s)| s.name.as_deref())) as &[Option<&str>],
            &column(|s| s.latitude) as &[Option<f64>],
            &column(|s| s.longitude) as &[Option<f64>],
            &column(|s| s.elevation) as &[Option<f64>],
            dry_run,
        )
        .fetch_all(connection)
        .await?;
        Ok(touched.into_iter().map(StationKey).collect())
    }
}
