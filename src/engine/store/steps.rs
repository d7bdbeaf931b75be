//! A worker's view of a job: begin a step, report on it, and make its results count exactly once.

use oktacast_science::{training::SkippedModel, verification::Report};
use serde_json::Value;
use sqlx::{PgConnection, PgPool};

use super::{
    JobKind, JobProgress, ModelOwner, QueuedStep, Result, Source, SourceKey, Write, changes,
    from_json,
    new_models::{self, NewModel},
    outdating, parsed, queue, reports, sources, to_json,
};

pub struct StartedStep {
    pub id: QueuedStep,
    pub kind: JobKind,
    /// With the settings that it had when the job was made.
    pub source: Source,
    pub work: Value,
    /// 1 the first time.
    pub attempt: i32,
    /// The data that it reads are no older than this revision.
    revision: i64,
}

/// What a step leaves behind.
#[derive(Default)]
pub struct StepResult {
    pub owner: ModelOwner,
    pub models: Vec<NewModel>,
    pub skips: Vec<SkippedModel>,
    pub report: Option<Report>,
    pub error: Option<String>,
}

#[derive(Clone, Debug)]
pub struct Steps {
    pub(super) pool: PgPool,
}

impl Steps {
    /// `None` if the step is done already, or its job was cancelled.
    pub async fn start(&self, id: QueuedStep) -> Result<Option<StartedStep>> {
        let row = sqlx::query!(
            "UPDATE job_steps SET attempts = attempts + 1 FROM jobs JOIN sources ON key = source
             WHERE job = $1 AND step = $2 AND jobs.id = job
             RETURNING work, attempts, kind, jobs.settings, key, sources.id AS source",
            id.job,
            id.step,
        );
        let Some(row) = row.fetch_optional(&self.pool).await? else {
            queue::wake_workers(&mut *self.pool.acquire().await?).await?;
            return Ok(None);
        };
        sqlx::query!("UPDATE jobs SET status = 'running', started_at = now() WHERE id = $1 AND status = 'queued'", id.job)
            .execute(&self.pool)
            .await?;
        let all = sources::all(&self.pool).await?;
        let source =
            Source::new(SourceKey(row.key), parsed(&row.source)?, from_json(row.settings)?, &all);
        Ok(Some(StartedStep {
            id,
            kind: from_json(row.kind)?,
            source,
            work: row.work,
            attempt: row.attempts,
            revision: changes::revision(&self.pool).await?,
        }))
    }

    /// Takes back a start that ended through no fault of the step's.
    pub(crate) async fn refund_attempt(&self, id: QueuedStep) -> Result<()> {
        sqlx::query!("UPDATE job_steps SET attempts = greatest(attempts - 1, 0) WHERE job = $1 AND step = $2", id.job, id.step)
            .execute(&self.pool)
            .await
            .map(drop)
    }

    /// Whether the step is still wanted. A job of one step may state its own `progress` meanwhile.
    pub(crate) async fn is_wanted(
        &self,
        id: QueuedStep,
        progress: Option<JobProgress>,
    ) -> Result<bool> {
        if let Some(JobProgress { done, total }) = progress {
            sqlx::query!(
                "UPDATE jobs SET done = $2, total = $3 WHERE id = $1 AND finished_at IS NULL",
                id.job,
                done,
                total
            )
            .execute(&self.pool)
            .await?;
        }
        let step = sqlx::query!(
            "SELECT step FROM job_steps WHERE job = $1 AND step = $2",
            id.job,
            id.step
        );
        Ok(step.fetch_optional(&self.pool).await?.is_some())
    }

    /// Stores all of a step's results, unless another worker has, or the job was cancelled.
    pub async fn finish(&self, step: &StartedStep, mut finished: StepResult) -> Result<()> {
        let (job, source, owner) = (step.id.job, step.source.key, finished.owner);
        let mut write = Write::begin(&self.pool).await?;
        // A source that is gone has taken the step with it. A station that is gone needs no models.
        write.share_source(step.source.key).await?;
        if let Some(key) = owner.station()
            && write.share_stations(&[key]).await?.is_empty()
        {
            finished.models.clear();
        }
        write.own_jobs(&[job]).await?;
        queue::wake_workers(write.connection()).await?;
        let claimed =
            sqlx::query!("DELETE FROM job_steps WHERE job = $1 AND step = $2", job, step.id.step);
        if claimed.execute(write.connection()).await?.rows_affected() == 0 {
            return write.commit().await;
        }

        if let Some(report) = &finished.report {
            reports::insert(write.connection(), job, report).await?;
        }
        let mut new_models = 0;
        if !finished.models.is_empty() {
            changes::announce(&mut write, &[owner]).await?;
            let stored = new_models::insert(
                &mut write,
                source,
                owner,
                job,
                &finished.models,
                &mut finished.skips,
            )
            .await?;
            let ids = Vec::from_iter(stored.iter().map(|&(id, _)| id));
            outdating::catch_up(&mut write, source, owner, &ids, step.revision).await?;
            new_models = stored.iter().filter(|(_, is_new)| *is_new).count() as i32;
        }
        record_progress(write.connection(), job, new_models, &finished).await?;
        write.commit().await
    }
}

/// A job fails only if all its steps do.
async fn record_progress(
    connection: &mut PgConnection,
    job: i64,
    models: i32,
    finished: &StepResult,
) -> Result<()> {
    let skips: Vec<Value> = finished.skips.iter().map(to_json).collect::<Result<_>>()?;
    sqlx::query!("INSERT INTO job_skips (job, skip) SELECT $1, unnest($2::jsonb[])", job, &skips)
        .execute(&mut *connection)
        .await?;
    sqlx::query!(
        "UPDATE jobs SET done = least(done + 1, total), models = models + $2, skips = skips + $3,
             failed_steps = failed_steps + ($4::text IS NOT NULL)::integer, error = coalesce(error, $4),
             unchanged_models = unchanged_models + $5, why_empty = $6
         WHERE id = $1",
        job,
        models,
        skips.len() as i32,
        finished.error,
        finished.models.len() as i32 - models,
        finished.report.as_ref().filter(|report| report.cases == 0).map(Report::why_empty),
    )
    .execute(&mut *connection)
    .await?;
    let ended = sqlx::query!(
        r#"UPDATE jobs SET finished_at = now(), done = total,
               status = CASE WHEN failed_steps = CASE kind WHEN 'report' THEN 1 ELSE total END THEN 'failed' ELSE 'succeeded' END
           WHERE id = $1 AND NOT EXISTS (SELECT FROM job_steps WHERE job = $1)
           RETURNING kind = 'training' AND models + unchanged_models = 0 AS "has_no_model!",
               (SELECT skip FROM job_skips WHERE job = $1 ORDER BY position LIMIT 1) AS first_skipped"#,
        job,
    );
    if let Some(ended) =
        ended.fetch_optional(&mut *connection).await?.filter(|job| job.has_no_model)
    {
        let why = SkippedModel::why_no_model(from_json(ended.first_skipped)?);
        sqlx::query!("UPDATE jobs SET why_empty = $2 WHERE id = $1", job, why)
            .execute(connection)
            .await?;
    }
    Ok(())
}
