//! How much data a station has, and whether its observations look usable.

use chrono::{DateTime, Utc};
use oktacast_science::domain::{OKTAS, OktaKind};
use serde::Serialize;
use utoipa::ToSchema;

use super::{Result, StationEntry, Store};

/// Fewer observations than this can miss whole classes by the weather alone.
const ENOUGH_TO_JUDGE: i64 = 100;

#[derive(Debug, Serialize, ToSchema)]
pub struct StationData {
    /// The source's forecasts at this station.
    pub forecasts: i64,
    /// Those with an okta from 0 to 8 at their valid time.
    pub pairs: i64,
    pub first_valid_time: Option<DateTime<Utc>>,
    pub last_valid_time: Option<DateTime<Utc>>,
    /// All observations, obscured ones included.
    pub observations: i64,
    pub obscured: i64,
    /// Observations of each okta, 0 first.
    pub okta_counts: Vec<i64>,
    /// The kinds of its observations.
    pub okta_kinds: Vec<OktaKind>,
    pub models: i64,
    pub warnings: Vec<String>,
}

impl Store {
    pub async fn station_data(&self, source: i32, entry: &StationEntry) -> Result<StationData> {
        let totals = sqlx::query!(
            r#"SELECT count(*) AS "forecasts!", count(*) FILTER (WHERE okta < 9) AS "pairs!",
                      (SELECT count(*) FROM models WHERE source = $1 AND station = $2 AND status = 'active') AS "models!"
               FROM forecasts f LEFT JOIN LATERAL (
                   SELECT valid_time, okta FROM observations
                   WHERE station = $2 AND valid_time = init_time + lead_hours * interval '1 hour' LIMIT 1
               ) AS o ON true
               WHERE source = $1 AND f.station = $2"#,
            source,
            entry.key,
        )
        .fetch_one(&self.pool)
        .await?;
        let by_okta = sqlx::query!(
            r#"SELECT okta, count(*) AS "count!" FROM observations WHERE station = $1 GROUP BY okta"#,
            entry.key
        );
        let mut counts = [0; OKTAS + 1];
        for row in by_okta.fetch_all(&self.pool).await? {
            counts[row.okta as usize] = row.count;
        }
        let kinds = self.okta_kinds(&[entry.key]).await?.remove(&entry.key).unwrap_or_default();
        Ok(StationData {
            forecasts: totals.forecasts,
            pairs: totals.pairs,
            first_valid_time: entry.span.map(|span| span.0),
            last_valid_time: entry.span.map(|span| span.1),
            observations: counts.iter().sum(),
            obscured: counts[OKTAS],
            okta_counts: counts[..OKTAS].to_vec(),
            okta_kinds: kinds.iter().collect(),
            models: totals.models,
            warnings: selective_reporting(&counts[..OKTAS])
                .into_iter()
                .chain(kinds.caveat("what is learnt here"))
                .collect(),
        })
    }
}

fn selective_reporting(counts: &[i64]) -> Option<String> {
    let (total, below_six) = (counts.iter().sum::<i64>(), counts[..6].iter().sum::<i64>());
    (total >= ENOUGH_TO_JUDGE && 50 * below_six < total).then(|| {
        format!(
            "the observations look selective: {below_six} of {total} are below 6 oktas; if clearer \
             skies go unreported, models trained here will forecast too much cloud"
        )
    })
}
