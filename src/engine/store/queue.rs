//! The job queue, which is graphile_worker's.

use graphile_worker::{JobSpec, RawJobSpec, WorkerOptions, WorkerUtils};
use serde::{Deserialize, Serialize};
use sqlx::{PgConnection, PgPool};

use super::{JobKind, Result, Steps, to_json};

const SCHEMA: &str = "graphile_worker";

/// What the queue carries: which step of which job. The work itself is in `job_steps`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct QueuedStep {
    pub job: i64,
    pub step: i32,
}

impl QueuedStep {
    pub const TASK: &str = "oktacast_step";
    /// Reports are a task of their own, so that they cannot take all of a worker's places.
    pub const REPORT_TASK: &str = "oktacast_report";
}

/// The queue wakes a worker once per insert, however many tasks that adds. Without this call after
/// each step, the next one would wait for a poll.
pub(super) async fn wake_workers(connection: &mut PgConnection) -> Result<()> {
    sqlx::raw_sql(r#"NOTIFY "jobs:insert""#).execute(connection).await.map(drop)
}

impl Steps {
    pub(crate) async fn migrate_queue(&self) -> anyhow::Result<()> {
        Ok(WorkerUtils::new(self.pool.clone(), SCHEMA).migrate().await?)
    }

    pub(crate) fn worker_options(&self) -> WorkerOptions {
        WorkerOptions::default().pg_pool(self.pool.clone()).schema(SCHEMA)
    }
}

/// Scheduled steps have a lower priority than requested ones.
pub(super) async fn enqueue(
    pool: &PgPool,
    connection: &mut PgConnection,
    (job, kind): (i64, JobKind),
    steps: i32,
    scheduled: bool,
) -> Result<()> {
    let identifier =
        if kind == JobKind::Report { QueuedStep::REPORT_TASK } else { QueuedStep::TASK };
    let task = |step| {
        // `job_steps` counts the attempts that matter.
        let spec = JobSpec {
            priority: Some(scheduled.into()),
            max_attempts: Some(i16::MAX),
            ..JobSpec::default()
        };
        Ok(RawJobSpec {
            identifier: identifier.into(),
            payload: to_json(&QueuedStep { job, step })?,
            spec,
        })
    };
    let tasks: Vec<RawJobSpec> = (1..=steps).map(task).collect::<Result<_>>()?;
    let added =
        WorkerUtils::new(pool.clone(), SCHEMA).with_executor(connection).add_raw_jobs(&tasks).await;
    added.map(drop).map_err(|error| sqlx::Error::Protocol(error.to_string()))
}
