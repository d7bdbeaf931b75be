//! How API processes learn that what they have cached is out of date.

use super::{Result, Store, Write};

pub(super) async fn next_revision(write: &mut Write) -> Result<i64> {
    sqlx::query_scalar!("UPDATE revision SET value = value + 1 RETURNING value")
        .fetch_one(write.under_revision().await?)
        .await
}

/// Marks stations as changed, by key. `None` stands for the shared models.
pub(super) async fn announce(write: &mut Write, stations: &[Option<i32>]) -> Result<()> {
    let revision = next_revision(write).await?;
    sqlx::query!(
        "INSERT INTO changes (station, revision)
         SELECT DISTINCT coalesce(stations.id, ''), $2::bigint
         FROM unnest($1::integer[]) AS changed (key) LEFT JOIN stations USING (key)
         ON CONFLICT (station) DO UPDATE SET revision = excluded.revision",
        stations as &[Option<i32>],
        revision,
    )
    .execute(write.connection())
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
