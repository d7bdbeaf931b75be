//! All SQL, by resource. What to do, and what to tell users of it, is decided elsewhere.

mod alerts;
mod api_keys;
mod blends;
mod changes;
mod delete;
mod export;
mod feeds;
mod forecast_rows;
mod forecasts;
mod grouped_reads;
mod inventories;
mod issued;
mod jobs;
mod keys;
mod latest_times;
mod leases;
mod model_queries;
mod models;
mod new_models;
mod observations;
mod outdating;
mod prune;
mod queue;
mod removal;
mod reports;
mod reviews;
mod schedule;
pub(crate) mod schema;
mod skill_checks;
mod sources;
mod station_counts;
mod stations;
mod steps;
mod summaries;
mod truths;
pub(crate) mod upload;
mod write;

use std::str::FromStr;

use sqlx::PgPool;

use crate::stored_formats::StoredFormat;

pub use self::{
    alerts::AlertFilter,
    api_keys::{ApiKey, ApiKeys, Scope},
    delete::Deletion,
    feeds::{Feed, FeedFilter, Feeds},
    forecasts::Forecasts,
    issued::PredictionsToIssue,
    jobs::{Job, JobKind, JobRefusal, JobStatus, Jobs, NewJob},
    keys::{SourceKey, StationKey},
    model_queries::{ModelFilter, ModelInfo},
    models::{ModelStatus, Models},
    observations::{Observations, StoredObservation},
    sources::{InputSource, Source, SourceFacts, Sources},
    stations::{ListedStation, StationEntry, Stations},
    truths::StationSettings,
    upload::Uploads,
};
pub(crate) use self::{
    alerts::{AlertCheck, Alerts, DueAlert, LeasedMessage, NewMessage, StoredAlert},
    blends::{Blends, IssueState, KeptIssue},
    changes::Changes,
    delete::{DeletedRows, DeletionCaveat, Deletions},
    export::{ExportTransaction, ExportedStation, Exports},
    feeds::{FeedStream, NewFeed, NewPlace},
    issued::IssuedFrom,
    issued::IssuedPredictions,
    jobs::JobProgress,
    keys::{ModelOwner, RunKey, SeriesKey},
    leases::ProviderLeases,
    new_models::NewModel,
    observations::ObservationTimes,
    prune::Pruning,
    queue::QueuedStep,
    reviews::{DueStation, NewReview, Renewal, ReviewCacheKey, Reviews, StationFilter},
    schedule::Schedules,
    station_counts::StationCounts,
    steps::{StartedStep, StepResult, Steps},
    summaries::RunsToPack,
};
use self::{
    keys::ChangedRange,
    write::{Lock, Write},
};

pub type Result<T, E = sqlx::Error> = std::result::Result<T, E>;

/// One handle for each resource, all on one pool of connections. A function that needs only one or
/// two of them takes those.
#[derive(Clone, Debug)]
pub struct Store {
    pub alerts: Alerts,
    pub api_keys: ApiKeys,
    pub blends: Blends,
    pub changes: Changes,
    pub deletions: Deletions,
    pub exports: Exports,
    pub feeds: Feeds,
    pub forecasts: Forecasts,
    pub issued: IssuedPredictions,
    pub jobs: Jobs,
    pub leases: ProviderLeases,
    pub models: Models,
    pub observations: Observations,
    pub pruning: Pruning,
    pub reviews: Reviews,
    pub schedules: Schedules,
    pub sources: Sources,
    pub stations: Stations,
    pub steps: Steps,
    pub uploads: Uploads,
    pool: PgPool,
}

impl Store {
    pub(crate) fn new(pool: PgPool) -> Self {
        Self {
            alerts: Alerts { pool: pool.clone() },
            api_keys: ApiKeys { pool: pool.clone() },
            blends: Blends { pool: pool.clone() },
            changes: Changes { pool: pool.clone() },
            deletions: Deletions { pool: pool.clone() },
            exports: Exports { pool: pool.clone() },
            feeds: Feeds { pool: pool.clone() },
            forecasts: Forecasts::new(pool.clone()),
            issued: IssuedPredictions { pool: pool.clone() },
            jobs: Jobs { pool: pool.clone() },
            leases: ProviderLeases { pool: pool.clone() },
            models: Models { pool: pool.clone() },
            observations: Observations { pool: pool.clone() },
            pruning: Pruning { pool: pool.clone() },
            reviews: Reviews { pool: pool.clone() },
            schedules: Schedules { pool: pool.clone() },
            sources: Sources { pool: pool.clone() },
            stations: Stations { pool: pool.clone() },
            steps: Steps { pool: pool.clone() },
            uploads: Uploads { pool: pool.clone() },
            pool,
        }
    }
}

/// A part of a list.
#[derive(Clone, Copy, Debug)]
pub struct Page {
    pub limit: i64,
    pub offset: i64,
}

/// A stored value that does not pass today's checks.
fn corrupt(what: impl ToString) -> sqlx::Error {
    sqlx::Error::Decode(what.to_string().into())
}

fn parsed<T: FromStr<Err = String>>(text: &str) -> Result<T> {
    text.parse().map_err(corrupt)
}

fn lead_time(hours: i16) -> Result<oktacast_science::domain::LeadTime> {
    oktacast_science::domain::LeadTime::from_hours(hours.into()).map_err(corrupt)
}

fn from_json<T: serde::de::DeserializeOwned>(value: impl Into<serde_json::Value>) -> Result<T> {
    serde_json::from_value(value.into()).map_err(corrupt)
}

fn to_json(value: &impl StoredFormat) -> Result<serde_json::Value> {
    serde_json::to_value(value).map_err(|error| sqlx::Error::Encode(error.into()))
}

/// The name under which serde writes a plain enum value.
fn name_of(value: impl StoredFormat) -> Option<String> {
    serde_json::to_value(value).ok()?.as_str().map(String::from)
}
