//! Keys that the staging table has twice.

use oktacast_formats::RowLocation;
use oktacast_science::domain::Time;

use super::{UploadTransaction, copy::unpacked};
use crate::store::Result;

/// Each gives the first row of a key, a later one that differs, the station, a time and a lead.
const FORECAST_CONFLICTS: &str = "
    SELECT first, place, station, init_time, lead_hours FROM (
        SELECT place, station, init_time, lead_hours, first_value(place) OVER same_key AS first,
               (hres, ctrl, precip, members, predictors) IS DISTINCT FROM (
                   first_value(hres) OVER same_key, first_value(ctrl) OVER same_key,
                   first_value(precip) OVER same_key, first_value(members) OVER same_key,
                   first_value(predictors) OVER same_key) AS differs
        FROM staged WHERE init_time IS NOT NULL
        WINDOW same_key AS (PARTITION BY station, init_time, lead_hours ORDER BY place)
    ) AS compared WHERE differs ORDER BY place LIMIT 1000";
const OBSERVATION_CONFLICTS: &str = "
    SELECT min(place * 16 + okta) / 16, min(place) FILTER (WHERE okta <> first_okta), station, valid_time, NULL::smallint
    FROM staged JOIN (
        SELECT station, valid_time, kind, min(place * 16 + okta) % 16 AS first_okta
        FROM staged WHERE okta IS NOT NULL AND NOT is_repeat GROUP BY 1, 2, 3 HAVING min(okta) <> max(okta) LIMIT 1000
    ) AS conflicting USING (station, valid_time, kind)
    WHERE okta IS NOT NULL GROUP BY station, valid_time, kind ORDER BY 2";

/// Nothing says which of two different rows is right, so neither is kept.
const DROP_CONFLICTING_OBSERVATIONS: &str = "
    UPDATE staged SET okta = NULL WHERE (station, valid_time, kind) IN (
        SELECT station, valid_time, kind FROM staged GROUP BY 1, 2, 3 HAVING min(okta) <> max(okta))";
/// A repeated row stays as a bare observation, since it may be the one that has the okta.
const DROP_REPEATED_FORECASTS: &str = "
    UPDATE staged SET init_time = NULL WHERE ctid = ANY (ARRAY(
        SELECT unnest(CASE WHEN count(DISTINCT (hres, ctrl, precip, members, predictors)) > 1
                           THEN array_agg(ctid) ELSE (array_agg(ctid ORDER BY okta NULLS LAST))[2:] END)
        FROM staged WHERE init_time IS NOT NULL
        GROUP BY station, init_time, lead_hours HAVING count(*) > 1))";
const ANY_REPEATED_FORECAST: &str = "
    SELECT EXISTS (SELECT FROM staged WHERE init_time IS NOT NULL
                   GROUP BY station, init_time, lead_hours HAVING count(*) > 1)";

/// Two rows that share a key and differ.
pub struct KeyConflict {
    pub rows: [RowLocation; 2],
    /// Its index among the upload's stations.
    pub station: usize,
    /// The start of a forecast's run, or the time of an observation.
    pub time: Time,
    pub lead_hours: Option<u16>,
}

impl UploadTransaction {
    pub async fn has_repeated_forecasts(&mut self) -> Result<bool> {
        sqlx::query_scalar(ANY_REPEATED_FORECAST).fetch_one(self.write.connection()).await
    }

    pub async fn forecast_conflicts(&mut self) -> Result<Vec<KeyConflict>> {
        self.conflicts(FORECAST_CONFLICTS).await
    }

    pub async fn observation_conflicts(&mut self) -> Result<Vec<KeyConflict>> {
        self.conflicts(OBSERVATION_CONFLICTS).await
    }

    async fn conflicts(&mut self, query: &'static str) -> Result<Vec<KeyConflict>> {
        let rows: Vec<(i64, i64, i32, Time, Option<i16>)> =
            sqlx::query_as(query).fetch_all(self.write.connection()).await?;
        let conflicts = rows.into_iter().map(|(first, second, station, time, lead)| KeyConflict {
            rows: [first, second].map(unpacked),
            station: station as usize - 1,
            time,
            lead_hours: lead.map(|hours| hours as u16),
        });
        Ok(conflicts.collect())
    }

    pub async fn drop_conflicting_observations(&mut self) -> Result<()> {
        sqlx::raw_sql(DROP_CONFLICTING_OBSERVATIONS)
            .execute(self.write.connection())
            .await
            .map(drop)
    }

    pub async fn drop_repeated_forecasts(&mut self) -> Result<()> {
        sqlx::raw_sql(DROP_REPEATED_FORECASTS).execute(self.write.connection()).await.map(drop)
    }
}
