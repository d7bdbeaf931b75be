//! From the staging table into the real ones.
//!
//! No station is locked. Every upload writes its rows in key order, so two that share rows cannot
//! deadlock, and one waits only for another that holds the very same rows.

use std::collections::BTreeMap;

use sqlx::PgConnection;

use super::{
    Counts,
    staging::{StagedStation, Staging},
};
use crate::{
    domain::Time,
    store::{
        Result, changes,
        models::{self, Stretch},
        okta_kinds,
    },
    training::Reason,
};

// In these, $1 is the source and $2 maps staged station numbers to keys. The upserts give, for
// each station they touch, its key, the new rows, the changed rows, the earliest valid time, and the
// first and last valid time of the changed rows.
const UPSERT_FORECASTS: &str = "
    WITH written AS (
        INSERT INTO forecasts AS old (source, station, init_time, lead_hours, hres, ctrl, precip, members, predictors)
        SELECT $1, ($2::integer[])[station], init_time, lead_hours, hres, ctrl, precip, members, predictors
        FROM staged WHERE init_time IS NOT NULL ORDER BY 2, 3, 4
        ON CONFLICT (source, station, init_time, lead_hours) DO UPDATE
        SET (hres, ctrl, precip, members, predictors) =
            (excluded.hres, excluded.ctrl, excluded.precip, excluded.members, excluded.predictors)
        WHERE (old.hres, old.ctrl, old.precip, old.members, old.predictors) IS DISTINCT FROM
            (excluded.hres, excluded.ctrl, excluded.precip, excluded.members, excluded.predictors)
        RETURNING station, init_time + lead_hours * interval '1 hour' AS valid_time, xmax = 0 AS is_new
    )
    SELECT station, count(*) FILTER (WHERE is_new), count(*) FILTER (WHERE NOT is_new), min(valid_time),
           min(valid_time) FILTER (WHERE NOT is_new), max(valid_time) FILTER (WHERE NOT is_new)
    FROM written GROUP BY station";
const UPSERT_OBSERVATIONS: &str = "
    WITH written AS (
        INSERT INTO observations AS old (station, valid_time, okta, metar, rank)
        SELECT ($2::integer[])[station], valid_time, min(okta), bool_and(metar), max(rank) FROM staged WHERE okta IS NOT NULL
        GROUP BY station, valid_time ORDER BY 1, 2
        ON CONFLICT (station, valid_time) DO UPDATE SET okta = excluded.okta, rank = excluded.rank
        WHERE old.okta <> excluded.okta AND old.metar = excluded.metar AND (old.rank > excluded.rank) IS NOT TRUE
        RETURNING station, valid_time, xmax = 0 AS is_new
    )
    SELECT station, count(*) FILTER (WHERE is_new), count(*) FILTER (WHERE NOT is_new), min(valid_time),
           min(valid_time) FILTER (WHERE NOT is_new), max(valid_time) FILTER (WHERE NOT is_new)
    FROM written GROUP BY station";
/// For a dry run, which locks nothing: the new and the changed rows.
const COMPARE_FORECASTS: &str = "
    SELECT count(*) FILTER (WHERE differs IS NULL), count(*) FILTER (WHERE differs) FROM staged s LEFT JOIN LATERAL (
        SELECT (hres, ctrl, precip, members, predictors) IS DISTINCT FROM (s.hres, s.ctrl, s.precip, s.members, s.predictors)
        FROM forecasts WHERE source = $1 AND station = ($2::integer[])[s.station]
            AND init_time = s.init_time AND lead_hours = s.lead_hours LIMIT 1
    ) AS stored (differs) ON true WHERE init_time IS NOT NULL";
const COMPARE_OBSERVATIONS: &str = "
    SELECT count(*) FILTER (WHERE differs IS NULL), count(*) FILTER (WHERE differs)
    FROM (
        SELECT station, valid_time, min(okta) AS okta, max(rank) AS rank FROM staged WHERE okta IS NOT NULL GROUP BY 1, 2
    ) AS s LEFT JOIN LATERAL (
        SELECT okta <> s.okta AND (rank > s.rank) IS NOT TRUE FROM observations
        WHERE station = ($2::integer[])[s.station] AND valid_time = s.valid_time LIMIT 1
    ) AS stored (differs) ON true";
