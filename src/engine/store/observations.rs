//! Reading observations.

use std::collections::HashMap;

use chrono::TimeDelta;
use oktacast_science::domain::{Observation, OktaKinds, SkyReport, StationId, Time, Window};
use sqlx::{PgExecutor, PgPool};

use super::{
    Result, SourceKey, StationKey, corrupt,
    okta_kinds::{kind_of, of_stations},
    parsed,
};

/// When a station's observations are made.
pub struct ObservationTimes {
    pub span: (Time, Time),
    /// The usual times of day of its latest ones, as `HH:MM` in UTC.
    pub times: Vec<String>,
}

/// For each station and window, its observations in time order.
pub(super) async fn within(
    executor: impl PgExecutor<'_>,
    wanted: &[(StationKey, Window)],
) -> Result<Vec<Vec<Observation>>> {
    let stations: Vec<StationKey> = wanted.iter().map(|(station, _)| *station).collect();
    let (starts, ends): (Vec<Time>, Vec<Time>) =
        wanted.iter().map(|(_, window)| (window.start, window.end)).unzip();
    // The inner ORDER BY keeps the planner to one index scan a station, whatever its statistics say.
    let rows = sqlx::query!(
        r#"SELECT position AS "position!", valid_time, okta, metar
           FROM unnest($1::integer[], $2::timestamptz[], $3::timestamptz[]) WITH ORDINALITY
               AS wanted (key, since, until, position), LATERAL (
               SELECT valid_time, okta, metar FROM observations
               WHERE station = key AND valid_time >= since AND valid_time < until ORDER BY valid_time
           ) AS found"#,
        &stations as _,
        &starts,
        &ends,
    );
    let mut found = vec![Vec::new(); wanted.len()];
    for row in rows.fetch_all(executor).await? {
        let report = SkyReport::try_from(row.okta as u8).map_err(corrupt)?;
        found[row.position as usize - 1].push(Observation {
            valid_time: row.valid_time,
            report,
            kind: kind_of(row.metar),
        });
    }
    Ok(found)
}

#[derive(Clone, Debug)]
pub struct Observations {
    pub(super) pool: PgPool,
}

impl Observations {
    pub async fn within(&self, wanted: &[(StationKey, Window)]) -> Result<Vec<Vec<Observation>>> {
        within(&self.pool, wanted).await
    }

    pub(crate) async fn newest(&self, station: StationKey) -> Result<Option<Time>> {
        sqlx::query_scalar!("SELECT valid_time FROM observations WHERE station = $1 ORDER BY valid_time DESC LIMIT 1", station as _)
            .fetch_optional(&self.pool)
            .await
    }

    pub(crate) async fn kinds(
        &self,
        stations: &[StationKey],
    ) -> Result<HashMap<StationKey, OktaKinds>> {
        of_stations(&self.pool, stations).await
    }

    /// The kinds at all stations where the source has forecasts, which its shared models learn from.
    pub(crate) async fn kinds_of_source(&self, source: SourceKey) -> Result<OktaKinds> {
        let kinds = sqlx::query_scalar!(
            "SELECT DISTINCT metar FROM okta_kinds JOIN coverage USING (station) WHERE source = $1",
            source as _
        );
        Ok(kinds.fetch_all(&self.pool).await?.into_iter().map(kind_of).collect())
    }

    /// The stations whose last observation is older than `silence` before their latest run, each with
    /// its time. The most recent come first.
    pub(crate) async fn stopped(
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

    /// The keys of the stations that have observations, and no forecast of the source.
    pub(crate) async fn stations_without_forecasts(
        &self,
        source: SourceKey,
    ) -> Result<Vec<StationKey>> {
        sqlx::query!(
            "SELECT key FROM stations WHERE NOT EXISTS (SELECT FROM coverage WHERE source = $1 AND station = key)
                 AND (SELECT max(valid_time) FROM observations WHERE station = key) IS NOT NULL ORDER BY key", source as _).map(|row| StationKey(row.key))
        .fetch_all(&self.pool)
        .await
    }

    pub(crate) async fn usual_times(
        &self,
        station: StationKey,
    ) -> Result<Option<ObservationTimes>> {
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
        Ok(row.first.zip(row.last).map(|span| ObservationTimes { span, times: row.times }))
    }
}
