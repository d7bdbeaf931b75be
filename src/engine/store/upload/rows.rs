//! From the staging table into the real ones.
//!
//! Uploads share their stations, so one waits only for another that holds the very same rows.

use oktacast_science::{
    domain::{OktaKind, Time},
    instruments::SensorScale,
    training::TrainingReason,
};
use sqlx::PgConnection;

use super::{UploadTransaction, measurements};
use crate::store::{
    ChangedRange, Lock, ModelOwner, Result, SourceKey, StationKey, blends, changes, outdating,
    truths,
};

// In these, $1 is the source, $2 maps staged station numbers to keys, and $3 tells a merge. The
// upserts give a `Touched` for each station.

/// A merge has put a placeholder where a forecast is new. The subquery still sees it.
macro_rules! write_forecasts {
    ($ending:literal) => {
        concat!(
            "
    WITH written AS (
        INSERT INTO forecasts AS old (source, station, init_time, lead_hours, hres, ctrl, precip, members, predictors, member_precip, precip_hours)
        SELECT $1, ($2::integer[])[station], init_time, lead_hours, hres, ctrl, precip, members, predictors, member_precip, precip_hours
        FROM staged WHERE init_time IS NOT NULL ", $ending,
            "
        RETURNING station, init_time, init_time + lead_hours * interval '1 hour' AS valid_time, CASE WHEN $3 THEN (
            SELECT hres IS NULL AND ctrl IS NULL AND members = '' FROM forecasts
            WHERE source = $1 AND station = old.station AND init_time = old.init_time AND lead_hours = old.lead_hours
        ) ELSE xmax = 0 END AS is_new
    )
    SELECT station, count(*) FILTER (WHERE is_new) AS new, count(*) FILTER (WHERE NOT is_new) AS changed,
           min(valid_time) AS first_valid, max(valid_time) AS last_valid, max(init_time) AS last_run,
           min(valid_time) FILTER (WHERE NOT is_new) AS first_changed, max(valid_time) FILTER (WHERE NOT is_new) AS last_changed
    FROM written GROUP BY station"
        )
    };
}

const UPSERT_FORECASTS: &str = write_forecasts!(
    "ORDER BY 2, 3, 4
     ON CONFLICT (source, station, init_time, lead_hours) DO UPDATE
        SET (hres, ctrl, precip, members, predictors, member_precip, precip_hours) =
            (excluded.hres, excluded.ctrl, excluded.precip, excluded.members, excluded.predictors, excluded.member_precip, excluded.precip_hours)
        WHERE (old.hres, old.ctrl, old.precip, old.members, old.predictors) IS DISTINCT FROM
            (excluded.hres, excluded.ctrl, excluded.precip, excluded.members, excluded.predictors)
            OR ($3 AND old.member_precip IS DISTINCT FROM excluded.member_precip)
            OR old.precip_hours IS DISTINCT FROM coalesce(excluded.precip_hours, old.precip_hours)"
);
/// It takes two thirds of the upsert's time, and fails if any of the forecasts is stored.
const INSERT_FORECASTS: &str = write_forecasts!("ORDER BY 2, 3, 4");
/// A temporary table is read in the order in which it was filled. Sorting would add a quarter to the time.
const INSERT_SORTED_FORECASTS: &str = write_forecasts!("");
/// With fewer forecasts, trying that costs more than it saves.
const WORTH_INSERTING: i64 = 5000;

const ANY_STORED_FORECAST: &str = "
    SELECT EXISTS (
        SELECT FROM staged s, LATERAL (
            SELECT FROM forecasts
            WHERE source = $1 AND station = ($2::integer[])[s.station] AND init_time = s.init_time
              AND lead_hours = s.lead_hours
            LIMIT 1
        ) AS stored
        WHERE valid_time BETWEEN $3 AND $4)";

const UPSERT_OBSERVATIONS: &str = concat!(
    "WITH written AS (
        INSERT INTO observations AS old (station, valid_time, kind, okta, rank)
        SELECT ($2::integer[])[station], valid_time, kind, min(okta), max(rank)
        FROM staged WHERE okta IS NOT NULL AND NOT is_repeat GROUP BY station, valid_time, kind ORDER BY 1, 2, 3
        ON CONFLICT (station, valid_time, kind) DO UPDATE SET okta = excluded.okta, rank = excluded.rank
        WHERE old.okta IS DISTINCT FROM excluded.okta AND (old.rank > excluded.rank) IS NOT TRUE",
    touched_observations!(),
);

