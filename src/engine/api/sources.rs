//! Sources and their settings.

use chrono::{DateTime, Utc};
use oktacast_science::{
    domain::SourceId,
    methods::{Method, pooled::FeatureGroup},
    training,
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::schema;
use crate::{sources, store};

/// A forecast system.
#[derive(Serialize, ToSchema)]
pub struct Source {
    #[schema(value_type = schema::SourceId)]
    pub id: SourceId,
    #[serde(flatten)]
    pub settings: SourceSettings,
}

impl From<store::Source> for Source {
    fn from(source: store::Source) -> Self {
        Self { id: source.id, settings: source.settings.into() }
    }
}

/// A field that is left out takes its default.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct SourceSettings {
    /// The methods that the schedule trains. An empty list turns that off.
    #[schema(value_type = Vec<schema::Method>)]
    pub methods: Vec<Method>,
    /// The method that answers when a request names none.
    #[schema(value_type = schema::Method)]
    pub default_method: Method,
    /// Days into the new year at which retraining starts, so that December's observations are in.
    #[schema(maximum = 180)]
    pub retrain_after_days: u8,
    /// The data are simulated. Forecasts and reports then say so.
    pub simulated: bool,
    /// Prune what is older than this many calendar years before the current one. Null keeps everything.
    #[schema(minimum = 1, maximum = 100)]
    pub keep_years: Option<u8>,
    /// Makes the source a blend of these sources. It then takes no forecasts of its own.
    #[schema(value_type = Vec<schema::SourceId>, max_items = 8)]
    pub blend: Vec<SourceId>,
    /// How long after its start a run of this source counts as known to a blend. A feed sets its model's.
    #[schema(minimum = 0, maximum = 2400)]
    #[serde(serialize_with = "whole_if_possible")]
    pub available_after_hours: f64,
    #[serde(flatten)]
    pub training: TrainingSettings,
}

impl From<sources::SourceSettings> for SourceSettings {
    fn from(settings: sources::SourceSettings) -> Self {
        let sources::SourceSettings {
            methods,
            default_method,
            retrain_after_days,
            simulated,
            keep_years,
            blend,
            available_after_hours,
            training,
        } = settings;
        Self {
            methods,
            default_method,
            retrain_after_days,
            simulated,
            keep_years,
            blend,
            available_after_hours,
            training: training.into(),
        }
    }
}

impl From<SourceSettings> for sources::SourceSettings {
    fn from(settings: SourceSettings) -> Self {
        let SourceSettings {
            methods,
            default_method,
            retrain_after_days,
            simulated,
            keep_years,
            blend,
            available_after_hours,
            training,
        } = settings;
        Self {
            methods,
            default_method,
            retrain_after_days,
            simulated,
            keep_years,
            blend,
            available_after_hours,
            training: training.into(),
        }
    }
}

impl Default for SourceSettings {
    fn default() -> Self {
        sources::SourceSettings::default().into()
    }
}

/// What a model learns from.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
#[serde(default)]
pub struct TrainingSettings {
    /// Years of history that a model learns from.
    #[schema(minimum = 1, maximum = 30)]
    pub window_years: u32,
    /// Pairs that a whole-year model needs.
    #[schema(minimum = 10, maximum = 100_000)]
    pub min_pairs: usize,
    /// Pairs that the model of one season needs.
    #[schema(minimum = 10, maximum = 100_000)]
    pub min_seasonal_pairs: usize,
    /// Count "sky obscured" as okta 8, in place of leaving it out.
    pub obscured_as_overcast: bool,
    /// Inputs that `pooled` and `auto` do not use.
    #[schema(value_type = Vec<schema::FeatureGroup>)]
    pub ignored_inputs: Vec<FeatureGroup>,
    /// No pair that is valid before this time is learnt from. Set it when the weather model changes.
    pub train_from: Option<DateTime<Utc>>,
}

impl From<training::TrainingSettings> for TrainingSettings {
    fn from(settings: training::TrainingSettings) -> Self {
        let training::TrainingSettings {
            window_years,
            min_pairs,
            min_seasonal_pairs,
            obscured_as_overcast,
            ignored_inputs,
            train_from,
        } = settings;
        Self {
            window_years,
            min_pairs,
            min_seasonal_pairs,
            obscured_as_overcast,
            ignored_inputs,
            train_from,
        }
    }
}

impl From<TrainingSettings> for training::TrainingSettings {
    fn from(settings: TrainingSettings) -> Self {
        let TrainingSettings {
            window_years,
            min_pairs,
            min_seasonal_pairs,
            obscured_as_overcast,
            ignored_inputs,
            train_from,
        } = settings;
        Self {
            window_years,
            min_pairs,
            min_seasonal_pairs,
            obscured_as_overcast,
            ignored_inputs,
            train_from,
        }
    }
}

impl Default for TrainingSettings {
    fn default() -> Self {
        training::TrainingSettings::default().into()
    }
}

/// Whole hours come back as they were sent, and not as `7.0`.
fn whole_if_possible<S: serde::Serializer>(hours: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    if hours.fract() == 0.0 {
        serializer.serialize_i64(*hours as i64)
    } else {
        serializer.serialize_f64(*hours)
    }
}
