//! Deleting on request, all or nothing. Everything is counted first, and a dry run stops there.

use oktacast_science::domain::{OktaKind, SourceId, Window};
use sqlx::PgPool;

use super::{
    ChangedRange, Lock, ModelOwner, Result, SourceKey, StationKey, Write, blends, changes, jobs,
    removal, write::selected_stations,
};

#[derive(Clone, Copy)]
pub enum Deletion {
    /// Those of the runs that start in the window.
    Forecasts {
        source: SourceKey,
        station: Option<StationKey>,
        runs: Window,
    },
    /// `source` narrows them to the stations where it has forecasts.
    Observations {
        source: Option<SourceKey>,
        station: Option<StationKey>,
        times: Window,
        kind: Option<OktaKind>,
    },
    Station(StationKey),
    Source(SourceKey),
}

/// The rows that were deleted, or in a dry run would be.
#[derive(Default)]
pub struct DeletedRows {
    pub forecasts: i64,
    pub observations: i64,
    pub issued_predictions: i64,
    pub models: i64,
    pub jobs: i64,
    pub reports: i64,
    pub stations: i64,
    pub sources: i64,
    pub caveat: Option<DeletionCaveat>,
}

/// How a delete may differ from what its user expects.
pub enum DeletionCaveat {
    NoForecastsAtStation,
    /// The ids of the sources that lose pairs.
    SeveralSources(Vec<String>),
    DefaultSourceStays,
}

struct Deleting {
    write: Write,
    dry_run: bool,
    deleted: DeletedRows,
    /// By source, and under `None` for observations.
    removed: Vec<(Option<SourceKey>, Vec<ChangedRange>)>,
}

#[derive(Clone, Debug)]
pub struct Deletions {
    pub(super) pool: PgPool,
}

impl Deletions {
    pub async fn delete(&self, deletion: Deletion, dry_run: bool) -> Result<DeletedRows> {
        let deleted = DeletedRows::default();
        let mut deleting = Deleting {
            write: Write::begin(&self.pool).await?,
            dry_run,
            deleted,
            removed: Vec::new(),
        };
        match deletion {
            Deletion::Forecasts { source, station, runs } => {
                let stations = deleting.stations(Some(source), station).await?;
                deleting.forecasts(source, &stations, runs).await?;
                deleting.update_derived().await?;
            }
            Deletion::Observations { source, station, times, kind } => {
                let stations = deleting.stations(source, station).await?;
                if stations.is_empty() && source.and(station).is_some() {
                    deleting.deleted.caveat = Some(DeletionCaveat::NoForecastsAtStation);
                }
                deleting.observations(&stations, times, kind).await?;
                deleting.note_sources(&stations).await?;
                deleting.update_derived().await?;
            }
            Deletion::Station(key) => deleting.station(key).await?,
            Deletion::Source(key) => deleting.source(key).await?,
        }
        let Deleting { write, deleted, .. } = deleting;
        if dry_run { write.roll_back().await } else { write.commit().await }?;
        Ok(deleted)
    }
}

impl Deleting {
    /// Uploads to them wait until the delete has ended.
    async fn stations(
        &mut self,
        source: Option<SourceKey>,
        station: Option<StationKey>,
    ) -> Result<Vec<StationKey>> {
        if self.dry_run {
            return selected_stations(self.write.connection(), source, station).await;
        } else if let Some(source) = source {
            self.write.share_source(source).await?;
        }
        self.write.own_stations(source, station).await
    }

