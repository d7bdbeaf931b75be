//! What is stored already, for the checks that compare an upload with it.

use oktacast_science::domain::{Forecast, Time, Window};

use super::UploadTransaction;
use crate::store::{Result, SeriesKey, SourceKey, StationKey, forecasts};

/// The stored forecasts that lose something, and what they lose. A missing member's bytes are NaN's.
const LOSSES: &str = r"
    SELECT count(*), count(*) FILTER (WHERE hres), count(*) FILTER (WHERE ctrl), sum(members)::bigint,
           count(*) FILTER (WHERE precip), count(*) FILTER (WHERE predictors)
    FROM (
        SELECT lost.* FROM staged s, LATERAL (
            SELECT hres IS NOT NULL AND s.hres IS NULL AS hres, ctrl IS NOT NULL AND s.ctrl IS NULL AS ctrl,
                   precip IS NOT NULL AND s.precip IS NULL AS precip,
                   CASE WHEN predictors IS NOT NULL THEN EXISTS (
                       SELECT FROM jsonb_object_keys(predictors) AS name WHERE s.predictors -> name IS NULL
                   ) ELSE false END AS predictors,
                   CASE WHEN length(s.members) < length(members) OR position('\x0000c07f'::bytea IN s.members) > 0 THEN (
                       SELECT count(*) FROM generate_series(1, length(members), 4) AS at
                       WHERE substr(members, at, 4) <> '\x0000c07f' AND substr(s.members, at, 4) IN ('', '\x0000c07f')
                   ) ELSE 0 END AS members
            FROM forecasts WHERE source = $1 AND station = ($2::integer[])[s.station]
                AND init_time = s.init_time AND lead_hours = s.lead_hours LIMIT 1
        ) AS lost WHERE s.init_time IS NOT NULL AND s.valid_time BETWEEN $3 AND $4
    ) AS replaced WHERE hres OR ctrl OR precip OR predictors OR members > 0 HAVING count(*) > 0";

/// What the stored forecasts that an upload replaces have, and their replacements lack.
pub struct Losses {
    pub forecasts: i64,
    pub hres: i64,
    pub ctrl: i64,
    pub members: i64,
    pub precip: i64,
    pub predictors: i64,
}

pub struct StoredPrecip {
    pub init_time: Time,
    pub precip: Option<f32>,
    pub precip_hours: Option<i16>,
}

impl UploadTransaction {
    /// Of the forecasts that are valid from `first` to `last`. `None` if nothing is lost.
    pub async fn losses(
        &mut self,
        source: SourceKey,
        keys: &[StationKey],
        first: Time,
        last: Time,
    ) -> Result<Option<Losses>> {
        let query = sqlx::query_as(LOSSES).bind(source).bind(keys).bind(first).bind(last);
        let found = query.fetch_optional(self.write.connection()).await?;
        Ok(found.map(|(forecasts, hres, ctrl, members, precip, predictors)| Losses {
            forecasts,
            hres,
            ctrl,
            members,
            precip,
            predictors,
        }))
    }

    /// The mean precipitation of some of the source's wet forecasts, if it has enough.
    pub async fn stored_wet_mean(&mut self, source: SourceKey) -> Result<Option<f64>> {
        let history = sqlx::query_scalar!(
            "SELECT avg(precip) FROM (
             SELECT precip FROM forecasts WHERE source = $1 ORDER BY station, init_time LIMIT 10000
         ) AS sample WHERE precip > 0 HAVING count(*) >= 10",
            source as _,
        );
        Ok(history.fetch_optional(self.write.connection()).await?.flatten())
    }

    /// Forecasts at the station that are valid between the two times, with the first valid time of all
    /// of them. They are of the source if it has any, and else of another.
    pub async fn forecasts_between(
        &mut self,
        SeriesKey { source, station }: SeriesKey,
        first: Time,
        last: Time,
    ) -> Result<Option<(SeriesKey, Time)>> {
        let stored = sqlx::query!(
        "SELECT source, first_valid FROM coverage WHERE station = $2 AND first_valid <= $4 AND last_valid >= $3
         ORDER BY source <> $1, source LIMIT 1",
        source as _,
        station as _,
        first,
        last,
    );
        let found = stored.fetch_optional(self.write.connection()).await?;
        Ok(found.map(|row| (SeriesKey { source: SourceKey(row.source), station }, row.first_valid)))
    }

    /// Shows `visit` the forecasts of the runs that start in `runs`, valid from `since` on.
    pub async fn for_each_forecast(
        &mut self,
        series: SeriesKey,
        runs: Window,
        since: Time,
        visit: impl FnMut(Forecast),
    ) -> Result<()> {
        forecasts::for_each_forecast(self.write.connection(), series, runs, since, visit).await
    }

    /// That of up to so many forecasts, the newest first.
    pub async fn newest_precip(
        &mut self,
        SeriesKey { source, station }: SeriesKey,
        rows: i64,
    ) -> Result<Vec<StoredPrecip>> {
        let stored = sqlx::query_as!(
            StoredPrecip,
            r#"SELECT init_time, precip, precip_hours FROM forecasts WHERE source = $1 AND station = $2
           ORDER BY init_time DESC, lead_hours DESC LIMIT $3"#,
            source as _,
            station as _,
            rows,
        );
        stored.fetch_all(self.write.connection()).await
    }
}
