//! Jobs as users see them.

use chrono::{DateTime, Utc};
use oktacast_science::{
    domain::{LeadTime, Season, SourceId, StationId, new_year},
    methods::Method,
    training,
};
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::{convert_all, schema};
use crate::store::{self, JobKind, JobStatus};

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Job {
    pub id: i64,
    #[schema(value_type = schema::SourceId)]
    pub source: SourceId,
    #[schema(value_type = schema::JobKind)]
    pub kind: JobKind,
    #[schema(value_type = schema::JobStatus)]
    pub status: JobStatus,
    /// Started by the schedule.
    pub scheduled: bool,
    /// What was asked for.
    #[schema(value_type = Object)]
    pub request: Value,
    pub progress: JobProgress,
    /// Models that this job stored.
    pub models: i32,
    /// Models that came out the same as stored ones.
    pub unchanged_models: i32,
    /// Steps that failed. The others went on.
    pub failed_steps: i32,
    pub skipped_count: i32,
    /// The first 100 models that were skipped or held back, and why. Empty in lists of jobs.
    #[serde(default)]
    pub skipped: Vec<SkippedModel>,
    pub error: Option<String>,
    /// Why a job that succeeded has no model or no case, if it has none.
    pub why_empty: Option<String>,
    /// What a status of `succeeded` does not tell, and what in the request is likely a mistake.
    #[serde(default)]
    pub warnings: Vec<String>,
    pub created_at: DateTime<Utc>,
    pub started_at: Option<DateTime<Utc>>,
    pub finished_at: Option<DateTime<Utc>>,
}

impl From<store::Job> for Job {
    fn from(job: store::Job) -> Self {
        let warnings = problems(&job).into_iter().chain(future_window(&job)).collect();
        let store::Job {
            id,
            source,
            kind,
            status,
            scheduled,
            request,
            progress,
            models,
            unchanged_models,
            failed_steps,
            skipped_count,
            skipped,
            error,
            why_empty,
            created_at,
            started_at,
            finished_at,
        } = job;
        Self {
            id,
            source,
            kind,
            status,
            scheduled,
            request,
            progress: progress.into(),
            models,
            unchanged_models,
            failed_steps,
            skipped_count,
            skipped: convert_all(skipped),
            error,
            why_empty,
            warnings,
            created_at,
            started_at,
            finished_at,
        }
    }
}

/// What went wrong in a job, if anything did.
pub(crate) fn problems(job: &store::Job) -> Vec<String> {
    let error = job.error.as_ref().filter(|_| job.failed_steps > 0);
    let failed = error.map(|error| match job.status {
        JobStatus::Failed => format!("it failed: {error}"),
        _ => format!(
            "{} of {} steps failed; the first: {error}",
            job.failed_steps, job.progress.total
        ),
    });
    let empty = job.why_empty.clone().filter(|_| job.status == JobStatus::Succeeded);
    failed.into_iter().chain(empty).collect()
}

fn future_window(job: &store::Job) -> Option<String> {
    let until = serde_json::from_value(job.request["until"].clone()).ok();
    let new_year = job.request["year"].as_i64().map(|year| new_year(year as i32));
    let is_requested = job.kind == JobKind::Training && !job.scheduled;
    (is_requested && until.or(new_year) > Some(job.created_at)).then(|| {
        "the training window ends in the future, and its models answer only from then on".into()
    })
}

/// Steps: one for each station, and one for each model of the whole source.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct JobProgress {
    pub done: i32,
    pub total: i32,
}

impl From<store::JobProgress> for JobProgress {
    fn from(progress: store::JobProgress) -> Self {
        let store::JobProgress { done, total } = progress;
        Self { done, total }
    }
}

/// A model that was not trained or not put to use, and why.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Skip)]
pub struct SkippedModel {
    #[schema(value_type = Option<schema::StationId>)]
    pub station: Option<StationId>,
    #[schema(value_type = Option<schema::Method>)]
    pub method: Option<Method>,
    pub run_hour: Option<u8>,
    #[schema(value_type = Option<schema::LeadTime>)]
    pub lead_hours: Option<LeadTime>,
    #[schema(value_type = Option<schema::Season>)]
    pub season: Option<Season>,
    pub reason: String,
}

impl From<training::SkippedModel> for SkippedModel {
    fn from(model: training::SkippedModel) -> Self {
        let training::SkippedModel { station, method, run_hour, lead_hours, season, reason } =
            model;
        Self { station, method, run_hour, lead_hours, season, reason }
    }
}
