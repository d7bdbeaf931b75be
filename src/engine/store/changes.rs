//! How API processes learn that what they have cached is out of date.

use sqlx::PgConnection;

use super::{Result, Store};

/// Takes the next revision, and with it a lock that lasts until the transaction ends.
pub(super) async fn next_revision(connection: &mut PgConnection) -> Result<i64> {
    sqlx::query_scalar!("UPDATE revision SET value = value + 1 RETURNING value")
        .fetch_one(connection)
        .await
}

/// Takes the revision's lock alone. Short writes that must not interleave take turns by it.
pub(super) async fn lock(connection: &mut PgConnection) -> Result<()> {
    sqlx::raw_sql("SELECT FROM revision FOR UPDATE").execute(connection).await.map(drop)
}

/// Marks stations as changed, by key. `None` stands for the shared models.
pub(super) async fn announce(
    connection: &mut PgConnection,
    stations: &[Option<i32>],
) -> Result<()> {
    let revision = next_revision(connection).await?;
    sqlx::query!(
        "INSERT INTO changes (station, revision)
         SELECT DISTINCT coalesce(stations.id, ''), $2::bigint
         FROM unnest($1::integer[]) AS changed (key) LEFT JOIN stations USING (key)
         ON CONFLICT (station) DO UPDATE SET revision = excluded.revision",
        stations as &[Option<i32>],
        revision,
    )
    .execute(connection)
    .await?;
    Ok(())
}

impl Store {
    pub async fn revision(&self) -> Result<i64> {
        sqlx::query_scalar!("SELECT value FROM revision").fetch_one(&self.pool).await
    }

    /// The ids of the stations changed after `revision`. An empty one stands for the shared models.
    pub async fn changed_since(&self, revision: i64) -> Result<Vec<String>> {
        sqlx::query_scalar!("SELECT station FROM changes WHERE revision > $1", revision)
            .fetch_all(&self.pool)
            .await
    }
}
