//! Deleting on request, all or nothing. Everything is counted first, and a dry run stops there.

use serde::Serialize;
use sqlx::PgConnection;
use utoipa::ToSchema;

use super::{Result, Store, Trouble, changes, models::Stretch, removal};
use crate::domain::{SourceId, Window};

const TRIES: usize = 5;

/// Sources and stations are given by key.
#[derive(Clone, Copy)]
pub enum Deletion {
    /// Those of the runs that start in the window.
    Forecasts {
        source: i32,
        station: Option<i32>,
        runs: Window,
    },
    /// Without a station, those at the stations of `source`, or without that too at all.
    Observations {
        source: Option<i32>,
        station: Option<i32>,
        times: Window,
    },
    Station(i32),
    Source(i32),
}

/// What was deleted, or in a dry run what would be.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct Deleted {
    pub dry_run: bool,
    pub forecasts: i64,
    pub observations: i64,
    pub issued_predictions: i64,
    pub models: i64,
    pub jobs: i64,
    pub reports: i64,
    pub stations: i64,
    pub sources: i64,
    pub warnings: Vec<String>,
}

impl Deleted {
    pub fn counts(&self) -> [(&'static str, i64); 8] {
        [
            ("forecasts", self.forecasts),
            ("observations", self.observations),
            ("issued predictions", self.issued_predictions),
            ("models", self.models),
            ("jobs", self.jobs),
            ("reports", self.reports),
            ("stations", self.stations),
            ("sources", self.sources),
        ]
    }
}

struct Deleting<'a> {
    connection: &'a mut PgConnection,
    deleted: Deleted,
    /// By source, and under `None` for observations.
    removed: Vec<(Option<i32>, Vec<Stretch>)>,
}

impl Store {
    pub async fn delete(&self, deletion: Deletion, dry_run: bool) -> Result<Deleted> {
        // A review or a job's step locks the source and the revision in the other order. The
        // deadlock undoes the delete whole, and lets that write finish.
        for _ in 1..TRIES {
            match self.delete_once(deletion, dry_run).await {
                Err(error) if Trouble::of(&error) == Some(Trouble::Contention) => {}
                result => return result,
            }
        }
        self.delete_once(deletion, dry_run).await
    }

    async fn delete_once(&self, deletion: Deletion, dry_run: bool) -> Result<Deleted> {
        let mut connection = self.pool.acquire().await?;
        // If this future is dropped, hanging up is the one sure way to stop and undo it.
        connection.close_on_drop();
        sqlx::raw_sql("BEGIN").execute(&mut *connection).await?;
        let deleted = Deleted { dry_run, ..Deleted::default() };
        let mut deleting = Deleting { connection: &mut connection, deleted, removed: Vec::new() };
        match deletion {
            Deletion::Forecasts { source, station, runs } => {
                let stations = deleting.stations(Some(source), station).await?;
                deleting.forecasts(source, &stations, runs).await?;
                deleting.follow().await?;
            }
            Deletion::Observations { source, station, times } => {
                let stations = deleting.stations(source, station).await?;
                deleting.observations(&stations, times).await?;
                deleting.warn_of_sources(&stations).await?;
                deleting.follow().await?;
            }
            Deletion::Station(key) => deleting.station(key).await?,
            Deletion::Source(key) => deleting.source(key).await?,
        }
        let mut deleted = deleting.deleted;
        if deleted.counts().iter().all(|&(_, count)| count == 0) {
            deleted.warnings.push(
                "nothing matches; forecasts are chosen by `init_time`, and `until` is exclusive"
                    .into(),
            );
        }
        sqlx::raw_sql(if dry_run { "ROLLBACK" } else { "COMMIT" })
            .execute(&mut *connection)
            .await?;
        Ok(deleted)
    }
}

