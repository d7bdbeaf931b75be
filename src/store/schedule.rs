//! Which stations the yearly schedule has to train.

use serde::Serialize;
use sqlx::PgConnection;

use super::{NewJob, Result, Source, Store, name_of, parsed, to_json};
use crate::domain::{StationId, Time, new_year};

/// How a station's yearly training went.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Complete,
    /// Some model lacked pairs, so new data is worth another look.
    Incomplete,
    Failed,
}

pub struct DueStation {
    pub id: StationId,
    /// The year's models are due. Otherwise only those that the station still lacks are.
    pub yearly: bool,
}

pub(super) async fn record_outcome(
    connection: &mut PgConnection,
    source: i32,
    station: i32,
    outcome: Outcome,
) -> Result<()> {
    sqlx::query!(
        "UPDATE coverage SET outcome = $3 WHERE source = $1 AND station = $2",
        source,
        station,
        name_of(outcome)
    )
    .execute(connection)
    .await?;
    Ok(())
}

impl Store {
    /// Claims the stations that are due for `year`, and queues the job that `plan` makes of them.
    ///
    /// A station is due once a year, and again if the settings or its history change. One that is
    /// incomplete and has new data, or that failed, is due once a day. Claims take turns under a
    /// lock, so any number of workers make one job.
    pub async fn schedule<'a>(
        &self,
        source: &'a Source,
        year: i32,
        now: Time,
        plan: impl FnOnce(&[DueStation]) -> NewJob<'a>,
    ) -> Result<Option<i64>> {
        let mut transaction = self.pool.begin().await?;
        sqlx::raw_sql("SELECT FROM revision FOR UPDATE").execute(&mut *transaction).await?;
        let window = source.settings.training.window_until(new_year(year));
        let rows = sqlx::query!(
            r#"WITH due AS (
                   SELECT station,
                       coalesce(scheduled_year < $2 OR scheduled_settings <> $3, true)
                           OR coalesce(changed_from < $5, false)
                           OR (outcome = 'failed' AND scheduled_at <= $6::timestamptz - interval '1 day') AS yearly,
                       outcome = 'incomplete' AND changed_from IS NOT NULL
                           AND scheduled_at <= $6::timestamptz - interval '1 day' AS growing
                   FROM coverage WHERE source = $1 AND last_valid >= $4 AND first_valid < $6
                       AND NOT EXISTS (SELECT FROM jobs WHERE source = $1 AND scheduled AND finished_at IS NULL)
               )
               UPDATE coverage SET changed_from = NULL, scheduled_at = $6, scheduled_year = $2, scheduled_settings = $3
               FROM due JOIN stations ON key = due.station
               WHERE source = $1 AND coverage.station = due.station AND (yearly OR growing)
               RETURNING id, coalesce(yearly, false) AS "yearly!""#,
            source.key,
            year,
            to_json((&source.settings.methods, &source.settings.training))?,
            window.start,
            window.end,
            now,
        )
        .fetch_all(&mut *transaction)
        .await?;
        if rows.is_empty() {
            return Ok(None);
        }
        let due =
            rows.into_iter().map(|row| Ok(DueStation { id: parsed(&row.id)?, yearly: row.yearly }));
        let id = self
            .insert_job(&mut transaction, plan(&due.collect::<Result<Vec<_>>>()?), true)
            .await?;
        transaction.commit().await?;
        Ok(Some(id))
    }
}
