//! How API processes learn that what they have cached is out of date.

use oktacast_science::domain::StationId;
use sqlx::PgPool;

use super::{ModelOwner, Result, Write, parsed};

pub(super) async fn revision(pool: &PgPool) -> Result<i64> {
    sqlx::query_scalar!("SELECT value FROM revision").fetch_one(pool).await
}

pub(super) async fn next_revision(write: &mut Write) -> Result<i64> {
    sqlx::query_scalar!("UPDATE revision SET value = value + 1 RETURNING value")
        .fetch_one(write.under_revision().await?)
        .await
}

/// Marks the data or the models of these as changed.
pub(super) async fn announce(write: &mut Write, owners: &[ModelOwner]) -> Result<()> {
    let revision = next_revision(write).await?;
    sqlx::query!(
        "INSERT INTO changes (station, revision)
         SELECT DISTINCT coalesce(stations.id, ''), $2::bigint
         FROM unnest($1::integer[]) AS changed (key) LEFT JOIN stations USING (key)
         ON CONFLICT (station) DO UPDATE SET revision = excluded.revision",
        &Vec::from_iter(owners.iter().map(|owner| owner.in_models())) as &[Option<i32>],
        revision,
    )
    .execute(write.connection())
    .await?;
    Ok(())
}

#[derive(Clone, Debug)]
pub struct Changes {
    pub(super) pool: PgPool,
}

impl Changes {
    pub async fn revision(&self) -> Result<i64> {
        revision(&self.pool).await
    }

    /// The ids of the stations changed after `revision`. `None` means the shared models.
    pub async fn since(&self, revision: i64) -> Result<Vec<Option<StationId>>> {
        let ids = sqlx::query_scalar!("SELECT station FROM changes WHERE revision > $1", revision);
        let ids = ids.fetch_all(&self.pool).await?;
        ids.iter().map(|id| (!id.is_empty()).then(|| parsed(id)).transpose()).collect()
    }
}
