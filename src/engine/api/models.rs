//! Stored models, and how they were trained.

use chrono::{DateTime, Utc};
use oktacast_science::{
    domain::{self, LeadTime, Season, SourceId, StationId},
    methods::{self, Method},
    training::{self, TrainingReason},
};
use serde::Serialize;
use utoipa::ToSchema;

use super::{convert_all, schema};
use crate::store::{self, ModelStatus};

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct ModelInfo {
    pub id: i64,
    #[schema(value_type = schema::SourceId)]
    pub source: SourceId,
    /// Station, run hour and lead are null for `pooled` and `auto`.
    #[schema(value_type = Option<schema::StationId>)]
    pub station: Option<StationId>,
    #[schema(value_type = schema::Method)]
    pub method: Method,
    pub run_hour: Option<u8>,
    #[schema(value_type = Option<schema::LeadTime>)]
    pub lead_hours: Option<LeadTime>,
    #[schema(value_type = Option<schema::Season>)]
    pub season: Option<Season>,
    #[schema(value_type = schema::ModelStatus)]
    pub status: ModelStatus,
    /// The valid times it learnt from. It answers from the end of this window on.
    pub window: Window,
    pub pairs: i64,
    /// Null for a model of release 0.1, until the schedule has confirmed it.
    #[serde(default)]
    pub learnt_from: Option<LearntFrom>,
    /// Why it is known to be out of date, if it is.
    #[schema(value_type = Option<schema::TrainingReason>)]
    pub out_of_date: Option<TrainingReason>,
    /// The schedule retired it, because its pairs were changed or deleted.
    pub withdrawn: bool,
    pub features: Vec<String>,
    pub tuning: Option<Tuning>,
    pub validation: Option<Validation>,
    /// The job that trained it.
    pub training_run: i64,
    pub created_at: DateTime<Utc>,
    pub format_version: i16,
    /// The SHA-256 of the stored bytes.
    pub checksum: String,
    pub size_bytes: i64,
}

impl From<store::ModelInfo> for ModelInfo {
    fn from(info: store::ModelInfo) -> Self {
        let store::ModelInfo {
            id,
            source,
            station,
            method,
            run_hour,
            lead_hours,
            season,
            status,
            window,
            pairs,
            learnt_from,
            out_of_date,
            withdrawn,
            features,
            tuning,
            validation,
            training_run,
            created_at,
            format_version,
            checksum,
            size_bytes,
        } = info;
        Self {
            id,
            source,
            station,
            method,
            run_hour,
            lead_hours,
            season,
            status,
            window: window.into(),
            pairs,
            learnt_from: learnt_from.map(Into::into),
            out_of_date,
            withdrawn,
            features,
            tuning: tuning.map(Into::into),
            validation: validation.map(Into::into),
            training_run,
            created_at,
            format_version,
            checksum,
            size_bytes,
        }
    }
}

/// A span of valid times that includes its start and excludes its end.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Window {
    pub start: DateTime<Utc>,
    pub end: DateTime<Utc>,
}

impl From<domain::Window> for Window {
    fn from(window: domain::Window) -> Self {
        let domain::Window { start, end } = window;
        Self { start, end }
    }
}

/// The pairs that a model learnt from.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct LearntFrom {
    pub pairs: u64,
    pub first_valid_time: DateTime<Utc>,
    pub last_valid_time: DateTime<Utc>,
    pub stations: u64,
    /// Cloud values in a forecast, HRES and CTRL included.
    pub ensemble_sizes: Vec<u16>,
    pub run_hours: Vec<u8>,
    #[schema(value_type = Vec<schema::LeadTime>)]
    pub lead_hours: Vec<LeadTime>,
    pub inputs: Vec<String>,
    /// A fingerprint of the pairs' content.
    pub revision: String,
}

impl From<training::LearntFrom> for LearntFrom {
    fn from(from: training::LearntFrom) -> Self {
        let training::LearntFrom {
            pairs,
            first_valid_time,
            last_valid_time,
            stations,
            ensemble_sizes,
            run_hours,
            lead_hours,
            inputs,
            revision,
        } = from;
        Self {
            pairs,
            first_valid_time,
            last_valid_time,
            stations,
            ensemble_sizes,
            run_hours,
            lead_hours,
            inputs,
            revision,
        }
    }
}

/// The scores, on the end of the window, of the same method fitted without that end.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Assessment)]
pub struct Validation {
    pub cases: usize,
    pub crps: f64,
    pub logs: f64,
    pub climatology_crps: f64,
    /// Null for `climatology`, and for models of release 0.1.
    #[serde(default)]
    pub raw_crps: Option<f64>,
    /// Features by their permutation importance, highest first.
    pub importance: Vec<Importance>,
    /// Why the model was held back, if it was.
    pub held_back: Option<String>,
}

impl From<training::Validation> for Validation {
    fn from(validation: training::Validation) -> Self {
        let training::Validation {
            cases,
            crps,
            logs,
            climatology_crps,
            raw_crps,
            importance,
            held_back,
        } = validation;
        Self {
            cases,
            crps,
            logs,
            climatology_crps,
            raw_crps,
            importance: convert_all(importance),
            held_back,
        }
    }
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Importance {
    pub feature: String,
    /// The rise in validation CRPS when the feature's values are shuffled.
    pub crps_increase: f64,
}

impl From<training::Importance> for Importance {
    fn from(importance: training::Importance) -> Self {
        let training::Importance { feature, crps_increase } = importance;
        Self { feature, crps_increase }
    }
}

/// The settings that a method chose for itself.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Tuning {
    /// Tree depth (`rf`, `gbm`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub depth: Option<usize>,
    /// Features tried at each split (`rf`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub features_per_split: Option<usize>,
    /// Trees in the forest (`rf`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub trees: Option<usize>,
    /// Boosting rounds (`gbm`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rounds: Option<usize>,
    /// The epoch that early stopping kept (`mlp`).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub epochs: Option<usize>,
}

impl From<methods::Tuning> for Tuning {
    fn from(tuning: methods::Tuning) -> Self {
        let methods::Tuning { depth, features_per_split, trees, rounds, epochs } = tuning;
        Self { depth, features_per_split, trees, rounds, epochs }
    }
}

/// One coefficient of a regression, on the features' own scale.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Coefficient {
    /// A feature, `intercept`, `cut_point` or `frequency`.
    pub term: String,
    /// The okta it belongs to; for a cut point, the okta just below it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub okta: Option<usize>,
    pub value: f64,
}

impl From<methods::Coefficient> for Coefficient {
    fn from(coefficient: methods::Coefficient) -> Self {
        let methods::Coefficient { term, okta, value } = coefficient;
        Self { term, okta, value }
    }
}
