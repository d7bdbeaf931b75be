//! Reading forecasts.

use std::{
    collections::{BTreeMap, BTreeSet},
    num::NonZeroU16,
    sync::Arc,
};

use futures_util::TryStreamExt;
use oktacast_science::{
    domain::{Ensemble, Forecast, ForecastSummary, LeadTime, Time, Window, new_year},
    instruments::Truth,
    training::{FloorDays, Slot, TrainingSettings},
};
use sqlx::{PgExecutor, PgPool, types::Json};

use super::{
    Result, RunKey, SeriesKey, SourceKey, StationKey, corrupt, lead_time, truths::kind_range,
};

#[derive(sqlx::FromRow)]
pub(super) struct ForecastRow {
    init_time: Time,
    lead_hours: i16,
    hres: Option<f32>,
    ctrl: Option<f32>,
    precip: Option<f32>,
    precip_hours: Option<i16>,
    members: Vec<u8>,
    predictors: Option<Json<BTreeMap<Arc<str>, f32>>>,
}

pub(super) fn floats(bytes: &[u8]) -> Vec<f32> {
    bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect()
}

impl ForecastRow {
    /// A staged row may have no cloud.
    pub(crate) fn into_part(self) -> Result<Forecast> {
        Ok(Forecast {
            init_time: self.init_time,
            lead: lead_time(self.lead_hours)?,
            ensemble: Ensemble::new(self.hres, self.ctrl, floats(&self.members))
                .unwrap_or(Ensemble::NONE),
            precip: self.precip,
            precip_hours: self.precip_hours.and_then(|hours| NonZeroU16::new(hours as u16)),
            predictors: self.predictors.into_iter().flat_map(|named| named.0).collect(),
        })
    }

    fn into_forecast(self) -> Result<Forecast> {
        let forecast = self.into_part()?;
        forecast
            .has_cloud()
            .then_some(forecast)
            .ok_or_else(|| corrupt("a stored forecast has no valid cover"))
    }
}

/// A forecast with the position, from 1, of what it was looked up by.
struct PlacedRow {
    position: i64,
    init_time: Time,
    lead_hours: i16,
    hres: Option<f32>,
    ctrl: Option<f32>,
    precip: Option<f32>,
    precip_hours: Option<i16>,
    members: Vec<u8>,
    predictors: Option<Json<BTreeMap<Arc<str>, f32>>>,
}

impl PlacedRow {
    fn into_forecast(self) -> Result<(usize, Forecast)> {
        let Self {
            position,
            init_time,
            lead_hours,
            hres,
            ctrl,
            precip,
            precip_hours,
            members,
            predictors,
        } = self;
        let row = ForecastRow {
            init_time,
            lead_hours,
            hres,
            ctrl,
            precip,
            precip_hours,
            members,
            predictors,
        };
        Ok((position as usize - 1, row.into_forecast()?))
    }
}

/// Shows `visit` a station's forecasts of the runs that start in `runs`, valid from `since` on,
/// in key order.
pub(super) async fn for_each_forecast(
    executor: impl PgExecutor<'_>,
    SeriesKey { source, station }: SeriesKey,
    runs: Window,
    since: Time,
    mut visit: impl FnMut(Forecast),
) -> Result<()> {
    let mut rows = sqlx::query_as!(
        ForecastRow,
        r#"SELECT init_time, lead_hours, hres, ctrl, precip, precip_hours, members,
                  predictors AS "predictors: Json<BTreeMap<Arc<str>, f32>>"
           FROM forecasts WHERE source = $1 AND station = $2 AND init_time >= $3 AND init_time < $4
               AND init_time + lead_hours * interval '1 hour' >= $5
           ORDER BY init_time, lead_hours"#,
        source as _,
        station as _,
        runs.start,
        runs.end,
        since,
    )
    .fetch(executor);
    while let Some(row) = rows.try_next().await? {
        visit(row.into_forecast()?);
    }
    Ok(())
}

