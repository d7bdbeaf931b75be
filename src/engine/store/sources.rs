use chrono::TimeDelta;
use oktacast_science::domain::{SourceId, Window};
use sqlx::{PgExecutor, PgPool};

use super::{
    Lock, ModelOwner, Result, SourceKey, Write, blends, changes, from_json, parsed, to_json,
    write::selected_stations,
};
use crate::sources::{SourceSettings, available_after};

/// A forecast system.
#[derive(Clone, Debug)]
pub struct Source {
    pub key: SourceKey,
    pub id: SourceId,
    pub settings: SourceSettings,
    /// For a blend, those of its inputs that exist, in id order.
    pub inputs: Vec<InputSource>,
}

#[derive(Clone, Debug)]
pub struct InputSource {
    pub key: SourceKey,
    pub id: SourceId,
    pub available_after: TimeDelta,
}

/// What a change of a source's settings is checked against.
pub struct SourceFacts {
    pub all: Vec<Source>,
    pub has_forecasts: bool,
    pub has_feed: bool,
    pub is_new: bool,
}

impl Source {
    /// A source that nothing has been stored for. No row has its key.
    pub fn unstored(id: SourceId) -> Self {
        Self { key: SourceKey::NONE, id, settings: SourceSettings::default(), inputs: Vec::new() }
    }

    /// The sources whose stored forecasts it answers from.
    pub(crate) fn forecast_holders(&self) -> Vec<SourceKey> {
        self.inputs.iter().map(|input| input.key).chain([self.key]).collect()
    }

    pub fn is_blend(&self) -> bool {
        self.settings.is_blend()
    }

    /// `all` are the stored sources, in id order.
    pub(super) fn new(
        key: SourceKey,
        id: SourceId,
        settings: SourceSettings,
        all: &[Self],
    ) -> Self {
        let inputs =
            all.iter().filter(|other| settings.blend.contains(&other.id) && !other.is_blend());
        let inputs = inputs.map(|input| InputSource {
            key: input.key,
            id: input.id.clone(),
            available_after: available_after(input.settings.available_after_hours)
                .unwrap_or_default(),
        });
        Self { key, id, inputs: inputs.collect(), settings }
    }
}

pub(super) async fn all(executor: impl PgExecutor<'_>) -> Result<Vec<Source>> {
    let rows = sqlx::query!("SELECT key, id, settings FROM sources ORDER BY id");
    let sources = rows.fetch_all(executor).await?.into_iter().map(|row| {
        Ok(Source::new(SourceKey(row.key), parsed(&row.id)?, from_json(row.settings)?, &[]))
    });
    let sources = sources.collect::<Result<Vec<_>>>()?;
    Ok(sources
        .iter()
        .map(|own| Source::new(own.key, own.id.clone(), own.settings.clone(), &sources))
        .collect())
}

pub struct FoundSource {
    /// In a dry run, a new source has [`SourceKey::NONE`].
    pub key: SourceKey,
    /// If the source is new: the ids of all others.
    pub added_beside: Option<Vec<SourceId>>,
    pub is_blend: bool,
}

/// A source is made on first use. It cannot be deleted until the transaction ends.
pub(super) async fn find_or_add(
    write: &mut Write,
    id: &SourceId,
    dry_run: bool,
) -> Result<FoundSource> {
    let known = all(write.connection()).await?;
    let found = known.iter().find(|source| source.id == *id);
    let (is_blend, found) = (found.is_some_and(Source::is_blend), found.map(|source| source.key));
    let others = known.into_iter().map(|source| source.id).collect();
    let key = if dry_run {
        found.unwrap_or(SourceKey::NONE)
    } else {
        write.share_or_add_source(id).await?
    };
    Ok(FoundSource { key, added_beside: found.is_none().then_some(others), is_blend })
}

#[derive(Clone, Debug)]
pub struct Sources {
    pub(super) pool: PgPool,
}

impl Sources {
    /// In id order.
    pub async fn all(&self) -> Result<Vec<Source>> {
        all(&self.pool).await
    }

    pub async fn find(&self, id: &SourceId) -> Result<Option<Source>> {
        Ok(self.all().await?.into_iter().find(|source| source.id == *id))
    }

    pub async fn put(&self, id: &SourceId, settings: SourceSettings) -> Result<Source> {
        Ok(self.change(id, |_, _| Ok::<_, sqlx::Error>(settings)).await?.0)
    }

    /// Gives `change` the present settings, with no other change in between. A source that this
    /// makes comes with the ids of all others.
    pub async fn change<E: From<sqlx::Error>>(
        &self,
        id: &SourceId,
        change: impl FnOnce(SourceSettings, &SourceFacts) -> Result<SourceSettings, E>,
    ) -> Result<(Source, Option<Vec<SourceId>>), E> {
        let mut write = Write::begin(&self.pool).await?;
        let FoundSource { key, added_beside, .. } = find_or_add(&mut write, id, false).await?;
        // A blend's coverage may change at any station, and stations are locked before settings.
        let stations = selected_stations(write.connection(), None, None).await?;
        write.share_stations(&stations).await?;
        let present = sqlx::query!(
            r#"SELECT settings, EXISTS (SELECT FROM feeds WHERE source = $1) AS "has_feed!", (
                   SELECT true FROM forecasts WHERE source = $1 ORDER BY station LIMIT 1
               ) IS NOT NULL AS "has_forecasts!"
               FROM sources WHERE key = $1 FOR NO KEY UPDATE"#,
            key as _
        );
        let present = present.fetch_one(write.locking(Lock::Details)?).await?;
        let before: SourceSettings = from_json(present.settings)?;
        let facts = SourceFacts {
            all: all(write.connection()).await?,
            has_forecasts: present.has_forecasts,
            has_feed: present.has_feed,
            is_new: added_beside.is_some(),
        };
        let settings = change(before.clone(), &facts)?;
        sqlx::query!(
            "UPDATE sources SET settings = $2 WHERE key = $1",
            key as _,
            to_json(&settings)?
        )
        .execute(write.connection())
        .await?;
        changes::next_revision(&mut write).await?;

        let mut changed = Vec::from_iter((settings.blend != before.blend).then_some(key));
        if settings.available_after_hours != before.available_after_hours {
            changed.extend(blends::with_input(write.connection(), key).await?);
        }
        if !changed.is_empty() {
            // Uploads that have ended in the meantime may have added stations.
            let stations = selected_stations(write.connection(), None, None).await?;
            let whole =
                Vec::from_iter(stations.iter().map(|&station| (station, Window::all_time().start)));
            blends::update_coverage(&mut write, &changed, &whole).await?;
            let owners = stations.into_iter().map(ModelOwner::Station).chain([ModelOwner::Shared]);
            changes::announce(&mut write, &Vec::from_iter(owners)).await?;
        }
        write.commit().await?;
        Ok((Source::new(key, id.clone(), settings, &facts.all), added_beside))
    }
}
