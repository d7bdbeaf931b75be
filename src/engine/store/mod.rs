//! PostgreSQL. All SQL lives here.

mod api_keys;
mod archive;
mod changes;
mod delete;
mod export;
mod feeds;
mod history;
mod inventories;
mod issued;
mod jobs;
mod keys;
mod model_queries;
mod models;
mod okta_kinds;
mod outdating;
mod overview;
mod providers;
mod prune;
mod queue;
mod removal;
mod reports;
mod reviews;
mod schedule;
pub(crate) mod schema;
mod skill_checks;
mod sources;
mod station_data;
mod stations;
mod steps;
mod upload;
mod write;

use std::str::FromStr;

pub use api_keys::{ApiKey, Scope};
pub use archive::StoreArchive;
pub use delete::{Deleted, Deletion};
pub use feeds::{Feed, FeedFilter, NewFeed, Stream};
pub use issued::Issuing;
pub use jobs::{Job, JobKind, JobProgress, JobRefusal, JobStatus, NewJob};
pub use keys::{ModelOwner, RunKey, SeriesKey, SourceKey, StationKey};
pub use model_queries::{ModelFilter, ModelInfo};
pub use models::{ModelStatus, NewModel};
pub use overview::ObservingHabit;
pub use queue::QueuedStep;
pub use reviews::{ReviewCacheKey, Reviewed, StationFilter, Unreviewed};
pub use sources::Source;
pub use station_data::StationCounts;
pub use stations::{ListedStation, StationEntry};
pub use steps::{Progress, StartedStep, StepResult};
pub use upload::{PendingUpload, StoredLead, Upload, UploadError, UploadSummary};

use self::{
    keys::ChangedRange,
    write::{Lock, Write},
};

pub type Result<T, E = sqlx::Error> = std::result::Result<T, E>;

/// A pool of connections. Clones share it.
#[derive(Clone, Debug)]
pub struct Store {
    pool: sqlx::PgPool,
}

impl Store {
    pub(crate) fn new(pool: sqlx::PgPool) -> Self {
        Self { pool }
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

fn to_json(value: impl serde::Serialize) -> Result<serde_json::Value> {
    serde_json::to_value(value).map_err(|error| sqlx::Error::Encode(error.into()))
}

/// The name under which serde writes a plain enum value.
fn name_of(value: impl serde::Serialize) -> Option<String> {
    serde_json::to_value(value).ok()?.as_str().map(String::from)
}