/// The forecasts of runs, each a station's key and a start, in order of run and lead. Each comes with
/// its run's position among `runs`.
pub(super) async fn runs(
    executor: impl PgExecutor<'_>,
    source: SourceKey,
    runs: &[RunKey],
) -> Result<Vec<(usize, Forecast)>> {
    let (stations, starts) = RunKey::columns(runs);
    let rows = sqlx::query_as!(
        PlacedRow,
        r#"SELECT position AS "position!", init_time, lead_hours, hres, ctrl, precip, precip_hours, members,
                  predictors AS "predictors: Json<BTreeMap<Arc<str>, f32>>"
           FROM unnest($2::integer[], $3::timestamptz[]) WITH ORDINALITY AS wanted (key, start, position), LATERAL (
               SELECT * FROM forecasts WHERE source = $1 AND station = key AND init_time = start ORDER BY lead_hours
           ) AS run"#,
        source as _,
        &stations,
        &starts,
    );
    rows.fetch_all(executor).await?.into_iter().map(PlacedRow::into_forecast).collect()
}

#[derive(Clone, Debug)]
pub struct Forecasts {
    pub(super) pool: PgPool,
}

impl Forecasts {
    /// Those of the runs that start in `runs`, valid from `since` on, in order of run and lead.
    pub(crate) async fn summaries(
        &self,
        series: SeriesKey,
        runs: Window,
        since: Time,
    ) -> Result<Vec<ForecastSummary>> {
        let mut all = Vec::new();
        for_each_forecast(&self.pool, series, runs, since, |forecast| all.push(forecast.summary()))
            .await?;
        Ok(all)
    }

    /// The start of the first run that has a forecast valid at `time` or later.
    pub(crate) async fn first_run_reaching(
        &self,
        series: SeriesKey,
        time: Time,
    ) -> Result<Option<Time>> {
        sqlx::query_scalar!(
            "SELECT init_time FROM forecasts
             WHERE source = $1 AND station = $2 AND init_time >= $3 AND init_time + lead_hours * interval '1 hour' >= $4
             ORDER BY init_time LIMIT 1",
            series.source as _,
            series.station as _,
            time - LeadTime::MAX.duration(),
            time,
        )
        .fetch_optional(&self.pool)
        .await
    }

    /// Shows `visit` the forecasts of each station's last `count` runs that start by `until`, with the
    /// station's position among `stations`.
    pub(crate) async fn for_each_of_newest_runs(
        &self,
        source: SourceKey,
        stations: &[StationKey],
        until: Time,
        count: i32,
        mut visit: impl FnMut(usize, Forecast),
    ) -> Result<()> {
        let mut rows = sqlx::query_as!(
            PlacedRow,
            r#"SELECT position AS "position!", init_time, lead_hours, hres, ctrl, precip, precip_hours, members,
                      predictors AS "predictors: Json<BTreeMap<Arc<str>, f32>>"
               FROM unnest($2::integer[]) WITH ORDINALITY AS wanted (key, position), LATERAL (
                   WITH RECURSIVE starts (start, found) AS (
                       SELECT $3::timestamptz + interval '1 microsecond', 0
                       UNION ALL
                       SELECT (SELECT init_time FROM forecasts WHERE source = $1 AND station = key AND init_time < start
                               ORDER BY init_time DESC LIMIT 1), found + 1
                       FROM starts WHERE found < $4 AND start IS NOT NULL
                   )
                   SELECT min(start) AS oldest FROM starts
               ) AS newest, LATERAL (
                   SELECT * FROM forecasts WHERE source = $1 AND station = key AND init_time BETWEEN oldest AND $3
                   ORDER BY init_time, lead_hours
               ) AS runs"#,
            source as _,
            stations as _,
            until,
            count,
        )
        .fetch(&self.pool);
        while let Some(row) = rows.try_next().await? {
            let (position, forecast) = row.into_forecast()?;
            visit(position, forecast);
        }
        Ok(())
    }

