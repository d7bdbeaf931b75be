//! Reading forecasts.

use std::{
    collections::{BTreeMap, BTreeSet},
    num::NonZeroU16,
    sync::Arc,
};

use chrono::TimeDelta;
use futures_util::TryStreamExt;
use oktacast_science::{
    domain::{Ensemble, Forecast, ForecastSummary, LeadTime, Time, Window, new_year},
    instruments::Truth,
    training::{FloorDays, Slot, TrainingSettings},
};
use sqlx::{PgExecutor, PgPool, types::Json};

use super::{
    Result, RunKey, SeriesKey, SourceKey, StationKey, corrupt, grouped_reads::GroupedReads,
    lead_time, truths::kind_range,
};

type PredictorsColumn = Option<Json<BTreeMap<Arc<str>, f32>>>;

#[derive(sqlx::FromRow)]
pub(super) struct ForecastRow<M = Vec<u8>> {
    init_time: Time,
    lead_hours: i16,
    hres: Option<f32>,
    ctrl: Option<f32>,
    precip: Option<f32>,
    precip_hours: Option<i16>,
    members: M,
    predictors: PredictorsColumn,
}

pub(super) fn floats(bytes: &[u8]) -> Vec<f32> {
    bytes.as_chunks().0.iter().map(|&bytes| f32::from_le_bytes(bytes)).collect()
}

