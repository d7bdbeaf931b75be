//! What the API sends and receives, and what a command prints with `--json`.
//!
//! These types are released: a field may be added, and none may change. They are apart from the
//! science's types and the store's rows, so that those can change without changing the API. A body
//! that one module computes, such as a status or an outlook, is defined in that module.

mod diagnostics;
mod feeds;
mod forecasts;
mod jobs;
mod models;
mod record;
mod reports;
mod retraining;
pub mod schema;
mod sources;
mod stations;
mod uploads;

pub use self::{
    diagnostics::Drift,
    feeds::{Credit, Observer},
    forecasts::{Levels, Moon, Period, Prediction, Sunlight, SunlightTotal, UsedRun},
    jobs::{Job, SkippedModel},
    models::{Coefficient, ModelInfo},
    record::{PastPeriod, Record, RecordBin},
    reports::{Report, ReportSpec},
    sources::{Source, SourceSettings},
    stations::{ListedStation, SensorScale, Station, StationData, StationPatch},
    uploads::UploadSummary,
};
pub(crate) use self::{
    diagnostics::{Contingency, EventScores, SkillCheck, SpellScores, SunlightScores},
    feeds::{Gap, ObserverChoice},
    retraining::MethodSummary,
};

pub(crate) use self::jobs::problems as job_problems;

pub fn convert_all<T, Body: From<T>>(values: Vec<T>) -> Vec<Body> {
    values.into_iter().map(Body::from).collect()
}
