//! Jobs as users see them.

use chrono::{DateTime, Utc};
use oktacast_science::{domain::SourceId, training::SkippedModel};
use serde::{Deserialize, Serialize};
use serde_json::Value;
use sqlx::PgPool;

use super::{Page, Result, Source, Write, from_json, name_of, queue, to_json};
use crate::jobs::Work;

const SKIPS_SHOWN: Page = Page { limit: 100, offset: 0 };

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum JobKind {
    Training,
    Report,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum JobStatus {
    Queued,
    Running,
    Succeeded,
    Failed,
    Cancelled,
}

#[derive(Debug, Deserialize)]
pub struct Job {
    pub id: i64,
    pub source: SourceId,
    pub kind: JobKind,
    pub status: JobStatus,
    /// Started by the schedule.
    pub scheduled: bool,
    /// What was asked for.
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
    pub created_at: DateTime<Utc>,
    pub started_at: Option<DateTime<Utc>>,
    pub finished_at: Option<DateTime<Utc>>,
}

/// Steps: one for each station, and one for each model of the whole source.
#[derive(Clone, Copy, Debug, Deserialize)]
pub struct JobProgress {
    pub done: i32,
    pub total: i32,
}

/// Why a job was not made.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum JobRefusal {
    #[error("{0} jobs are waiting or running")]
    QueueFull(i64),
    #[error("the source has just been deleted")]
    SourceDeleted,
}

pub struct NewJob<'a> {
    pub source: &'a Source,
    pub kind: JobKind,
    pub request: Value,
    pub(crate) steps: Vec<Work>,
}

/// Deletes jobs whose locks are held and that have no models, with their steps and reports.
pub(super) async fn delete(write: &mut Write, ids: &[i64]) -> Result<()> {
    sqlx::query!(
        "WITH steps AS (DELETE FROM job_steps WHERE job = ANY ($1)), skips AS (DELETE FROM job_skips WHERE job = ANY ($1)),
              reports AS (DELETE FROM reports WHERE id = ANY ($1))
         DELETE FROM jobs WHERE id = ANY ($1)",
        ids
    )
    .execute(write.connection())
    .await
    .map(drop)
}

pub(super) async fn insert(
    pool: &PgPool,
    write: &mut Write,
    job: NewJob<'_>,
    scheduled: bool,
) -> Result<i64> {
    let connection = write.connection();
    let total = job.steps.len() as i32;
    let id = sqlx::query_scalar!(
        "INSERT INTO jobs (source, kind, scheduled, request, settings, total) VALUES ($1, $2, $3, $4, $5, $6) RETURNING id",
        job.source.key as _,
        name_of(job.kind),
        scheduled,
        job.request,
        to_json(&job.source.settings)?,
        total,
    )
    .fetch_one(&mut *connection)
    .await?;
    sqlx::query!(
        "INSERT INTO job_steps (job, work, step) SELECT $1, * FROM unnest($2::jsonb[]) WITH ORDINALITY",
        id,
        &job.steps.iter().map(to_json).collect::<Result<Vec<_>>>()?,
    )
    .execute(&mut *connection)
    .await?;
    queue::enqueue(pool, connection, (id, job.kind), total, scheduled).await?;
    Ok(id)
}

#[derive(Clone, Debug)]
pub struct Jobs {
    pub(super) pool: PgPool,
}

impl Jobs {
    /// It is refused if `max_unfinished` jobs are waiting or running already.
    pub async fn create(
        &self,
        job: NewJob<'_>,
        max_unfinished: i64,
    ) -> Result<Result<i64, JobRefusal>> {
        let mut write = Write::begin(&self.pool).await?;
        if !write.share_source(job.source.key).await? {
            return write.roll_back().await.map(|()| Err(JobRefusal::SourceDeleted));
        }
        // One at a time, so that the limit holds under a burst.
        write.own_job_admission().await?;
        let unfinished = sqlx::query_scalar!(
            r#"SELECT count(*) AS "count!" FROM jobs WHERE finished_at IS NULL"#
        );
        if unfinished.fetch_one(write.connection()).await? >= max_unfinished {
            return write.roll_back().await.map(|()| Err(JobRefusal::QueueFull(max_unfinished)));
        }
        let id = insert(&self.pool, &mut write, job, false).await?;
        write.commit().await.map(|()| Ok(id))
    }