/// For a dry run, which locks nothing: the new and the changed rows.
const COMPARE_FORECASTS: &str = "
    SELECT count(*) FILTER (WHERE differs IS NULL), count(*) FILTER (WHERE differs) FROM staged s LEFT JOIN LATERAL (
        SELECT (hres, ctrl, precip, members, predictors) IS DISTINCT FROM (s.hres, s.ctrl, s.precip, s.members, s.predictors)
            OR ($3 AND member_precip IS DISTINCT FROM s.member_precip)
            OR precip_hours IS DISTINCT FROM coalesce(s.precip_hours, precip_hours)
        FROM forecasts WHERE source = $1 AND station = ($2::integer[])[s.station]
            AND init_time = s.init_time AND lead_hours = s.lead_hours LIMIT 1
    ) AS stored (differs) ON true WHERE init_time IS NOT NULL";
const COMPARE_OBSERVATIONS: &str = "
    SELECT count(*) FILTER (WHERE differs IS NULL), count(*) FILTER (WHERE differs)
    FROM (
        SELECT station, valid_time, kind, min(okta) AS okta, max(rank) AS rank
        FROM staged WHERE okta IS NOT NULL AND NOT is_repeat GROUP BY 1, 2, 3
    ) AS s LEFT JOIN LATERAL (
        SELECT okta IS DISTINCT FROM s.okta AND (rank > s.rank) IS NOT TRUE FROM observations
        WHERE station = ($2::integer[])[s.station] AND valid_time = s.valid_time AND kind = s.kind LIMIT 1
    ) AS stored (differs) ON true";
const COUNT_STAGED: &str = "
    SELECT (SELECT count(init_time) FROM staged),
           count(*) FILTER (WHERE is_report), count(*) FILTER (WHERE NOT is_report)
    FROM (
        SELECT DISTINCT station, valid_time, kind, value IS NULL AS is_report FROM staged
        WHERE (okta IS NOT NULL AND NOT is_repeat) OR value IS NOT NULL
    ) AS keys";
const COUNT_PAIRS_WITH_ONLY_A_NEW_OKTA: &str = "
    SELECT count(*) FROM staged s
    WHERE valid_time BETWEEN $3 AND $4 AND CASE WHEN okta IS NOT NULL AND okta IS DISTINCT FROM (
        SELECT okta FROM observations WHERE station = ($2::integer[])[s.station] AND valid_time = s.valid_time AND kind = s.kind
    ) THEN (
        SELECT (hres, ctrl, precip, members, predictors) IS NOT DISTINCT FROM (s.hres, s.ctrl, s.precip, s.members, s.predictors)
        FROM forecasts WHERE source = $1 AND station = ($2::integer[])[s.station]
            AND init_time = s.init_time AND lead_hours = s.lead_hours
    ) END";

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counts {
    pub new: u64,
    pub changed: u64,
    pub unchanged: u64,
}

/// The rows that an upsert has written at one station.
#[derive(sqlx::FromRow)]
struct Touched {
    station: StationKey,
    new: i64,
    changed: i64,
    first_valid: Time,
    last_valid: Time,
    /// Null for observations.
    last_run: Option<Time>,
    first_changed: Option<Time>,
    last_changed: Option<Time>,
}

/// What one upsert did.
#[derive(Default)]
pub struct Upserted {
    pub counts: Counts,
    touched: Vec<Touched>,
}

impl Upserted {
    fn extend(&mut self, Self { counts, touched }: Self) {
        self.counts.new += counts.new;
        self.counts.changed += counts.changed;
        self.counts.unchanged += counts.unchanged;
        self.touched.extend(touched);
    }

    fn column<T>(&self, of: fn(&Touched) -> T) -> Vec<T> {
        self.touched.iter().map(of).collect()
    }

    /// Where rows were replaced by others.
    fn corrected(&self) -> Vec<ChangedRange> {
        let range = |own: &Touched| {
            Some(ChangedRange {
                station: own.station,
                first: own.first_changed?,
                last: own.last_changed?,
            })
        };
        self.touched.iter().filter_map(range).collect()
    }
}