    async fn forecasts(
        &mut self,
        source: SourceKey,
        stations: &[StationKey],
        runs: Window,
    ) -> Result<()> {
        let found = sqlx::query!(
            r#"SELECT station, count(*) AS "count!", min(init_time + lead_hours * interval '1 hour') AS "first!",
                      max(init_time + lead_hours * interval '1 hour') AS "last!"
               FROM forecasts f WHERE source = $1 AND station = ANY ($2) AND init_time >= $3 AND init_time < $4
               GROUP BY station"#,
            source as _,
            stations as _,
            runs.start,
            runs.end,
        );
        let found = found.fetch_all(self.write.connection()).await?;
        self.deleted.forecasts += found.iter().map(|row| row.count).sum::<i64>();
        let issued = sqlx::query_scalar!(
            r#"SELECT count(*) AS "count!" FROM issued_predictions
               WHERE source = $1 AND station = ANY ($2) AND init_time >= $3 AND init_time < $4"#,
            source as _,
            stations as _,
            runs.start,
            runs.end,
        );
        self.deleted.issued_predictions += issued.fetch_one(self.write.connection()).await?;
        if !self.dry_run {
            sqlx::query!(
                "WITH issued AS (
                     DELETE FROM issued_predictions WHERE source = $1 AND station = ANY ($2) AND init_time >= $3 AND init_time < $4
                 )
                 DELETE FROM forecasts WHERE source = $1 AND station = ANY ($2) AND init_time >= $3 AND init_time < $4",
                source as _,
                stations as _,
                runs.start,
                runs.end,
            )
            .execute(self.write.locking(Lock::Forecasts)?)
            .await?;
            self.removed.push((
                Some(source),
                found
                    .iter()
                    .map(|row| ChangedRange::new(row.station, row.first, row.last))
                    .collect(),
            ));
        }
        Ok(())
    }

    async fn observations(
        &mut self,
        stations: &[StationKey],
        times: Window,
        kind: Option<OktaKind>,
    ) -> Result<()> {
        let kind = kind.map(OktaKind::name);
        let found = sqlx::query!(
            r#"SELECT station, count(*) AS "count!", min(valid_time) AS "first!", max(valid_time) AS "last!"
               FROM observations WHERE station = ANY ($1) AND valid_time >= $2 AND valid_time < $3
                   AND coalesce(kind = $4::text::okta_kind, true) GROUP BY station"#,
            stations as _,
            times.start,
            times.end,
            kind,
        );
        let found = found.fetch_all(self.write.connection()).await?;
        self.deleted.observations += found.iter().map(|row| row.count).sum::<i64>();
        if !self.dry_run {
            // What was issued ahead of its time counted as hindsight only because of a misdated observation.
            sqlx::query!(
                "WITH cleared AS (
                     UPDATE issued_predictions SET in_hindsight = false
                     WHERE (source, station) IN (SELECT source, station FROM coverage WHERE station = ANY ($1))
                         AND in_hindsight AND issued_at < init_time + lead_hours * interval '1 hour'
                         AND init_time + lead_hours * interval '1 hour' <@ tstzrange($2, $3)
                 )
                 DELETE FROM observations WHERE station = ANY ($1) AND valid_time >= $2 AND valid_time < $3
                     AND coalesce(kind = $4::text::okta_kind, true)",
                stations as _,
                times.start,
                times.end,
                kind,
            )
            .execute(self.write.locking(Lock::Observations)?)
            .await?;
            self.removed.push((
                None,
                found
                    .iter()
                    .map(|row| ChangedRange::new(row.station, row.first, row.last))
                    .collect(),
            ));
        }
        Ok(())
    }

    async fn note_sources(&mut self, stations: &[StationKey]) -> Result<()> {
        let sources = sqlx::query_scalar!(
            "SELECT id FROM sources WHERE key IN (SELECT source FROM coverage WHERE station = ANY ($1)) ORDER BY id",
            stations as _
        );
        let sources = sources.fetch_all(self.write.connection()).await?;
        if sources.len() > 1 && self.deleted.observations > 0 {
            self.deleted.caveat = Some(DeletionCaveat::SeveralSources(sources));
        }
        Ok(())
    }

    /// It comes after the long work, since it holds up every other write.
    async fn update_derived(&mut self) -> Result<()> {
        for (source, removed) in &self.removed {
            removal::follow(&mut self.write, *source, removed).await?;
        }
        Ok(())
    }

    async fn station(&mut self, key: StationKey) -> Result<()> {
        let stations = self.stations(None, Some(key)).await?;
        let sources = sqlx::query_scalar!(
            r#"SELECT source AS "source!" FROM coverage WHERE station = $1
               UNION SELECT key FROM sources WHERE settings -> 'blend' <> '[]' ORDER BY 1"#,
            key as _
        );
        for source in sources.fetch_all(self.write.connection()).await? {
            self.forecasts(SourceKey(source), &stations, Window::all_time()).await?;
        }
        self.observations(&stations, Window::all_time(), None).await?;
        let models = sqlx::query_scalar!(
            r#"SELECT count(*) AS "count!" FROM models WHERE station = $1"#,
            key as _
        );
        self.deleted.models = models.fetch_one(self.write.connection()).await?;
        self.deleted.stations = stations.len() as i64;
        if !self.dry_run {
            self.update_derived().await?;
            changes::announce(&mut self.write, &[ModelOwner::Station(key)]).await?;
            sqlx::query!(
                "WITH models AS (DELETE FROM models WHERE station = $1), coverage AS (DELETE FROM coverage WHERE station = $1)
                 DELETE FROM stations WHERE key = $1",
                key as _)
            .execute(self.write.connection())
            .await?;
        }
        Ok(())
    }

    /// Stations and observations stay, as they belong to all sources.
    async fn source(&mut self, key: SourceKey) -> Result<()> {
        if !self.dry_run {
            self.write.own_source(key).await?;
        }
        let held = sqlx::query!(
            r#"SELECT ARRAY(SELECT station FROM coverage WHERE source = $1) AS "stations!", id = $2 AS "is_default!",
                      (SELECT count(*) FROM models WHERE source = $1) AS "models!",
                      ARRAY(SELECT id FROM jobs WHERE source = $1) AS "jobs!",
                      (SELECT count(*) FROM jobs JOIN reports USING (id) WHERE source = $1) AS "reports!"
               FROM sources WHERE key = $1"#,
            key as _,
            SourceId::default().to_string(),
        );
        let Some(held) = held.fetch_optional(self.write.connection()).await? else { return Ok(()) };
        let stations = Vec::from_iter(held.stations.iter().copied().map(StationKey));
        if !self.dry_run {
            // A delete at one of its stations takes the same rows.
            self.write.share_stations(&stations).await?;
        }
        self.forecasts(key, &stations, Window::all_time()).await?;
        (self.deleted.models, self.deleted.jobs, self.deleted.reports) =
            (held.models, held.jobs.len() as i64, held.reports);
        self.deleted.sources = 1;
        self.deleted.caveat = held.is_default.then_some(DeletionCaveat::DefaultSourceStays);
        if self.dry_run {
            return Ok(());
        }
        // A blend may have issued at stations that its inputs no longer have.
        sqlx::query!("DELETE FROM issued_predictions WHERE source = $1", key as _)
            .execute(self.write.locking(Lock::Issued)?)
            .await?;
        self.write.own_jobs(&held.jobs).await?;
        let blends = blends::with_input(self.write.under_revision().await?, key).await?;
        let emptied =
            Vec::from_iter(stations.iter().map(|&station| (station, Window::all_time().start)));
        let changed = Vec::from_iter(
            stations.into_iter().map(ModelOwner::Station).chain([ModelOwner::Shared]),
        );
        changes::announce(&mut self.write, &changed).await?;
        sqlx::query!("DELETE FROM models WHERE source = $1", key as _)
            .execute(self.write.connection())
            .await?;
        jobs::delete(&mut self.write, &held.jobs).await?;
        sqlx::query!(
            "WITH coverage AS (DELETE FROM coverage WHERE source = $1),
                  reviews AS (DELETE FROM reviews WHERE source = $1), schedule AS (DELETE FROM schedules WHERE source = $1),
                  reset AS (UPDATE sources SET settings = '{}' WHERE key = $1 AND $2)
             DELETE FROM sources WHERE key = $1 AND NOT $2",
            key as _,
            held.is_default,
        )
        .execute(self.write.connection())
        .await?;
        blends::update_coverage(&mut self.write, &blends, &emptied).await
    }
}