    pub async fn find(&self, id: i64) -> Result<Option<Job>> {
        let Some(job) = self.select_jobs(Some(id), (None, None, None), SKIPS_SHOWN).await?.pop()
        else {
            return Ok(None);
        };
        Ok(Some(Job { skipped: self.skipped(id, SKIPS_SHOWN).await?, ..job }))
    }

    /// The matching jobs, newest first, and how many there are in all.
    pub async fn list(
        &self,
        source: Option<&SourceId>,
        kind: Option<JobKind>,
        status: Option<JobStatus>,
        page: Page,
    ) -> Result<(Vec<Job>, i64)> {
        let filter =
            (source.map(SourceId::to_string), kind.and_then(name_of), status.and_then(name_of));
        let total = sqlx::query_scalar!(
            r#"SELECT count(*) AS "count!" FROM jobs JOIN sources ON key = source
               WHERE coalesce(sources.id = $1, true) AND coalesce(kind = $2, true) AND coalesce(status = $3, true)"#,
            filter.0,
            filter.1,
            filter.2,
        )
        .fetch_one(&self.pool)
        .await?;
        Ok((self.select_jobs(None, filter, page).await?, total))
    }

    async fn select_jobs(
        &self,
        id: Option<i64>,
        filter: (Option<String>, Option<String>, Option<String>),
        page: Page,
    ) -> Result<Vec<Job>> {
        let rows = sqlx::query_scalar!(
            r#"SELECT to_jsonb(jobs) || jsonb_build_object(
                   'source', sources.id, 'skipped_count', skips,
                   'progress', jsonb_build_object('done', done, 'total', total)) AS "job!"
               FROM jobs JOIN sources ON key = source
               WHERE jobs.id BETWEEN coalesce($1::bigint, 0) AND coalesce($1, 9223372036854775807)
                   AND coalesce(sources.id = $2, true) AND coalesce(kind = $3, true) AND coalesce(status = $4, true)
               ORDER BY jobs.id DESC LIMIT $5 OFFSET $6"#,
            id,
            filter.0,
            filter.1,
            filter.2,
            page.limit,
            page.offset,
        );
        rows.fetch_all(&self.pool).await?.into_iter().map(from_json).collect()
    }

    pub async fn skipped(&self, id: i64, page: Page) -> Result<Vec<SkippedModel>> {
        let rows = sqlx::query_scalar!(
            "SELECT skip FROM job_skips WHERE job = $1 ORDER BY position LIMIT $2 OFFSET $3",
            id,
            page.limit,
            page.offset
        );
        rows.fetch_all(&self.pool).await?.into_iter().map(from_json).collect()
    }

    /// Stops a job that has not finished. What its finished steps stored stays.
    pub async fn cancel(&self, id: i64) -> Result<()> {
        let mut write = Write::begin(&self.pool).await?;
        write.own_jobs(&[id]).await?;
        sqlx::query!("UPDATE jobs SET status = 'cancelled', finished_at = now() WHERE id = $1 AND finished_at IS NULL", id)
            .execute(write.connection())
            .await?;
        sqlx::query!("DELETE FROM job_steps WHERE job = $1", id)
            .execute(write.connection())
            .await?;
        write.commit().await
    }

    /// The stored jobs that have ended, counted by source, kind and outcome.
    pub async fn outcomes(&self) -> Result<Vec<([String; 3], i64)>> {
        sqlx::query!(
            r#"SELECT sources.id, kind, CASE WHEN status <> 'succeeded' THEN status WHEN failed_steps > 0 THEN 'partly_failed'
                                        WHEN why_empty IS NOT NULL THEN 'empty' ELSE status END AS "outcome!", count(*) AS "count!"
               FROM jobs JOIN sources ON key = source WHERE finished_at IS NOT NULL GROUP BY 1, 2, 3"#
        )
        .map(|row| ([row.id, row.kind, row.outcome], row.count))
        .fetch_all(&self.pool)
        .await
    }

    /// The steps that wait or run, and the jobs they belong to.
    pub async fn queue_depth(&self) -> Result<(i64, i64)> {
        let depth = sqlx::query!(
            r#"SELECT count(*) AS "steps!", count(DISTINCT job) AS "jobs!" FROM job_steps"#
        );
        depth.map(|row| (row.steps, row.jobs)).fetch_one(&self.pool).await
    }
}
