//! When data came, for the status and the metrics. None of it reads more than a few rows a station.

use chrono::TimeDelta;
use oktacast_science::domain::{StationId, Time};

use super::{Result, SourceKey, StationKey, Store, parsed};

#[derive(Debug)]
pub struct Latest {
    /// Those with forecasts.
    pub stations: i64,
    pub received: Option<Time>,
    pub run: Option<Time>,
    pub observation: Option<Time>,
}

/// When a station's observations are made.
pub struct ObservingHabit {
    pub span: (Time, Time),
    /// The usual times of day of its latest ones, as `HH:MM` in UTC.
    pub times: Vec<String>,
}

impl Store {
    /// Of one station or of all. Runs and observations dated after `now` do not count.
    pub async fn latest(
        &self,
        source: SourceKey,
        station: Option<StationKey>,
        now: Time,
    ) -> Result<Latest> {
        sqlx::query_as!(
            Latest,
            r#"SELECT count(last_run) AS "stations!", max(received_at) AS received,
                      max((SELECT max(init_time) FROM forecasts WHERE source = $1 AND station = key AND init_time <= $3)) AS run,
                      max((SELECT max(valid_time) FROM observations WHERE station = key AND valid_time <= $3)) AS observation
               FROM stations LEFT JOIN coverage ON station = key AND source = $1
               WHERE coalesce(key = $2, last_run IS NOT NULL)"#,
            source as _,
            station as _,
            now,
        )
        .fetch_one(&self.pool)
        .await
    }

    /// The stations whose last observation is older than `silence` before their latest run, each with
    /// its time. The most recent come first.
    pub async fn stopped_observing(
        &self,
        source: SourceKey,
        station: Option<StationKey>,
        silence: TimeDelta,
        now: Time,
    ) -> Result<Vec<(StationId, Time)>> {
        let rows = sqlx::query!(
            r#"SELECT id, valid_time FROM coverage c JOIN stations ON key = c.station, LATERAL (
                   SELECT valid_time FROM observations WHERE station = key AND valid_time <= $4 ORDER BY valid_time DESC LIMIT 1
               ) AS latest
               WHERE source = $1 AND coalesce(key = $2, true) AND valid_time < least(last_run, $4) - make_interval(secs => $3)
               ORDER BY valid_time DESC, id"#,
            source as _,
            station as _,
            silence.as_seconds_f64(),
            now,
        )
        .fetch_all(&self.pool).await?;
        rows.into_iter().map(|row| Ok((parsed(&row.id)?, row.valid_time))).collect()
    }

    /// The models that answer today and are out of date, as of the last reviews.
    pub async fn count_outdated(&self, source: SourceKey) -> Result<i64> {
        sqlx::query_scalar!(
            r#"SELECT coalesce(sum((method -> 'out_of_date')::bigint), 0)::bigint AS "count!"
               FROM reviews, jsonb_array_elements(standing -> 'methods') AS method WHERE source = $1"#,
            source as _)
        .fetch_one(&self.pool)
        .await
    }

    /// The keys of the stations that have observations, and no forecast of the source.
    pub async fn only_observed(&self, source: SourceKey) -> Result<Vec<StationKey>> {
        sqlx::query!(
            "SELECT key FROM stations WHERE NOT EXISTS (SELECT FROM coverage WHERE source = $1 AND station = key)
                 AND (SELECT max(valid_time) FROM observations WHERE station = key) IS NOT NULL ORDER BY key", source as _).map(|row| StationKey(row.key))
        .fetch_all(&self.pool)
        .await
    }

    pub async fn observing_habit(&self, station: StationKey) -> Result<Option<ObservingHabit>> {
        let row = sqlx::query!(
            r#"SELECT min(valid_time) AS first, max(valid_time) AS last, ARRAY(
                   SELECT to_char(valid_time AT TIME ZONE 'UTC', 'HH24:MI') FROM (
                       SELECT valid_time FROM observations WHERE station = $1 ORDER BY valid_time DESC LIMIT 500
                   ) AS latest GROUP BY 1 ORDER BY count(*) DESC, 1 LIMIT 24
               ) AS "times!" FROM observations WHERE station = $1"#,
            station as _
        );
        let mut row = row.fetch_one(&self.pool).await?;
        row.times.sort();
        Ok(row.first.zip(row.last).map(|span| ObservingHabit { span, times: row.times }))
    }
}
