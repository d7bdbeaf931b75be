use oktacast_science::{
    domain::{SourceId, Time, Window},
    methods::Method,
    retraining::Calendar,
    training::TrainingSettings,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Lock, Result, Store, Write, changes, from_json, parsed, to_json};

/// A forecast system.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Source {
    #[serde(skip)]
    pub key: i32,
    pub id: SourceId,
    #[serde(flatten)]
    pub settings: SourceSettings,
}

/// A field that is left out takes its default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct SourceSettings {
    /// The methods that the schedule trains. An empty list turns that off.
    pub methods: Vec<Method>,
    /// The method that answers when a request names none.
    pub default_method: Method,
    /// Days into the new year at which retraining starts, so that December's observations are in.
    #[schema(maximum = 180)]
    pub retrain_after_days: u8,
    /// The data are simulated. Forecasts and reports then say so.
    pub simulated: bool,
    /// Prune what is older than this many calendar years before the current one. Null keeps everything.
    #[schema(minimum = 1, maximum = 100)]
    pub keep_years: Option<u8>,
    #[serde(flatten)]
    pub training: TrainingSettings,
}

impl Default for SourceSettings {
    fn default() -> Self {
        Self {
            methods: vec![Method::Auto],
            default_method: Method::Auto,
            retrain_after_days: 5,
            simulated: false,
            keep_years: None,
            training: TrainingSettings::default(),
        }
    }
}

impl Source {
    /// A source that nothing has been stored for. No row has its key.
    pub fn unstored(id: SourceId) -> Self {
        Self { key: 0, id, settings: SourceSettings::default() }
    }
}

impl SourceSettings {
    /// The first setting out of range: its name, and its range.
    pub fn check(&self) -> Result<(), (&'static str, String)> {
        if self.retrain_after_days > 180 {
            return Err((
                "retrain_after_days",
                format!("{} is outside 0 to 180", self.retrain_after_days),
            ));
        }
        if let Some(years) = self.keep_years.filter(|years| !(1..=100).contains(years)) {
            return Err((
                "keep_years",
                format!("{years} is outside 1 to 100; null keeps everything"),
            ));
        }
        self.training.check()
    }

    /// What is allowed, and likely not meant.
    pub fn warnings(&self, now: Time) -> Vec<String> {
        let (default, window) = (self.default_method, self.training.window_years);
        let is_untrained =
            default != Method::Raw && !Method::all_with_parts(&self.methods).contains(&default);
        let all = [
            is_untrained.then(|| {
                format!("`default_method` is {default}, which `methods` does not train, so answers may fall back")
            }),
            self.keep_years.filter(|&years| u32::from(years) < window).map(|years| {
                format!("`keep_years` is {years}, so pairs that a window of {window} years would use are pruned")
            }),
            self.training.train_from.filter(|&from| from > now).map(|_| "`train_from` is in the future, so nothing is trained until then".into()),
        ];
        all.into_iter().flatten().collect()
    }

    /// The valid time before which data are pruned. It moves when the yearly models do.
    pub fn keep_from(&self, now: Time) -> Option<Time> {
        let year = Calendar::new(now, self.retrain_after_days).year;
        Some(Window::years_before(year, self.keep_years?.into()).start)
    }
}

/// The key of a source, which comes into being on first use, and a warning if it just did. It cannot
/// be deleted until the transaction ends. In a dry run a new source has the key 0.
pub(super) async fn ensure(
    write: &mut Write,
    id: &SourceId,
    dry_run: bool,
) -> Result<(i32, Option<String>)> {
    let known = sqlx::query!("SELECT key, id FROM sources").fetch_all(write.connection()).await?;
    let found = known.iter().find(|row| row.id == id.as_str()).map(|row| row.key);
    let others = known.iter().map(|row| parsed(&row.id)).collect::<Result<Vec<SourceId>>>()?;
    let warning = found.is_none().then(|| format!("the source `{id}` is new{}", id.hint(&others)));
    let key = if dry_run { found.unwrap_or(0) } else { write.share_or_add_source(id).await? };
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
                    key: row.key,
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
            key
        );
        let settings = change(from_json(present.fetch_one(write.locking(Lock::Details)?).await?)?)?;
        sqlx::query!("UPDATE sources SET settings = $2 WHERE key = $1", key, to_json(&settings)?)
            .execute(write.connection())
            .await?;
        changes::next_revision(&mut write).await?;
        write.commit().await?;
        Ok((Source { key, id: id.clone(), settings }, is_new))
    }
}