/// Where the staged rows go, and how.
#[derive(Clone, Copy)]
pub struct Target<'a> {
    pub source: SourceKey,
    /// Of each staged station.
    pub keys: &'a [StationKey],
    pub is_merge: bool,
    pub dry_run: bool,
    /// Whether the staged forecasts lie in the order of their keys.
    pub is_sorted: bool,
}

pub struct Written {
    pub pairs: Counts,
    pub forecasts: Upserted,
    pub observations: Upserted,
}

impl UploadTransaction {
    /// The first and last valid time at which a staged forecast may already be stored. `spans` has those
    /// two times for each staged station's forecasts.
    pub async fn overlap(
        &mut self,
        target: Target<'_>,
        spans: &[Option<[Time; 2]>],
    ) -> Result<Option<(Time, Time)>> {
        let end = |at: usize| Vec::from_iter(spans.iter().map(|span| span.map(|span| span[at])));
        let shared = sqlx::query!(
            "SELECT min(greatest(first, first_valid)) AS first, max(least(last, last_valid)) AS last
             FROM unnest($2::integer[], $3::timestamptz[], $4::timestamptz[]) AS given (station, first, last)
             JOIN coverage USING (station) WHERE source = $1 AND first <= last_valid AND last >= first_valid",
            target.source as _,
            target.keys as _,
            &end(0) as &[Option<Time>],
            &end(1) as &[Option<Time>],
        )
        .fetch_one(self.write.connection()).await?;
        Ok(shared.first.zip(shared.last))
    }

    pub async fn write_rows(
        &mut self,
        target: Target<'_>,
        overlap: Option<(Time, Time)>,
    ) -> Result<Written> {
        let write = &mut self.write;
        let (forecast_keys, observation_keys, instrument_hours): (i64, i64, i64) =
            sqlx::query_as(COUNT_STAGED).fetch_one(write.connection()).await?;
        let mut new_oktas: i64 = 0;
        if let Some((first, last)) = overlap.filter(|_| observation_keys > 0) {
            let count = sqlx::query_scalar(COUNT_PAIRS_WITH_ONLY_A_NEW_OKTA)
                .bind(target.source)
                .bind(target.keys)
                .bind(first)
                .bind(last);
            new_oktas = count.fetch_one(write.connection()).await?;
        }
        let connection = write.locking(Lock::Forecasts)?;
        let forecasts = match target.insert_if_all_new(connection, overlap, forecast_keys).await? {
            Some(inserted) => inserted,
            None => {
                target
                    .upsert(connection, [UPSERT_FORECASTS, COMPARE_FORECASTS], forecast_keys)
                    .await?
            }
        };
        let statements = [UPSERT_OBSERVATIONS, COMPARE_OBSERVATIONS];
        let mut observations =
            target.upsert(write.locking(Lock::Observations)?, statements, observation_keys).await?;
        let statements = [measurements::UPSERT, measurements::COMPARE];
        observations.extend(
            target.upsert(write.locking(Lock::Observations)?, statements, instrument_hours).await?,
        );

        let Counts { new, changed, unchanged } = forecasts.counts;
        // Another upload may have changed some of those in the meantime.
        let new_oktas = unchanged.min(new_oktas as u64);
        let pairs = Counts { new, changed: changed + new_oktas, unchanged: unchanged - new_oktas };
        Ok(Written { pairs, forecasts, observations })
    }
}

