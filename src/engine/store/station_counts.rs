//! How much data a station has.

use oktacast_science::domain::Time;

use super::{Result, Source, StationEntry, Stations};

pub struct StationCounts {
    pub forecasts: i64,
    /// Forecasts that are valid at one of the observed times.
    pub pairs: i64,
    pub active_models: i64,
}

impl Stations {
    pub(crate) async fn counts(
        &self,
        source: &Source,
        entry: &StationEntry,
        observed: &[Time],
    ) -> Result<StationCounts> {
        sqlx::query_as!(
            StationCounts,
            r#"WITH valid AS (
                   SELECT init_time + lead_hours * interval '1 hour' AS time, count(*), 0 AS observed
                   FROM forecasts WHERE source = ANY ($3) AND station = $2 GROUP BY 1
                   UNION ALL SELECT unnest($4::timestamptz[]), 0, 1
               )
               SELECT coalesce(sum(count), 0)::bigint AS "forecasts!", coalesce(sum(count * observed), 0)::bigint AS "pairs!",
                   (SELECT count(*) FROM models WHERE source = $1 AND station = $2 AND status = 'active') AS "active_models!"
               FROM (SELECT sum(count) AS count, max(observed) AS observed FROM valid GROUP BY time) AS by_time"#,
            source.key as _,
            entry.key as _,
            &source.forecast_holders() as _,
            observed,
        )
        .fetch_one(&self.pool)
        .await
    }
}
