//! Reading forecasts.

use std::{collections::BTreeSet, sync::Arc};

use futures_util::TryStreamExt;
use oktacast_science::{
    domain::{Forecast, ForecastSummary, LeadTime, Time, Window, new_year},
    instruments::Truth,
    training::{FloorDays, Slot, TrainingSettings},
};
use sqlx::{PgExecutor, PgPool};

use super::{
    Result, RunKey, SeriesKey, SourceKey, StationKey,
    forecast_rows::{ForecastColumns, PredictorsColumn, query_columns, visit_all},
    grouped_reads::GroupedReads,
    lead_time,
    truths::kind_range,
};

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
    let mut slices = query_columns!(
        wanted: "generate_series(
            (SELECT init_time FROM forecasts WHERE source = $1 AND station = $2 AND init_time >= $3
             ORDER BY init_time LIMIT 1),
            (SELECT init_time FROM forecasts WHERE source = $1 AND station = $2 AND init_time < $4
             ORDER BY init_time DESC LIMIT 1),
            interval '240 hours'
        ) WITH ORDINALITY AS slices (first, position)",
        condition: "source = $1 AND station = $2
            AND init_time >= first AND init_time < least(first + interval '240 hours', $4)
            AND lead_hours >= (date_part('epoch', $5::timestamptz - first) / 3600)::integer - 240",
        source as _,
        station as _,
        runs.start,
        runs.end,
        since,
    )
    .fetch(executor);
    while let Some(mut slice) = slices.try_next().await? {
        for row in slice.rows().filter(|row| row.is_valid_from(since)) {
            visit(row.into_forecast()?);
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
    let query = query_columns!(
        wanted: "unnest($2::integer[], $3::timestamptz[]) WITH ORDINALITY AS wanted (key, start, position)",
        condition: "source = $1 AND station = key AND init_time = start",
        source as _,
        &stations,
        &starts,
    );
    let mut all = Vec::new();
    visit_all(query.fetch(executor), |position, forecast| all.push((position, forecast))).await?;
    Ok(all)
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
        visit: impl FnMut(usize, Forecast),
    ) -> Result<()> {
        let (sources, stations, times) = columns(wanted);
        let query = query_columns!(
            wanted: "unnest((SELECT $1::integer[]), (SELECT $2::integer[]), (SELECT $3::timestamptz[]))
                WITH ORDINALITY AS wanted (holder, key, time, position), LATERAL (
                    WITH RECURSIVE starts (start, found) AS (
                        SELECT time + interval '1 microsecond', 0
                        UNION ALL
                        SELECT (SELECT init_time FROM forecasts WHERE source = holder AND station = key AND init_time < start
                                ORDER BY init_time DESC LIMIT 1), found + 1
                        FROM starts WHERE found < $4 AND start IS NOT NULL
                    )
                    SELECT min(start) AS oldest FROM starts
                ) AS newest",
            condition: "source = holder AND station = key AND init_time BETWEEN oldest AND time",
            &sources as _,
            &stations as _,
            &times,
            count,
        );
        visit_all(query.fetch(&self.pool), visit).await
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
        let query = query_columns!(
            wanted: "unnest((SELECT $1::integer[]), (SELECT $2::integer[]), (SELECT $3::timestamptz[]))
                WITH ORDINALITY AS wanted (holder, key, time, position)",
            condition: "source = holder AND station = key AND init_time = coalesce(
                (SELECT init_time FROM forecasts WHERE source = holder AND station = key AND init_time <= time
                 ORDER BY init_time DESC LIMIT 1),
                (SELECT init_time FROM forecasts WHERE source = holder AND station = key ORDER BY init_time LIMIT 1))",
            &sources as _,
            &stations as _,
            &times,
        );
        let mut all = Vec::new();
        visit_all(query.fetch(&self.pool), |position, forecast| all.push((position, forecast)))
            .await?;
        Ok(all)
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
