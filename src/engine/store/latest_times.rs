//! When data came, for the status and the metrics. None of it reads more than a few rows a station.

use oktacast_science::domain::Time;

use super::{Forecasts, Result, Source, StationKey};

#[derive(Debug)]
pub struct Latest {
    /// Those with forecasts.
    pub stations: i64,
    pub received: Option<Time>,
    pub run: Option<Time>,
    pub observation: Option<Time>,
}

impl Forecasts {
    /// Of one station or of all. Runs and observations dated after `now` do not count.
    pub async fn latest_times(
        &self,
        source: &Source,
        station: Option<StationKey>,
        now: Time,
    ) -> Result<Latest> {
        sqlx::query_as!(
            Latest,
            r#"SELECT count(last_run) AS "stations!", max(received_at) AS received,
                      max((SELECT max((SELECT max(init_time) FROM forecasts WHERE source = holder AND station = key AND init_time <= $3))
                           FROM unnest($4::integer[]) AS holder)) AS run,
                      max((SELECT max(valid_time) FROM observations WHERE station = key AND valid_time <= $3
                           AND kind = ANY (ARRAY(SELECT kind FROM truth_kinds WHERE station = key)))) AS observation
               FROM stations LEFT JOIN coverage ON station = key AND source = $1
               WHERE coalesce(key = $2, last_run IS NOT NULL)"#,
            source.key as _,
            station as _,
            now,
            &source.forecast_holders() as _,
        )
        .fetch_one(&self.pool)
        .await
    }
}
