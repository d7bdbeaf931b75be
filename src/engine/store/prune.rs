//! `keep_years`. Each call removes one small batch in a transaction of its own, and counts it.

use oktacast_science::{domain::Time, instruments::SunlightRecord};
use sqlx::PgPool;

use super::{
    ChangedRange, Lock, ModelOwner, Result, SourceKey, StationKey, Write, changes, jobs, removal,
};

const BATCH: i64 = 5000;
/// Models and jobs are large, or have many rows behind them.
const SMALL_BATCH: i64 = 100;

#[derive(Clone, Debug)]
pub struct Pruning {
    pub(super) pool: PgPool,
}

impl Pruning {
    /// The stations with observations that every source there is done with, and the time before
    /// which they may go. `limits` has that time for each source that has one.
    pub async fn stations_with_old_observations(
        &self,
        limits: &[(SourceKey, Time)],
    ) -> Result<Vec<(StationKey, Time)>> {
        let (sources, times): (Vec<SourceKey>, Vec<Time>) = limits.iter().copied().unzip();
        sqlx::query!(
            r#"SELECT station, min(before) AS "before!"
               FROM coverage c LEFT JOIN unnest($1::integer[], $2::timestamptz[]) AS limits (source, before) USING (source)
               WHERE source NOT IN (SELECT key FROM sources WHERE settings -> 'blend' <> '[]')
               GROUP BY station HAVING count(before) = count(*)
                   AND (SELECT min(valid_time) FROM observations WHERE station = c.station) < min(before)"#,
            &sources as _,
            &times,
        )
        .map(|row| (StationKey(row.station), row.before))
        .fetch_all(&self.pool)
        .await
    }

    /// Sunlight stays for as long as it shapes the classes of the time that is kept.
    pub async fn observations(&self, station: StationKey, before: Time) -> Result<i64> {
        let mut write = Write::begin(&self.pool).await?;
        write.own_stations(None, Some(station)).await?;
        let gone = sqlx::query!(
            r#"WITH gone AS (
                   DELETE FROM observations WHERE ctid = ANY (ARRAY(
                       SELECT ctid FROM observations WHERE station = $1 AND valid_time < $2
                           AND (kind <> 'sunlight' OR valid_time < $4) ORDER BY valid_time LIMIT $3
                   )) RETURNING valid_time
               )
               SELECT count(*) AS "count!", min(valid_time) AS first, max(valid_time) AS last FROM gone"#,
            station as _,
            before,
            BATCH,
            before - SunlightRecord::MEMORY
        );
        let gone = gone.fetch_one(write.locking(Lock::Observations)?).await?;
        let removed =
            gone.first.zip(gone.last).map(|(first, last)| ChangedRange { station, first, last });
        removal::follow(&mut write, None, removed.as_slice()).await?;
        write.commit().await.map(|()| gone.count)
    }

    /// Those of one station that are valid before that time, with what was issued for them.
    pub async fn forecasts(&self, source: SourceKey, before: Time) -> Result<i64> {
        let station = sqlx::query_scalar!(
            "SELECT min(station) FROM coverage WHERE source = $1 AND first_valid < $2",
            source as _,
            before
        );
        let Some(station) = station.fetch_one(&self.pool).await?.map(StationKey) else {
            return Ok(0);
        };
        let mut write = Write::begin(&self.pool).await?;
        write.share_source(source).await?;
        write.own_stations(None, Some(station)).await?;
        let gone = sqlx::query!(
            r#"WITH gone AS (
                   DELETE FROM forecasts WHERE ctid = ANY (ARRAY(
                       SELECT ctid FROM forecasts WHERE source = $1 AND station = $4
                           AND init_time < $2 AND init_time + lead_hours * interval '1 hour' < $2 ORDER BY init_time LIMIT $3
                   )) RETURNING station, init_time, lead_hours, init_time + lead_hours * interval '1 hour' AS valid_time
               ), issued AS (
                   DELETE FROM issued_predictions
                   WHERE source = $1 AND (station, init_time, lead_hours) IN (SELECT station, init_time, lead_hours FROM gone)
               )
               SELECT station, count(*) AS "count!", min(valid_time) AS "first!", max(valid_time) AS "last!"
               FROM gone GROUP BY station"#,
            source as _,
            before,
            BATCH,
            station as _,
        );
        let Some(gone) = gone.fetch_optional(write.locking(Lock::Forecasts)?).await? else {
            return write.commit().await.map(|()| 0);
        };
        removal::follow(
            &mut write,
            Some(source),
            &[ChangedRange::new(gone.station, gone.first, gone.last)],
        )
        .await?;
        write.commit().await.map(|()| gone.count)
    }

    /// What a blend issued before that time, which has no stored forecast to go with.
    pub(crate) async fn blend_issues(&self, source: SourceKey, before: Time) -> Result<i64> {
        let gone = sqlx::query!(
            "DELETE FROM issued_predictions WHERE ctid = ANY (ARRAY(
                 SELECT found.ctid FROM blend_issues i, LATERAL (
                     SELECT ctid FROM issued_predictions WHERE source = $1 AND station = i.station AND init_time < $2
                     FOR UPDATE SKIP LOCKED
                 ) AS found WHERE source = $1 LIMIT $3))",
            source as _,
            before,
            BATCH,
        );
        Ok(gone.execute(&self.pool).await?.rows_affected() as i64)
    }

    /// Those that answer no time from `before` on, as a later one replaced them or they are out of use.
    pub async fn models(&self, source: SourceKey, before: Time) -> Result<i64> {
        let replaced = sqlx::query_scalar!(
            "SELECT id FROM (
                 SELECT id, status, window_end, count(*) FILTER (WHERE status = 'active') OVER (
                     PARTITION BY station, method, run_hour, lead_hours, season ORDER BY window_end DESC, id DESC) AS place
                 FROM models WHERE source = $1 AND window_end <= $2
             ) AS ranked WHERE CASE status WHEN 'active' THEN place > 1 ELSE window_end < $2 END LIMIT $3",
            source as _,
            before,
            SMALL_BATCH,
        );
        let replaced = replaced.fetch_all(&self.pool).await?;
        if !replaced.is_empty() {
            let mut write = Write::begin(&self.pool).await?;
            let stations = sqlx::query_scalar!(
                "DELETE FROM models WHERE id = ANY ($1) RETURNING station",
                &replaced
            );
            let stations = stations.fetch_all(write.under_revision().await?).await?;
            let owners = Vec::from_iter(stations.into_iter().map(ModelOwner::from_column));
            changes::announce(&mut write, &owners).await?;
            write.commit().await?;
        }
        Ok(replaced.len() as i64)
    }

    /// Those that ended before that time, with their reports, unless a model of theirs is left.
    pub async fn jobs(&self, source: SourceKey, before: Time) -> Result<i64> {
        let ended = sqlx::query_scalar!(
            "SELECT id FROM jobs WHERE source = $1 AND finished_at < $2
                 AND NOT EXISTS (SELECT FROM models WHERE job = jobs.id) LIMIT $3",
            source as _,
            before,
            SMALL_BATCH,
        );
        let ended = ended.fetch_all(&self.pool).await?;
        if !ended.is_empty() {
            let mut write = Write::begin(&self.pool).await?;
            write.own_jobs(&ended).await?;
            jobs::delete(&mut write, &ended).await?;
            write.commit().await?;
        }
        Ok(ended.len() as i64)
    }
}
