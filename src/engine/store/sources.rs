use oktacast_science::domain::SourceId;
use sqlx::PgPool;

use super::{Lock, Result, SourceKey, Write, changes, from_json, parsed, to_json};
use crate::sources::SourceSettings;

/// A forecast system.
#[derive(Clone, Debug)]
pub struct Source {
    pub key: SourceKey,
    pub id: SourceId,

    pub settings: SourceSettings,
}

impl Source {
    /// A source that nothing has been stored for. No row has its key.
    pub fn unstored(id: SourceId) -> Self {
        Self { key: SourceKey::NONE, id, settings: SourceSettings::default() }
    }
}

pub struct FoundSource {
    /// In a dry run, a new source has [`SourceKey::NONE`].
    pub key: SourceKey,
    /// If the source is new: the ids of all others.
    pub added_beside: Option<Vec<SourceId>>,
}

/// A source is made on first use. It cannot be deleted until the transaction ends.
pub(super) async fn find_or_add(
    write: &mut Write,
    id: &SourceId,
    dry_run: bool,
) -> Result<FoundSource> {
    let known = sqlx::query!("SELECT key, id FROM sources").fetch_all(write.connection()).await?;
    let found = known.iter().find(|row| row.id == id.as_str()).map(|row| SourceKey(row.key));
    let others = known.iter().map(|row| parsed(&row.id)).collect::<Result<Vec<SourceId>>>()?;
    let key = if dry_run {
        found.unwrap_or(SourceKey::NONE)
    } else {
        write.share_or_add_source(id).await?
    };
    Ok(FoundSource { key, added_beside: found.is_none().then_some(others) })
}

#[derive(Clone, Debug)]
pub struct Sources {
    pub(super) pool: PgPool,
}

impl Sources {
    /// In id order.
    pub async fn all(&self) -> Result<Vec<Source>> {
        let rows = sqlx::query!("SELECT key, id, settings FROM sources ORDER BY id")
            .fetch_all(&self.pool)
            .await?;
        rows.into_iter()
            .map(|row| {
                Ok(Source {
                    key: SourceKey(row.key),
                    id: parsed(&row.id)?,
                    settings: from_json(row.settings)?,
                })
            })
            .collect()
    }

    pub async fn find(&self, id: &SourceId) -> Result<Option<Source>> {
        Ok(self.all().await?.into_iter().find(|source| source.id == *id))
    }

    pub async fn put(&self, id: &SourceId, settings: SourceSettings) -> Result<Source> {
        Ok(self.change(id, |_| Ok::<_, sqlx::Error>(settings)).await?.0)
    }

    /// Gives `change` the present settings, with no other change in between. A source that this
    /// makes comes with the ids of all others.
    pub async fn change<E: From<sqlx::Error>>(
        &self,
        id: &SourceId,
        change: impl FnOnce(SourceSettings) -> Result<SourceSettings, E>,
    ) -> Result<(Source, Option<Vec<SourceId>>), E> {
        let mut write = Write::begin(&self.pool).await?;
        let FoundSource { key, added_beside } = find_or_add(&mut write, id, false).await?;
        let present = sqlx::query_scalar!(
            "SELECT settings FROM sources WHERE key = $1 FOR NO KEY UPDATE",
            key as _
        );
        let settings = change(from_json(present.fetch_one(write.locking(Lock::Details)?).await?)?)?;
        sqlx::query!(
            "UPDATE sources SET settings = $2 WHERE key = $1",
            key as _,
            to_json(&settings)?
        )
        .execute(write.connection())
        .await?;
        changes::next_revision(&mut write).await?;
        write.commit().await?;
        Ok((Source { key, id: id.clone(), settings }, added_beside))
    }
}
