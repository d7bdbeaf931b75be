//! A source's settings as they are stored, and what to tell a user who names an unknown source.

use oktacast_science::{
    domain::{SourceId, Time, Window},
    methods::Method,
    retraining::Calendar,
    training::TrainingSettings,
};
use serde::{Deserialize, Serialize};

use crate::store::{self, Source, Sources};

/// A field that is left out takes its default.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct SourceSettings {
    /// The methods that the schedule trains. An empty list turns that off.
    pub methods: Vec<Method>,
    /// The method that answers when a request names none.
    pub default_method: Method,
    /// Days into the new year at which retraining starts, so that December's observations are in.
    pub retrain_after_days: u8,
    /// The data are simulated. Forecasts and reports then say so.
    pub simulated: bool,
    /// Prune what is older than this many calendar years before the current one. Null keeps everything.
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
    pub(crate) fn keep_from(&self, now: Time) -> Option<Time> {
        let year = Calendar::new(now, self.retrain_after_days).year;
        Some(Window::years_before(year, self.keep_years?.into()).start)
    }
}

#[derive(Debug, thiserror::Error)]
#[error("there is no source `{id}`{suggestion}")]
pub struct UnknownSource {
    id: SourceId,
    suggestion: String,
}

pub async fn find(
    sources: &Sources,
    id: &SourceId,
) -> store::Result<Result<Source, UnknownSource>> {
    let all = sources.all().await?;
    let suggestion = id.hint(all.iter().map(|source| &source.id));
    let found = all.into_iter().find(|source| source.id == *id);
    Ok(found.ok_or_else(|| UnknownSource { id: id.clone(), suggestion }))
}

/// A misspelt name would otherwise make a second source unnoticed.
pub fn new_source_warning(id: &SourceId, others: &[SourceId]) -> String {
    format!("the source `{id}` is new{}", id.hint(others))
}
