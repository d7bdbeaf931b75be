use oktacast_science::domain::SourceId;

use super::{Lock, Result, SourceKey, Store, Write, changes, from_json, parsed, to_json};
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

/// The key of a source, which comes into being on first use, and a warning if it just did. It cannot
/// be deleted until the transaction ends. In a dry run a new source has the key 0.
pub(super) async fn ensure(
    write: &mut Write,
    id: &SourceId,
    dry_run: bool,
) -> Result<(SourceKey, Option<String>)> {
    let known = sqlx::query!("SELECT key, id FROM sources").fetch_all(write.connection()).await?;
    let found = known.iter().find(|row| row.id == id.as_str()).map(|row| SourceKey(row.key));
    let others = known.iter().map(|row| parsed(&row.id)).collect::<Result<Vec<SourceId>>>()?;
    let warning = found.is_none().then(|| format!("the source `{id}` is new{}", id.hint(&others)));
    let key = if dry_run {
        found.unwrap_or(SourceKey::NONE)
    } else {
        write.share_or_add_source(id).await?
    };
    Ok((key, warning))
}

impl Store {
    /// In id order.
    pub async fn sources(&self) -> Result<Vec<Source>> {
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

    pub async fn source(&self, id: &SourceId) -> Result<Option<Source>> {
        Ok(self.sources().await?.into_iter().find(|source| source.id == *id))
    }

    /// The source, or a sentence on its absence.
    pub async fn named_source(&self, id: &SourceId) -> Result<Result<Source, String>> {
        let all = self.sources().await?;
        let hint = id.hint(all.iter().map(|source| &source.id));
        let found = all.into_iter().find(|source| source.id == *id);
        Ok(found.ok_or_else(|| format!("there is no source `{id}`{hint}")))
    }

    pub async fn put_source(&self, id: &SourceId, settings: SourceSettings) -> Result<Source> {
        Ok(self.change_source(id, |_| Ok::<_, sqlx::Error>(settings)).await?.0)
    }

    /// Gives `change` the present settings, with no other change in between. A source that this
    /// makes comes with a warning.
    pub async fn change_source<E: From<sqlx::Error>>(
        &self,
        id: &SourceId,
        change: impl FnOnce(SourceSettings) -> Result<SourceSettings, E>,
    ) -> Result<(Source, Option<String>), E> {
        let mut write = self.write().await?;
        let (key, is_new) = ensure(&mut write, id, false).await?;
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
        Ok((Source { key, id: id.clone(), settings }, is_new))
    }
}
