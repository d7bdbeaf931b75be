//! A source's settings as they are stored, and what to tell a user who names an unknown source.

use chrono::TimeDelta;
use oktacast_science::{
    domain::{LeadTime, SourceId, Time, Window},
    methods::Method,
    retraining::WindowEnds,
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
    /// The sources that this one is a blend of. Empty for a source with forecasts of its own.
    pub blend: Vec<SourceId>,
    /// How long after its start a run counts as known to a blend.
    pub available_after_hours: f64,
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
            blend: Vec::new(),
            available_after_hours: 0.0,
            training: TrainingSettings::default(),
        }
    }
}

impl SourceSettings {
    /// How long after its start a run counts as known.
    pub(crate) fn delay(&self) -> TimeDelta {
        available_after(self.available_after_hours).unwrap_or_default()
    }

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
        available_after(self.available_after_hours)
            .map_err(|cause| ("available_after_hours", cause))?;
        self.training.check()
    }

    pub fn is_blend(&self) -> bool {
        !self.blend.is_empty()
    }

    /// The methods whose models the schedule trains, parts included.
    pub(crate) fn trained_methods(&self) -> Vec<Method> {
        Method::to_train(&self.methods, self.is_blend())
    }

    /// What is allowed, and likely not meant.
    pub fn warnings(&self, now: Time) -> Vec<String> {
        let (default, window) = (self.default_method, self.training.window_years);
        let is_untrained = default != Method::Raw && !self.trained_methods().contains(&default);
        let all = [
            is_untrained.then(|| {
                format!("`default_method` is {default}, which `methods` does not train, so answers may fall back")
            }),
            self.keep_years.filter(|&years| u32::from(years) < window && !self.is_blend()).map(|years| {
                format!("`keep_years` is {years}, so pairs that a window of {window} years would use are pruned")
            }),
            self.training.train_from.filter(|&from| from > now).map(|_| "`train_from` is in the future, so nothing is trained until then".into()),
        ];
        all.into_iter().flatten().collect()
    }

    /// The valid time before which data are pruned. It moves when the yearly models do.
    pub(crate) fn keep_from(&self, now: Time) -> Option<Time> {
        let year = WindowEnds::new(now, self.retrain_after_days).year;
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

/// The time from a run's start until it counts as known, or why those hours cannot be it.
pub fn available_after(hours: f64) -> Result<TimeDelta, String> {
    let longest = LeadTime::MAX.hours();
    if !(0.0..=f64::from(longest)).contains(&hours) {
        return Err(format!("{hours} is outside 0 to {longest}"));
    }
    Ok(TimeDelta::minutes((60.0 * hours).round() as i64))
}