    /// Of each station, the newest run that has begun, or else the first that will, in lead order. Each
    /// forecast comes with its station's position among them.
    pub async fn latest_runs(
        &self,
        source: SourceKey,
        stations: &[StationKey],
        now: Time,
    ) -> Result<Vec<(usize, Forecast)>> {
        // On a fresh import's statistics, `max` would read all of the station's forecasts.
        let rows = sqlx::query_as!(
            PlacedRow,
            r#"SELECT position AS "position!", init_time, lead_hours, hres, ctrl, precip, precip_hours, members,
                      predictors AS "predictors: Json<BTreeMap<Arc<str>, f32>>"
               FROM unnest($2::integer[]) WITH ORDINALITY AS wanted (key, position), LATERAL (
                   SELECT * FROM forecasts WHERE source = $1 AND station = key AND init_time = coalesce(
                       (SELECT init_time FROM forecasts WHERE source = $1 AND station = key AND init_time <= $3 ORDER BY init_time DESC LIMIT 1),
                       (SELECT init_time FROM forecasts WHERE source = $1 AND station = key ORDER BY init_time LIMIT 1)
                   ) ORDER BY lead_hours
               ) AS run"#,
            source as _,
            stations as _,
            now,
        );
        rows.fetch_all(&self.pool).await?.into_iter().map(PlacedRow::into_forecast).collect()
    }

    /// Those of the runs that start in `runs`, at a source and station, in key order.
    pub(crate) async fn of_runs(&self, series: SeriesKey, runs: Window) -> Result<Vec<Forecast>> {
        let mut all = Vec::new();
        for_each_forecast(&self.pool, series, runs, runs.start, |forecast| all.push(forecast))
            .await?;
        Ok(all)
    }

    /// What [`FloorDays::new`] gives for one year, without fetching the history.
    pub(crate) async fn floor_days(
        &self,
        source: SourceKey,
        (station, truth): (StationKey, &Truth),
        year: i32,
        settings: &TrainingSettings,
    ) -> Result<FloorDays> {
        let (window, [first_kind, last_kind]) =
            (settings.window_until(new_year(year)), kind_range(truth));
        let rows = sqlx::query!(
            r#"SELECT extract(hour FROM init_time AT TIME ZONE 'UTC')::integer AS "run_hour!", lead_hours,
                      count(DISTINCT (valid_time AT TIME ZONE 'UTC')::date) AS "days!"
               FROM forecasts, LATERAL (
                   -- The limit forces a lookup by key. A join turns quadratic on a fresh import's statistics.
                   SELECT valid_time, okta FROM observations
                   WHERE station = $2 AND valid_time = init_time + lead_hours * interval '1 hour'
                       AND kind BETWEEN $7::text::okta_kind AND $8::text::okta_kind ORDER BY kind LIMIT 1
               ) AS observed
               WHERE source = $1 AND station = $2 AND (okta IS DISTINCT FROM 9 OR $6)
                   AND init_time >= $5 AND init_time < $4 AND valid_time >= $3 AND valid_time < $4
               GROUP BY 1, 2"#,
            source as _,
            station as _,
            window.start.max(truth.settings.train_from.unwrap_or(window.start)),
            window.end,
            window.start - LeadTime::MAX.duration(),
            settings.obscured_as_overcast,
            first_kind,
            last_kind,
        );
        let days = rows.fetch_all(&self.pool).await?.into_iter().map(|row| {
            let slot = Slot {
                run_hour: row.run_hour as u8,
                lead: lead_time(row.lead_hours)?,
                season: None,
            };
            Ok(((year, slot), row.days as u32))
        });
        days.collect::<Result<_>>().map(FloorDays)
    }

    /// Those of the `runs` that are stored.
    pub(crate) async fn stored_runs(
        &self,
        series: SeriesKey,
        runs: &[Time],
    ) -> Result<BTreeSet<Time>> {
        let stored = sqlx::query_scalar!(
            r#"SELECT run AS "run!" FROM unnest($3::timestamptz[]) AS run, LATERAL (
                   SELECT FROM forecasts WHERE source = $1 AND station = $2 AND init_time = run ORDER BY lead_hours LIMIT 1
               ) AS found"#,
            series.source as _,
            series.station as _,
            runs,
        );
        Ok(stored.fetch_all(&self.pool).await?.into_iter().collect())
    }
}