impl Target<'_> {
    /// `None` if it has written nothing, and the forecasts need an upsert.
    async fn insert_if_all_new(
        self,
        connection: &mut PgConnection,
        overlap: Option<(Time, Time)>,
        rows: i64,
    ) -> Result<Option<Upserted>> {
        if self.dry_run || self.is_merge || rows < WORTH_INSERTING {
            return Ok(None);
        }
        if let Some((first, last)) = overlap {
            let any = sqlx::query_scalar(ANY_STORED_FORECAST).bind(self.source).bind(self.keys);
            if any.bind(first).bind(last).fetch_one(&mut *connection).await? {
                return Ok(None);
            }
        }
        sqlx::raw_sql("SAVEPOINT inserting").execute(&mut *connection).await?;
        let insert = if self.is_sorted { INSERT_SORTED_FORECASTS } else { INSERT_FORECASTS };
        let (inserted, end) = match self.upsert(connection, [insert, COMPARE_FORECASTS], rows).await
        {
            // Another upload has stored one of them in the meantime.
            Err(sqlx::Error::Database(error)) if error.is_unique_violation() => {
                (None, "ROLLBACK TO inserting; RELEASE inserting")
            }
            inserted => (Some(inserted?), "RELEASE inserting"),
        };
        sqlx::raw_sql(end).execute(connection).await.map(|_| inserted)
    }

    async fn upsert(
        self,
        connection: &mut PgConnection,
        [upsert, compare]: [&'static str; 2],
        rows: i64,
    ) -> Result<Upserted> {
        let (mut touched, mut totals) = (Vec::<Touched>::new(), (0, 0));
        if rows > 0 && self.dry_run {
            let query = sqlx::query_as(compare).bind(self.source).bind(self.keys);
            totals = query.bind(self.is_merge).fetch_one(connection).await?;
        } else if rows > 0 {
            let query = sqlx::query_as(upsert).bind(self.source).bind(self.keys);
            touched = query.bind(self.is_merge).fetch_all(connection).await?;
            totals = touched.iter().fold(totals, |sum, own| (sum.0 + own.new, sum.1 + own.changed));
        }
        let (new, changed) = (totals.0 as u64, totals.1 as u64);
        let counts = Counts { new, changed, unchanged: rows as u64 - new - changed };
        Ok(Upserted { counts, touched })
    }
}

impl UploadTransaction {
    pub async fn set_sensor_scale(
        &mut self,
        station: StationKey,
        scale: SensorScale,
    ) -> Result<()> {
        truths::set(&mut self.write, station, |settings| settings.sensor_scale = Some(scale)).await
    }

    /// Tells the API processes and the schedule what changed, `described` stations included. `kinds` are
    /// those of the observations that were sent.
    pub async fn announce(
        &mut self,
        source: SourceKey,
        written: &Written,
        kinds: &[(StationKey, OktaKind)],
        described: &[StationKey],
    ) -> Result<()> {
        let (write, Written { forecasts, observations, .. }) = (&mut self.write, written);
        let touched = forecasts.touched.iter().chain(&observations.touched).map(|own| own.station);
        let mut changed =
            Vec::from_iter(touched.chain(described.iter().copied()).map(ModelOwner::Station));
        if changed.is_empty() {
            return Ok(());
        }
        truths::add_kinds(write, kinds).await?;
        truths::follow_positions(write, described).await?;
        for (source, upserted) in [(Some(source), forecasts), (None, observations)] {
            if outdating::mark(write, source, &upserted.corrected(), TrainingReason::Corrected)
                .await?
            {
                changed.push(ModelOwner::Shared);
            }
        }
        changes::announce(write, &changed).await?;
        sqlx::query!(
            "INSERT INTO coverage AS old (source, station, first_valid, last_valid, last_run, changed_from, received_at)
             SELECT $1, *, first_valid, clock_timestamp() FROM unnest($2::integer[], $3::timestamptz[], $4::timestamptz[], $5::timestamptz[])
                 AS written (station, first_valid, last_valid, last_run)
             ON CONFLICT (source, station) DO UPDATE SET
                 first_valid = least(old.first_valid, excluded.first_valid),
                 last_valid = greatest(old.last_valid, excluded.last_valid),
                 last_run = greatest(old.last_run, excluded.last_run),
                 changed_from = least(old.changed_from, excluded.changed_from), received_at = excluded.received_at",
            source as _,
            &forecasts.column(|own| own.station.0),
            &forecasts.column(|own| own.first_valid),
            &forecasts.column(|own| own.last_valid),
            &forecasts.column(|own| own.last_run) as &[Option<Time>],
        )
        .execute(write.under_revision().await?)
        .await?;
        if !forecasts.touched.is_empty() {
            let blends = blends::with_input(write.connection(), source).await?;
            let changed =
                Vec::from_iter(forecasts.touched.iter().map(|own| (own.station, own.first_valid)));
            blends::update_coverage(write, &blends, &changed).await?;
        }
        sqlx::query!(
            "UPDATE coverage SET changed_from = least(changed_from, observed.time), received_at = clock_timestamp()
             FROM (
                 SELECT key, min(time) AS time FROM unnest($1::integer[], $2::timestamptz[]) AS each (key, time) GROUP BY key
             ) AS observed WHERE station = key",
            &observations.column(|own| own.station.0),
            &observations.column(|own| own.first_valid),
        )
        .execute(write.under_revision().await?)
        .await?;
        Ok(())
    }
}
