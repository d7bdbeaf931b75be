//! The state of a source's schedule, and queueing the training that its reviews want.

use oktacast_science::{
    domain::{StationId, Time},
    retraining::{Debounce, TrainingOrder},
};
use sqlx::PgPool;

use super::{ModelOwner, NewJob, Result, SourceKey, Write, from_json, jobs, parsed, to_json};

pub struct ScheduleState {
    /// The database's revision now.
    pub revision: i64,
    /// The revision and the day that all reviews have caught up with.
    pub reviewed: Option<(i64, Time)>,
    pub waiting: Option<Debounce>,
    pub has_orders: bool,
    /// The latest job of the schedule, and whether it has finished.
    pub last_job: Option<(i64, bool)>,
    /// Whether a worker has looked within the last minute.
    pub is_attended: bool,
    needs_heartbeat: bool,
}

/// A station, or the shared models, with training wanted.
pub struct Pending {
    pub owner: ModelOwner,
    /// When these same orders were last queued and how often, if they were.
    pub tried: Option<(Time, i32)>,
}

#[derive(Clone, Debug)]
pub struct Schedules {
    pub(super) pool: PgPool,
}

impl Schedules {
    /// It reads a few rows, however many stations there are.
    pub(crate) async fn state(&self, source: SourceKey) -> Result<ScheduleState> {
        let row = sqlx::query!(
            r#"SELECT value, s.revision AS "reviewed?", day AS "day?", waiting AS "waiting?",
                      EXISTS (SELECT FROM reviews WHERE source = $1 AND orders IS NOT NULL) AS "has_orders!",
                      job.id AS "job?", job.finished_at AS "finished_at?",
                      extract(epoch FROM now() - looked_at)::float8 AS silence
               FROM revision LEFT JOIN schedules s ON source = $1 LEFT JOIN (
                   SELECT id, finished_at FROM jobs WHERE source = $1 AND scheduled ORDER BY id DESC LIMIT 1
               ) AS job ON true"#,
            source as _)
        .fetch_one(&self.pool)
        .await?;
        Ok(ScheduleState {
            revision: row.value,
            reviewed: row.reviewed.zip(row.day),
            waiting: from_json(row.waiting)?,
            has_orders: row.has_orders,
            last_job: row.job.map(|id| (id, row.finished_at.is_some())),
            is_attended: row.silence.is_some_and(|seconds| seconds < 60.0),
            needs_heartbeat: row.silence.is_none_or(|seconds| seconds > 20.0),
        })
    }

    /// Like [`Self::state`], for a worker, whose presence it notes now and then.
    pub(crate) async fn state_for_worker(&self, source: SourceKey) -> Result<ScheduleState> {
        let state = self.state(source).await?;
        if state.needs_heartbeat {
            let noted = sqlx::query!(
                "UPDATE schedules SET looked_at = now() WHERE source = $1",
                source as _
            );
            if noted.execute(&self.pool).await?.rows_affected() == 0 {
                let mut write = Write::begin(&self.pool).await?;
                if write.share_source(source).await? {
                    sqlx::query!(
                        "INSERT INTO schedules (source, looked_at) VALUES ($1, now()) ON CONFLICT DO NOTHING",
                        source as _)
                    .execute(write.under_revision().await?)
                    .await?;
                }
                write.commit().await?;
            }
        }
        Ok(state)
    }

    /// Takes the source's lease if it is free, or extends it if it `is_held`.
    pub(crate) async fn lease(&self, source: SourceKey, is_held: bool) -> Result<bool> {
        let leased = sqlx::query!(
            "UPDATE schedules SET leased_until = now() + interval '20 seconds', looked_at = now()
             WHERE source = $1 AND ($2 OR coalesce(leased_until < now(), true))",
            source as _,
            is_held,
        );
        Ok(leased.execute(&self.pool).await?.rows_affected() > 0)
    }

    pub(crate) async fn release(
        &self,
        source: SourceKey,
        reviewed: Option<(i64, Time)>,
        waiting: Option<Debounce>,
    ) -> Result<()> {
        let (revision, day) = reviewed.unzip();
        sqlx::query!(
            "UPDATE schedules SET leased_until = NULL, revision = $2, day = $3, waiting = $4 WHERE source = $1",
            source as _,
            revision,
            day,
            waiting.as_ref().map(to_json).transpose()?,
        )
        .execute(&self.pool)
        .await?;
        Ok(())
    }

    pub async fn pending(&self, source: SourceKey) -> Result<Vec<Pending>> {
        sqlx::query!(
            "SELECT station, CASE WHEN ordered = orders THEN ordered_at END AS tried_at, attempts
             FROM reviews WHERE source = $1 AND orders IS NOT NULL",
            source as _
        )
        .map(|row| Pending {
            owner: ModelOwner::from_column(row.station),
            tried: row.tried_at.map(|at| (at, row.attempts)),
        })
        .fetch_all(&self.pool)
        .await
    }

    pub(crate) async fn last_received(&self, source: SourceKey) -> Result<Option<Time>> {
        sqlx::query_scalar!("SELECT max(received_at) FROM coverage WHERE source = $1", source as _)
            .fetch_one(&self.pool)
            .await
    }

    /// Queues the job that `plan` makes of the orders of `owners`, unless another worker has
    /// queued one since `last_job`.
    pub(crate) async fn queue_orders<'a>(
        &self,
        source: SourceKey,
        last_job: Option<i64>,
        owners: &[ModelOwner],
        now: Time,
        plan: impl FnOnce(Vec<(Option<StationId>, Vec<TrainingOrder>)>) -> NewJob<'a>,
    ) -> Result<Option<i64>> {
        let mut write = Write::begin(&self.pool).await?;
        write.share_source(source).await?;
        let rows = sqlx::query!(
            r#"UPDATE reviews SET ordered = orders, ordered_at = $4,
                   attempts = CASE WHEN ordered = orders THEN attempts + 1 ELSE 1 END
               WHERE source = $1 AND station = ANY ($3) AND orders IS NOT NULL
                   AND NOT EXISTS (SELECT FROM jobs WHERE source = $1 AND scheduled AND id > coalesce($2, 0::bigint))
               RETURNING station, (SELECT id FROM stations WHERE key = station), orders AS "orders!""#,
            source as _,
            last_job,
            &Vec::from_iter(owners.iter().map(|owner| owner.in_reviews())),
            now,
        );
        let mut rows = rows.fetch_all(write.under_revision().await?).await?;
        if rows.is_empty() {
            return write.commit().await.map(|()| None);
        }
        // The shared models come last, so that `auto` finds its local parts when it starts to answer.
        rows.sort_by_key(|row| ModelOwner::from_column(row.station));
        let orders = rows
            .into_iter()
            .map(|row| Ok((row.id.as_deref().map(parsed).transpose()?, from_json(row.orders)?)));
        let job = plan(orders.collect::<Result<_>>()?);
        let id = jobs::insert(&self.pool, &mut write, job, true).await?;
        write.commit().await?;
        Ok(Some(id))
    }
}