impl<M: AsRef<[u8]>> ForecastRow<M> {
    /// A staged row may have no cloud.
    pub(crate) fn into_part(self) -> Result<Forecast> {
        Ok(Forecast {
            init_time: self.init_time,
            lead: lead_time(self.lead_hours)?,
            ensemble: Ensemble::new(self.hres, self.ctrl, floats(self.members.as_ref()))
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
    predictors: PredictorsColumn,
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

/// Many forecasts in one row, since decoding a row costs more than using it.
struct ForecastColumns {
    /// From 1, of what they were looked up by.
    position: i64,
    starts: Vec<Time>,
    leads: Vec<i16>,
    /// How many bytes of `members` each forecast has.
    sizes: Vec<i32>,
    members: Vec<u8>,
    hres: Vec<Option<f32>>,
    ctrl: Vec<Option<f32>>,
    precip: Vec<Option<f32>>,
    precip_hours: Vec<Option<i16>>,
    predictors: Vec<PredictorsColumn>,
}

impl ForecastColumns {
    fn rows(&mut self) -> impl Iterator<Item = ForecastRow<&[u8]>> {
        let (mut members, predictors) = (&self.members[..], std::mem::take(&mut self.predictors));
        let this = &*self;
        predictors.into_iter().enumerate().map(move |(at, predictors)| ForecastRow {
            init_time: this.starts[at],
            lead_hours: this.leads[at],
            hres: this.hres[at],
            ctrl: this.ctrl[at],
            precip: this.precip[at],
            precip_hours: this.precip_hours[at],
            members: members.split_off(..this.sizes[at] as usize).unwrap_or_default(),
            predictors,
        })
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
    // Each row holds 240 hours of runs.
    // The bound on the lead lets the index skip the forecasts that end before `since`.
    let mut slices = sqlx::query_as!(
        ForecastColumns,
        r#"SELECT position AS "position!", starts AS "starts!", leads AS "leads!", sizes AS "sizes!", members AS "members!",
                  hres AS "hres!: Vec<Option<f32>>", ctrl AS "ctrl!: Vec<Option<f32>>",
                  precip AS "precip!: Vec<Option<f32>>", precip_hours AS "precip_hours!: Vec<Option<i16>>",
                  predictors AS "predictors!: Vec<Option<Json<BTreeMap<Arc<str>, f32>>>>"
           FROM generate_series(
               (SELECT init_time FROM forecasts WHERE source = $1 AND station = $2 AND init_time >= $3
                ORDER BY init_time LIMIT 1),
               (SELECT init_time FROM forecasts WHERE source = $1 AND station = $2 AND init_time < $4
                ORDER BY init_time DESC LIMIT 1),
               interval '240 hours'
           ) WITH ORDINALITY AS slices (first, position), LATERAL (
               SELECT array_agg(init_time) AS starts, array_agg(lead_hours) AS leads,
                      array_agg(length(members)) AS sizes, string_agg(members, '') AS members,
                      array_agg(hres) AS hres, array_agg(ctrl) AS ctrl, array_agg(precip) AS precip,
                      array_agg(precip_hours) AS precip_hours, array_agg(predictors) AS predictors
               FROM (
                   SELECT * FROM forecasts
                   WHERE source = $1 AND station = $2
                     AND init_time >= first AND init_time < least(first + interval '240 hours', $4)
                     AND lead_hours >= (date_part('epoch', $5::timestamptz - first) / 3600)::integer - 240
                   ORDER BY init_time, lead_hours
               ) AS ordered
           ) AS slice
           WHERE starts IS NOT NULL"#,
        source as _,
        station as _,
        runs.start,
        runs.end,
        since,
    )
    .fetch(executor);
    while let Some(mut slice) = slices.try_next().await? {
        for row in slice.rows() {
            let start = row.init_time;
            if start >= since || start + TimeDelta::hours(row.lead_hours.into()) >= since {
                visit(row.into_forecast()?);
            }
        }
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

/// As the three arrays that a query takes.
fn columns(wanted: &[(SeriesKey, Time)]) -> (Vec<SourceKey>, Vec<StationKey>, Vec<Time>) {
    wanted.iter().map(|&(series, time)| (series.source, series.station, time)).collect()
}

#[derive(Clone, Debug)]
pub struct Forecasts {
    pub(super) pool: PgPool,
    /// For the latest runs of single stations.
    waiting: Arc<GroupedReads<(SeriesKey, Time), Forecast>>,
}

impl Forecasts {
    pub(super) fn new(pool: PgPool) -> Self {
        Self { pool, waiting: Arc::default() }
    }

    /// Like [`Self::summaries`], from the forecasts themselves and for those valid from `since` on.
    pub(crate) async fn summarize(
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

    /// Shows `visit` the forecasts of the last `count` runs of each series that start by its time, with
    /// its position among the `wanted`.
    pub(crate) async fn for_each_of_newest_runs(
        &self,
        wanted: &[(SeriesKey, Time)],
        count: i32,
        mut visit: impl FnMut(usize, Forecast),
    ) -> Result<()> {
        let (sources, stations, times) = columns(wanted);
        let mut rows = sqlx::query_as!(
            ForecastColumns,
            r#"SELECT position AS "position!", starts AS "starts!", leads AS "leads!", sizes AS "sizes!", members AS "members!",
                      hres AS "hres!: Vec<Option<f32>>", ctrl AS "ctrl!: Vec<Option<f32>>",
                      precip AS "precip!: Vec<Option<f32>>", precip_hours AS "precip_hours!: Vec<Option<i16>>",
                      predictors AS "predictors!: Vec<Option<Json<BTreeMap<Arc<str>, f32>>>>"
               FROM unnest((SELECT $1::integer[]), (SELECT $2::integer[]), (SELECT $3::timestamptz[]))
                   WITH ORDINALITY AS wanted (holder, key, time, position), LATERAL (
                   WITH RECURSIVE starts (start, found) AS (
                       SELECT time + interval '1 microsecond', 0
                       UNION ALL
                       SELECT (SELECT init_time FROM forecasts WHERE source = holder AND station = key AND init_time < start
                               ORDER BY init_time DESC LIMIT 1), found + 1
                       FROM starts WHERE found < $4 AND start IS NOT NULL
                   )
                   SELECT min(start) AS oldest FROM starts
               ) AS newest, LATERAL (
                   SELECT array_agg(init_time) AS starts, array_agg(lead_hours) AS leads,
                          array_agg(length(members)) AS sizes, string_agg(members, '') AS members,
                          array_agg(hres) AS hres, array_agg(ctrl) AS ctrl, array_agg(precip) AS precip,
                          array_agg(precip_hours) AS precip_hours, array_agg(predictors) AS predictors
                   FROM (
                       SELECT * FROM forecasts WHERE source = holder AND station = key AND init_time BETWEEN oldest AND time
                       ORDER BY init_time, lead_hours
                   ) AS ordered
               ) AS runs
               WHERE starts IS NOT NULL"#,
            &sources as _,
            &stations as _,
            &times,
            count,
        )
        .fetch(&self.pool);
        while let Some(mut runs) = rows.try_next().await? {
            let position = runs.position as usize - 1;
            for row in runs.rows() {
                visit(position, row.into_forecast()?);
            }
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
        if let [station] = *stations {
            let read = |wanted| self.runs_begun_by(wanted);
            let run = self.waiting.get((SeriesKey { source, station }, now), read).await?;
            return Ok(run.into_iter().map(|forecast| (0, forecast)).collect());
        }
        let wanted = stations.iter().map(|&station| (SeriesKey { source, station }, now));
        self.runs_begun_by(wanted.collect()).await
    }

    async fn runs_begun_by(
        &self,
        wanted: Vec<(SeriesKey, Time)>,
    ) -> Result<Vec<(usize, Forecast)>> {
        let (sources, stations, times) = columns(&wanted);
        // On a fresh import's statistics, `max` would read all of the station's forecasts.
        // The subqueries hide the arrays' length, or else PostgreSQL would plan every execution anew.
        let rows = sqlx::query_as!(
            PlacedRow,
            r#"SELECT position AS "position!", init_time, lead_hours, hres, ctrl, precip, precip_hours, members,
                      predictors AS "predictors: Json<BTreeMap<Arc<str>, f32>>"
               FROM unnest((SELECT $1::integer[]), (SELECT $2::integer[]), (SELECT $3::timestamptz[]))
               WITH ORDINALITY AS wanted (holder, key, time, position), LATERAL (
                   SELECT * FROM forecasts WHERE source = holder AND station = key AND init_time = coalesce(
                       (SELECT init_time FROM forecasts WHERE source = holder AND station = key AND init_time <= time
                        ORDER BY init_time DESC LIMIT 1),
                       (SELECT init_time FROM forecasts WHERE source = holder AND station = key ORDER BY init_time LIMIT 1)
                   )
                   ORDER BY lead_hours
               ) AS run"#,
            &sources as _,
            &stations as _,
            &times,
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