const COUNT_STAGED: &str = "
    SELECT (SELECT count(init_time) FROM staged),
           (SELECT count(*) FROM (SELECT DISTINCT station, valid_time FROM staged WHERE okta IS NOT NULL) AS keys)";
const COUNT_PAIRS_WITH_ONLY_A_NEW_OKTA: &str = "
    SELECT count(*) FROM staged s
    WHERE valid_time BETWEEN $3 AND $4 AND CASE WHEN okta IS NOT NULL AND okta IS DISTINCT FROM (
        SELECT okta FROM observations WHERE station = ($2::integer[])[s.station] AND valid_time = s.valid_time
    ) THEN (
        SELECT (hres, ctrl, precip, members, predictors) IS NOT DISTINCT FROM (s.hres, s.ctrl, s.precip, s.members, s.predictors)
        FROM forecasts WHERE source = $1 AND station = ($2::integer[])[s.station]
            AND init_time = s.init_time AND lead_hours = s.lead_hours
    ) END";

/// What one upsert did.
#[derive(Default)]
struct Written {
    counts: Counts,
    /// By station, the earliest valid time.
    touched: BTreeMap<i32, Time>,
    /// Where rows were replaced by others.
    corrected: Vec<Stretch>,
}

pub struct Rows<'a> {
    source: i32,
    staging: &'a Staging,
    keys: &'a [i32],
    dry_run: bool,
    forecasts: Written,
    observations: Written,
}

impl<'a> Rows<'a> {
    pub fn new(source: i32, staging: &'a Staging, keys: &'a [i32], dry_run: bool) -> Self {
        Self {
            source,
            staging,
            keys,
            dry_run,
            forecasts: Written::default(),
            observations: Written::default(),
        }
    }