impl Deleting<'_> {
    /// The one station, or else the source's or all. Uploads to them wait until the delete has ended.
    async fn stations(&mut self, source: Option<i32>, station: Option<i32>) -> Result<Vec<i32>> {
        let keys = sqlx::query_scalar!(
            "SELECT key FROM stations WHERE coalesce(
                 key = $2, $1::integer IS NULL OR key IN (SELECT station FROM coverage WHERE source = $1))",
            source,
            station
        );
        let keys = keys.fetch_all(&mut *self.connection).await?;
        if self.deleted.dry_run {
            return Ok(keys);
        }
        sqlx::query_scalar!(
            "SELECT key FROM stations WHERE key = ANY ($1) ORDER BY key FOR UPDATE",
            &keys
        )
        .fetch_all(&mut *self.connection)
        .await
    }

    async fn forecasts(&mut self, source: i32, stations: &[i32], runs: Window) -> Result<()> {
        let found = sqlx::query!(
            r#"SELECT station, count(*) AS "count!", min(init_time + lead_hours * interval '1 hour') AS "first!",
                      max(init_time + lead_hours * interval '1 hour') AS "last!",
                      (SELECT count(*) FROM issued_predictions
                       WHERE source = $1 AND station = f.station AND init_time >= $3 AND init_time < $4) AS "issued!"
               FROM forecasts f WHERE source = $1 AND station = ANY ($2) AND init_time >= $3 AND init_time < $4
               GROUP BY station"#,
            source,
            stations,
            runs.start,
            runs.end,
        );
        let found = found.fetch_all(&mut *self.connection).await?;
        self.deleted.forecasts += found.iter().map(|row| row.count).sum::<i64>();
        self.deleted.issued_predictions += found.iter().map(|row| row.issued).sum::<i64>();
        if !self.deleted.dry_run {
            sqlx::query!(
                "WITH issued AS (
                     DELETE FROM issued_predictions WHERE source = $1 AND station = ANY ($2) AND init_time >= $3 AND init_time < $4
                 )
                 DELETE FROM forecasts WHERE source = $1 AND station = ANY ($2) AND init_time >= $3 AND init_time < $4",
                source,
                stations,
                runs.start,
                runs.end,
            )
            .execute(&mut *self.connection)
            .await?;
            self.removed.push((
                Some(source),
                found.iter().map(|row| (row.station, row.first, row.last)).collect(),
            ));
        }
        Ok(())
    }

    async fn observations(&mut self, stations: &[i32], times: Window) -> Result<()> {
        let found = sqlx::query!(
            r#"SELECT station, count(*) AS "count!", min(valid_time) AS "first!", max(valid_time) AS "last!"
               FROM observations WHERE station = ANY ($1) AND valid_time >= $2 AND valid_time < $3 GROUP BY station"#,
            stations,
            times.start,
            times.end,
        );
        let found = found.fetch_all(&mut *self.connection).await?;
        self.deleted.observations += found.iter().map(|row| row.count).sum::<i64>();
        if !self.deleted.dry_run {
            // What was issued ahead of its time counted as hindsight only because of a misdated observation.
            sqlx::query!(
                "WITH cleared AS (
                     UPDATE issued_predictions SET in_hindsight = false
                     WHERE (source, station) IN (SELECT source, station FROM coverage WHERE station = ANY ($1))
                         AND in_hindsight AND issued_at < init_time + lead_hours * interval '1 hour'
                         AND init_time + lead_hours * interval '1 hour' <@ tstzrange($2, $3)
                 )
                 DELETE FROM observations WHERE station = ANY ($1) AND valid_time >= $2 AND valid_time < $3",
                stations,
                times.start,
                times.end,
            )
            .execute(&mut *self.connection)
            .await?;
            self.removed
                .push((None, found.iter().map(|row| (row.station, row.first, row.last)).collect()));
        }
        Ok(())
    }

    async fn warn_of_sources(&mut self, stations: &[i32]) -> Result<()> {
        let sources = sqlx::query_scalar!(
            "SELECT id FROM sources WHERE key IN (SELECT source FROM coverage WHERE station = ANY ($1)) ORDER BY id",
            stations
        );
        let sources = sources.fetch_all(&mut *self.connection).await?;
        if sources.len() > 1 && self.deleted.observations > 0 {
            let warning = format!(
                "observations serve every source, so this concerns `{}`",
                sources.join("`, `")
            );
            self.deleted.warnings.push(warning);
        }
        Ok(())
    }

    /// It comes after the long work, since it holds up every other write.
    async fn follow(&mut self) -> Result<()> {
        for (source, removed) in &self.removed {
            removal::follow(self.connection, *source, removed).await?;
        }
        Ok(())
    }

    async fn station(&mut self, key: i32) -> Result<()> {
        let stations = self.stations(None, Some(key)).await?;
        let sources = sqlx::query_scalar!("SELECT source FROM coverage WHERE station = $1", key);
        for source in sources.fetch_all(&mut *self.connection).await? {
            self.forecasts(source, &stations, Window::all_time()).await?;
        }
        self.observations(&stations, Window::all_time()).await?;
        let models = sqlx::query_scalar!(
            r#"SELECT count(*) AS "count!" FROM models WHERE station = $1"#,
            key
        );
        self.deleted.models = models.fetch_one(&mut *self.connection).await?;
        self.deleted.stations = stations.len() as i64;
        if !self.deleted.dry_run {
            self.follow().await?;
            changes::announce(self.connection, &[Some(key)]).await?;
            sqlx::query!(
                "WITH models AS (DELETE FROM models WHERE station = $1), coverage AS (DELETE FROM coverage WHERE station = $1)
                 DELETE FROM stations WHERE key = $1",
                key
            )
            .execute(&mut *self.connection)
            .await?;
        }
        Ok(())
    }

    /// Stations and observations stay, as they belong to all sources.
    async fn source(&mut self, key: i32) -> Result<()> {
        if !self.deleted.dry_run {
            sqlx::query!("SELECT key FROM sources WHERE key = $1 FOR UPDATE", key)
                .fetch_all(&mut *self.connection)
                .await?;
        }
        let held = sqlx::query!(
            r#"SELECT ARRAY(SELECT station FROM coverage WHERE source = $1) AS "stations!", id = $2 AS "is_default!",
                      (SELECT count(*) FROM models WHERE source = $1) AS "models!",
                      (SELECT count(*) FROM jobs WHERE source = $1) AS "jobs!",
                      (SELECT count(*) FROM jobs JOIN reports USING (id) WHERE source = $1) AS "reports!"
               FROM sources WHERE key = $1"#,
            key,
            SourceId::default().to_string(),
        );
        let Some(held) = held.fetch_optional(&mut *self.connection).await? else { return Ok(()) };
        self.forecasts(key, &held.stations, Window::all_time()).await?;
        (self.deleted.models, self.deleted.jobs, self.deleted.reports) =
            (held.models, held.jobs, held.reports);
        self.deleted.sources = 1;
        self.deleted.warnings.extend(
            held.is_default
                .then(|| "the source `default` stays, empty and with the default settings".into()),
        );
        if self.deleted.dry_run {
            return Ok(());
        }
        sqlx::query!("SELECT id FROM jobs WHERE source = $1 ORDER BY id FOR UPDATE", key)
            .fetch_all(&mut *self.connection)
            .await?;
        let changed: Vec<Option<i32>> = held.stations.into_iter().map(Some).chain([None]).collect();
        changes::announce(self.connection, &changed).await?;
        sqlx::query!(
            "WITH own AS (DELETE FROM jobs WHERE source = $1 RETURNING id),
                  steps AS (DELETE FROM job_steps WHERE job IN (SELECT id FROM own)),
                  skips AS (DELETE FROM job_skips WHERE job IN (SELECT id FROM own)),
                  reports AS (DELETE FROM reports WHERE id IN (SELECT id FROM own)),
                  models AS (DELETE FROM models WHERE source = $1), coverage AS (DELETE FROM coverage WHERE source = $1),
                  reviews AS (DELETE FROM reviews WHERE source = $1), schedule AS (DELETE FROM schedules WHERE source = $1),
                  reset AS (UPDATE sources SET settings = '{}' WHERE key = $1 AND $2)
             DELETE FROM sources WHERE key = $1 AND NOT $2",
            key,
            held.is_default,
        )
        .execute(&mut *self.connection)
        .await?;
        Ok(())
    }
}
