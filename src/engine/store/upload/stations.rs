//! The stations that an upload names.

use std::collections::HashMap;

use oktacast_formats::{Reading, similar_id_warning};
use oktacast_science::domain::{Position, Station};
use sqlx::PgConnection;

use super::{Counts, staging::Staging};
use crate::store::{Lock, Result, StationKey, Write, stations};

/// Less than this is rounding.
const MOVE_KM: f64 = 0.1;
const MAX_LISTED_MOVES: usize = 10;

pub struct Stations {
    /// Of each staged station. In a dry run, one that is not stored has [`StationKey::NONE`].
    pub keys: Vec<StationKey>,
    is_new: Vec<bool>,
}

impl Stations {
    /// Adds those that are new. None of them can be deleted until the upload ends, and other
    /// uploads are not kept from them.
    pub async fn find(
        write: &mut Write,
        staging: &Staging,
        dry_run: bool,
        reading: &mut Reading,
    ) -> Result<Self> {
        let ids: Vec<&str> = staging.stations.iter().map(|station| station.id.as_str()).collect();
        let found = if dry_run {
            sqlx::query!("SELECT id, key FROM stations WHERE id = ANY ($1)", &ids as &[&str])
                .map(|row| (row.id, (StationKey(row.key), false)))
                .fetch_all(write.connection())
                .await?
                .into_iter()
                .collect()
        } else {
            write.share_or_add_stations(&ids).await?
        };
        let (keys, is_new): (Vec<StationKey>, Vec<bool>) = ids
            .iter()
            .map(|&id| found.get(id).copied().unwrap_or((StationKey::NONE, true)))
            .unzip();
        let added = staging
            .stations
            .iter()
            .zip(&is_new)
            .filter(|(_, is_new)| **is_new)
            .map(|(station, _)| &station.id);
        for (new, known) in
            stations::similar_ids(write.connection(), &Vec::from_iter(added)).await?
        {
            if !found.contains_key(known.as_str()) {
                reading.warn(similar_id_warning(new.as_str(), known.as_str()));
            }
        }
        Ok(Self { keys, is_new })
    }

    pub async fn warn_of_moves(
        &self,
        connection: &mut PgConnection,
        staging: &Staging,
        reading: &mut Reading,
    ) -> Result<()> {
        let given = staging.stations.iter().zip(&self.keys);
        let given: HashMap<StationKey, Position> = given
            .filter_map(|(staged, &key)| Some((key, staged.details.as_ref()?.position()?)))
            .collect();
        if given.is_empty() {
            return Ok(());
        }
        let stored = sqlx::query!(
            r#"SELECT key, id, latitude AS "latitude!", longitude AS "longitude!" FROM stations
               WHERE key = ANY ($1) AND latitude IS NOT NULL AND longitude IS NOT NULL ORDER BY id"#,
            &Vec::from_iter(given.keys().map(|key| key.0)),
        );
        let mut moves = stored.fetch_all(connection).await?.into_iter().filter_map(|row| {
            let (from, to) = (
                Position { latitude: row.latitude, longitude: row.longitude },
                given[&StationKey(row.key)],
            );
            let km = from.kilometres_to(to);
            (km >= MOVE_KM).then(|| {
                format!(
                    "station `{}` is moved by {km:.1} km, from {}, {} to {}, {}",
                    row.id, from.latitude, from.longitude, to.latitude, to.longitude
                )
            })
        });
        moves.by_ref().take(MAX_LISTED_MOVES).for_each(|warning| reading.warn(warning));
        if let more @ 1.. = moves.count() {
            reading.warn(format!("{more} more stations are moved"));
        }
        Ok(())
    }

    /// Stores names and positions, of which a blank erases nothing. Returns the counts, and the
    /// keys of the stations that are new or changed.
    pub async fn describe(
        &self,
        write: &mut Write,
        staging: &Staging,
        dry_run: bool,
    ) -> Result<(Counts, Vec<StationKey>)> {
        let described = staging.stations.iter().zip(&self.keys);
        let described: Vec<(StationKey, &Station)> =
            described.filter_map(|(staged, &key)| Some((key, staged.details.as_ref()?))).collect();
        let described_keys = Vec::from_iter(described.iter().map(|&(key, _)| key.0));
        let connection = write.locking(Lock::Details)?;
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
        let mut touched = sqlx::query_scalar!(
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
        touched.sort_unstable();

        let (mut counts, mut keys) = (Counts::default(), Vec::new());
        for (&key, &is_new) in self.keys.iter().zip(&self.is_new) {
            let is_changed = touched.binary_search(&key.0).is_ok();
            keys.extend((is_new || is_changed).then_some(key));
            *match (is_new, is_changed) {
                (true, _) => &mut counts.new,
                (false, true) => &mut counts.changed,
                (false, false) => &mut counts.unchanged,
            } += 1;
        }
        Ok((counts, keys))
    }
}