    fn column<T>(&self, of: impl Fn(&'a StagedStation) -> Option<T>) -> Vec<Option<T>> {
        self.staging.stations.iter().map(of).collect()
    }

    /// The first and last valid time at which a staged forecast may already be stored.
    pub async fn overlap(&self, connection: &mut PgConnection) -> Result<Option<(Time, Time)>> {
        let shared = sqlx::query!(
            "SELECT min(greatest(first, first_valid)) AS first, max(least(last, last_valid)) AS last
             FROM unnest($2::integer[], $3::timestamptz[], $4::timestamptz[]) AS given (station, first, last)
             JOIN coverage USING (station) WHERE source = $1 AND first <= last_valid AND last >= first_valid",
            self.source,
            self.keys,
            &self.column(|s| Some(s.span?[0])) as &[Option<Time>],
            &self.column(|s| Some(s.span?[1])) as &[Option<Time>],
        )
        .fetch_one(connection)
        .await?;
        Ok(shared.first.zip(shared.last))
    }

    /// Writes them, and counts the pairs, the forecasts and the observations.
    pub async fn write(
        &mut self,
        connection: &mut PgConnection,
        overlap: Option<(Time, Time)>,
    ) -> Result<[Counts; 3]> {
        let (forecast_keys, observation_keys): (i64, i64) =
            sqlx::query_as(COUNT_STAGED).fetch_one(&mut *connection).await?;
        let mut new_oktas: i64 = 0;
        if let Some((first, last)) = overlap.filter(|_| observation_keys > 0) {
            let count = sqlx::query_scalar(COUNT_PAIRS_WITH_ONLY_A_NEW_OKTA)
                .bind(self.source)
                .bind(self.keys)
                .bind(first)
                .bind(last);
            new_oktas = count.fetch_one(&mut *connection).await?;
        }
        self.forecasts =
            self.upsert(connection, [UPSERT_FORECASTS, COMPARE_FORECASTS], forecast_keys).await?;
        self.observations = self
            .upsert(connection, [UPSERT_OBSERVATIONS, COMPARE_OBSERVATIONS], observation_keys)
            .await?;

        let forecasts = self.forecasts.counts;
        // Another upload may have changed some of those in the meantime.
        let new_oktas = forecasts.unchanged.min(new_oktas as u64);
        let pairs = Counts {
            changed: forecasts.changed + new_oktas,
            unchanged: forecasts.unchanged - new_oktas,
            ..forecasts
        };
        Ok([pairs, forecasts, self.observations.counts])
    }

    async fn upsert(
        &self,
        connection: &mut PgConnection,
        [upsert, compare]: [&'static str; 2],
        rows: i64,
    ) -> Result<Written> {
        let (mut written, mut totals) = (Written::default(), (0, 0));
        if rows > 0 && self.dry_run {
            totals = sqlx::query_as(compare)
                .bind(self.source)
                .bind(self.keys)
                .fetch_one(connection)
                .await?;
        } else if rows > 0 {
            let by_station =
                sqlx::query_as::<_, (i32, i64, i64, Time, Option<Time>, Option<Time>)>(upsert);
            let by_station =
                by_station.bind(self.source).bind(self.keys).fetch_all(connection).await?;
            for (station, new, changed, from, first, last) in by_station {
                totals = (totals.0 + new, totals.1 + changed);
                written.touched.insert(station, from);
                written
                    .corrected
                    .extend(first.zip(last).map(|(first, last)| (station, first, last)));
            }
        }
        let (new, changed) = (totals.0 as u64, totals.1 as u64);
        Ok(Written {
            counts: Counts { new, changed, unchanged: rows as u64 - new - changed },
            ..written
        })
    }

    /// Tells the API processes and the schedule what changed, `described` stations included.
    pub async fn announce(&self, connection: &mut PgConnection, described: &[i32]) -> Result<()> {
        let touched = self.forecasts.touched.keys().chain(self.observations.touched.keys());
        let mut changed: Vec<Option<i32>> = touched.chain(described).copied().map(Some).collect();
        if changed.is_empty() {
            return Ok(());
        }
        changes::lock(connection).await?;
        let sent = self.keys.iter().zip(&self.staging.stations);
        okta_kinds::add(
            connection,
            sent.flat_map(|(&key, staged)| staged.kinds.iter().map(move |kind| (key, kind))),
        )
        .await?;
        for (source, written) in [(Some(self.source), &self.forecasts), (None, &self.observations)]
        {
            if models::mark_outdated(connection, source, &written.corrected, Reason::Corrected)
                .await?
            {
                changed.push(None);
            }
        }
        changes::announce(connection, &changed).await?;
        let changed_from: Vec<Option<Time>> =
            self.keys.iter().map(|key| self.forecasts.touched.get(key).copied()).collect();
        sqlx::query!(
            "INSERT INTO coverage AS old (source, station, first_valid, last_valid, last_run, changed_from, received_at)
             SELECT $1, *, clock_timestamp() FROM unnest($2::integer[], $3::timestamptz[], $4::timestamptz[], $5::timestamptz[], $6::timestamptz[])
                 AS given (station, first_valid, last_valid, last_run, changed_from)
             WHERE changed_from IS NOT NULL
             ON CONFLICT (source, station) DO UPDATE SET
                 first_valid = least(old.first_valid, excluded.first_valid),
                 last_valid = greatest(old.last_valid, excluded.last_valid),
                 last_run = greatest(old.last_run, excluded.last_run),
                 changed_from = least(old.changed_from, excluded.changed_from), received_at = excluded.received_at",
            self.source,
            self.keys,
            &self.column(|s| Some(s.span?[0])) as &[Option<Time>],
            &self.column(|s| Some(s.span?[1])) as &[Option<Time>],
            &self.column(|s| Some(s.span?[2])) as &[Option<Time>],
            &changed_from as &[Option<Time>],
        )
        .execute(&mut *connection)
        .await?;
        let (stations, times): (Vec<i32>, Vec<Time>) = self.observations.touched.iter().unzip();
        sqlx::query!(
            "UPDATE coverage SET changed_from = least(changed_from, observed.time), received_at = clock_timestamp()
             FROM unnest($1::integer[], $2::timestamptz[]) AS observed (key, time) WHERE station = key",
            &stations,
            &times,
        )
        .execute(connection)
        .await?;
        Ok(())
    }
}
