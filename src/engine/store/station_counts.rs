//! How much data a station has.

use oktacast_science::domain::{OKTAS, OktaKinds};

use super::{Result, Source, StationEntry, Stations};

pub struct StationCounts {
    pub forecasts: i64,
    /// Forecasts with an okta from 0 to 8 at their valid time.
    pub pairs: i64,
    pub active_models: i64,
    /// Observations of each okta, and last those of an obscured sky.
    pub observations: [i64; OKTAS + 1],
    pub kinds: OktaKinds,
}

impl Stations {
    pub async fn counts(&self, source: &Source, entry: &StationEntry) -> Result<StationCounts> {
        let totals = sqlx::query!(
            r#"SELECT count(*) AS "forecasts!", count(*) FILTER (WHERE okta < 9) AS "pairs!",
                      (SELECT count(*) FROM models WHERE source = $1 AND station = $2 AND status = 'active') AS "models!"
               FROM forecasts f LEFT JOIN LATERAL (
                   SELECT valid_time, okta FROM observations
                   WHERE station = $2 AND valid_time = init_time + lead_hours * interval '1 hour' LIMIT 1
               ) AS o ON true
               WHERE source = ANY ($3) AND f.station = $2"#,
            source.key as _,
            entry.key as _,
            &source.forecast_holders() as _,
        )
        .fetch_one(&self.pool)
        .await?;
        let by_okta = sqlx::query!(
            r#"SELECT okta AS "okta!", count(*) AS "count!" FROM observations WHERE station = $1 AND okta IS NOT NULL GROUP BY okta"#,
            entry.key as _
        );
        let mut counts = [0; OKTAS + 1];
        for row in by_okta.fetch_all(&self.pool).await? {
            counts[row.okta as usize] = row.count;
        }
        let kinds = entry.truth.held;
        Ok(StationCounts {
            forecasts: totals.forecasts,
            pairs: totals.pairs,
            active_models: totals.models,
            observations: counts,
            kinds,
        })
    }
}
