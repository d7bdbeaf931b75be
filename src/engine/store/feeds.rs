//! Feeds, and the places that they are of.

use std::collections::{BTreeSet, HashMap};

use oktacast_science::domain::{SourceId, Station, Time};
use sqlx::PgPool;

use super::{
    Lock, ModelOwner, Result, Source, SourceKey, StationKey, Write, changes, from_json, parsed,
    to_json, truths,
};
use crate::providers::{ObservationLedger, Provider, RunLedger, observer::ObserverChoice};

pub struct Feed {
    pub id: i64,
    pub source: Source,
    pub station_key: StationKey,
    pub station: Station,
    pub since: Time,
    pub created_at: Time,
    pub choice: ObserverChoice,
    pub runs: RunLedger,
    pub observations: ObservationLedger,
}

#[derive(Clone, Copy, Default)]
pub struct FeedFilter {
    pub id: Option<i64>,
    pub source: Option<SourceKey>,
    pub station: Option<StationKey>,
}

pub struct NewPlace<'a> {
    pub station: &'a Station,
    pub choice: &'a ObserverChoice,
    pub may_change_observer: bool,
    /// The station is to be calibrated on this observer, whatever its truth was.
    pub sets_truth: bool,
}

pub struct NewFeed {
    pub source: SourceId,
    pub provider: &'static Provider,
    pub since: Time,
}

/// What a provider is to be asked about next.
#[derive(Clone, Copy, Debug)]
pub enum FeedStream {
    Forecasts { feed: i64 },
    Observations { station: StationKey },
}

impl FeedStream {
    fn of(feed: Option<i64>, station: i32) -> Self {
        feed.map_or(Self::Observations { station: StationKey(station) }, |feed| Self::Forecasts {
            feed,
        })
    }
}

/// Keeps the feed from being stopped until the transaction ends. False if it has been, or if its
/// place has another observer by now.
pub(super) async fn hold(write: &mut Write, feed: &Feed) -> Result<bool> {
    let (observer, connection) = (&feed.choice.observer, write.locking(Lock::Feed)?);
    let place = sqlx::query!(
        "SELECT station FROM places WHERE station = $1 AND provider = $2 AND choice #>> '{observer,id}' = $3 FOR KEY SHARE",
        feed.station_key as _,
        observer.provider,
        observer.id,
    );
    let own = sqlx::query!("SELECT id FROM feeds WHERE id = $1 FOR KEY SHARE", feed.id);
    Ok(place.fetch_optional(&mut *connection).await?.is_some()
        && own.fetch_optional(connection).await?.is_some())
}

#[derive(Clone, Debug)]
pub struct Feeds {
    pub(super) pool: PgPool,
}

impl Feeds {
    /// In id order.
    pub async fn matching(&self, filter: FeedFilter) -> Result<Vec<Feed>> {
        let rows = sqlx::query!(
            r#"SELECT f.id, source, sources.id AS source_id, settings, station, s.id AS station_id, name, latitude, longitude, elevation,
                      since, created_at, choice, f.ledger AS runs, p.ledger AS observations,
                      f.renewal AS runs_renewal, p.renewal AS observations_renewal
               FROM feeds f JOIN places p USING (station) JOIN stations s ON s.key = station JOIN sources ON sources.key = source
               WHERE coalesce(f.id = $1, true) AND coalesce(source = $2, true) AND coalesce(station = $3, true) ORDER BY f.id"#,
            filter.id,
            filter.source as _,
            filter.station as _,
        );
        let feeds = rows.fetch_all(&self.pool).await?.into_iter().map(|row| {
            let (name, latitude, longitude, elevation) =
                (row.name, row.latitude, row.longitude, row.elevation);
            let (mut runs, mut observations): (RunLedger, ObservationLedger) =
                (from_json(row.runs)?, from_json(row.observations)?);
            runs.renew(row.runs_renewal);
            observations.renew(row.observations_renewal);
            Ok(Feed {
                id: row.id,
                source: Source {
                    key: SourceKey(row.source),
                    id: parsed(&row.source_id)?,
                    settings: from_json(row.settings)?,
                    inputs: Vec::new(),
                },
                station_key: StationKey(row.station),
                station: Station {
                    id: parsed(&row.station_id)?,
                    name,
                    latitude,
                    longitude,
                    elevation,
                },
                since: row.since,
                created_at: row.created_at,
                choice: from_json(row.choice)?,
                runs,
                observations,
            })
        });
        feeds.collect()
    }

    /// By key, for those of the stations that are or were followed.
    pub(crate) async fn observers(
        &self,
        stations: &[StationKey],
    ) -> Result<HashMap<StationKey, ObserverChoice>> {
        let rows = sqlx::query!(
            "SELECT station, choice FROM places WHERE station = ANY ($1)",
            stations as _
        );
        rows.fetch_all(&self.pool)
            .await?
            .into_iter()
            .map(|row| Ok((StationKey(row.station), from_json(row.choice)?)))
            .collect()
    }

    /// Makes or renews all of the feeds, with their station and sources, and returns their ids. `None` if the
    /// station has meanwhile got another observer.
    pub async fn put(&self, place: NewPlace<'_>, feeds: &[NewFeed]) -> Result<Option<Vec<i64>>> {
        let NewPlace { station, choice, may_change_observer, sets_truth } = place;
        let (mut write, mut sources) = (Write::begin(&self.pool).await?, HashMap::new());
        // In name order, so that two requests that add the same sources cannot deadlock.
        for source in BTreeSet::from_iter(feeds.iter().map(|feed| &feed.source)) {
            sources.insert(source, write.share_or_add_source(source).await?);
        }
        let Station { id, name, latitude, longitude, elevation } = station;
        let (station, _) = write.share_or_add_stations(&[id.as_str()]).await?[id.as_str()];
        let place = sqlx::query_scalar!(
            "INSERT INTO places AS old (station, provider, choice) VALUES ($1, $2, $3)
             ON CONFLICT (station) DO UPDATE SET provider = $2, choice = $3, due_at = DEFAULT, renewal = old.renewal + 1,
                 ledger = CASE WHEN $4 THEN '{}' ELSE old.ledger END
             WHERE $4 OR (old.provider, old.choice #> '{observer,id}') = ($2, $3 #> '{observer,id}') RETURNING station",
            station as _,
            choice.observer.provider,
            to_json(choice)?,
            may_change_observer,
        );
        if place.fetch_optional(write.locking(Lock::Feed)?).await?.is_none() {
            return write.roll_back().await.map(|()| None);
        }
        let mut ids = Vec::new();
        for feed in feeds {
            let source = sources[&feed.source];
            let stored = sqlx::query!(
            "INSERT INTO feeds AS old (source, station, provider, since) VALUES ($1, $2, $3, $4)
             ON CONFLICT (station, source) DO UPDATE SET since = $4, due_at = DEFAULT, renewal = old.renewal + 1 RETURNING id",
            source as _,
            station as _,
            feed.provider.name,
            feed.since,
        );
            ids.push(stored.fetch_one(write.connection()).await?.id);
        }
        sqlx::query!(
            "UPDATE stations SET name = coalesce(name, $2), latitude = coalesce(latitude, $3),
                 longitude = coalesce(longitude, $4), elevation = coalesce($5, elevation) WHERE key = $1",
            station as _,
            name.as_deref(),
            *latitude,
            *longitude,
            *elevation,
        )
        .execute(write.locking(Lock::Details)?)
        .await?;
        if sets_truth {
            truths::set_for_observer(&mut write, station, choice.observer.is_own()).await?;
        }
        truths::follow_positions(&mut write, &[station]).await?;
        changes::announce(&mut write, &[ModelOwner::Station(station)]).await?;
        write.commit().await.map(|()| Some(ids))
    }

    /// What it has fetched stays.
    pub async fn delete(&self, id: i64) -> Result<()> {
        sqlx::query!("DELETE FROM feeds WHERE id = $1", id).execute(&self.pool).await.map(drop)
    }

    /// The providers that have something due.
    pub(crate) async fn due_providers(&self, now: Time) -> Result<Vec<String>> {
        sqlx::query_scalar!(
            r#"SELECT provider AS "provider!" FROM feeds WHERE due_at <= $1
               UNION SELECT provider FROM places WHERE due_at <= $1 AND station IN (SELECT station FROM feeds)"#,
            now
        )
        .fetch_all(&self.pool)
        .await
    }

    /// The one that has waited longest, so that every place is served.
    pub(crate) async fn due_stream(
        &self,
        provider: &Provider,
        now: Time,
    ) -> Result<Option<FeedStream>> {
        let due = sqlx::query!(
            r#"SELECT id AS feed, station AS "station!", due_at FROM feeds WHERE provider = $1 AND due_at <= $2
               UNION ALL SELECT NULL, station, due_at FROM places WHERE provider = $1 AND due_at <= $2 AND station IN (SELECT station FROM feeds)
               ORDER BY due_at LIMIT 1"#,
            provider.name,
            now,
        );
        let due = due.fetch_optional(&self.pool).await?;
        Ok(due.map(|row| FeedStream::of(row.feed, row.station)))
    }

    /// Has all feeds of a provider ask at once for what they lack.
    pub(crate) async fn renew(&self, provider: &Provider) -> Result<()> {
        let streams = sqlx::query!(
            r#"SELECT id AS feed, station AS "station!" FROM feeds WHERE provider = $1
               UNION ALL SELECT NULL, station FROM places WHERE provider = $1"#,
            provider.name
        );
        for row in streams.fetch_all(&self.pool).await? {
            self.set_due(FeedStream::of(row.feed, row.station), Time::UNIX_EPOCH, 1).await?;
        }
        Ok(())
    }

    pub(crate) async fn postpone(&self, stream: FeedStream, until: Time) -> Result<()> {
        self.set_due(stream, until, 0).await
    }

    async fn set_due(&self, stream: FeedStream, due_at: Time, renewals: i32) -> Result<()> {
        let update = match stream {
            FeedStream::Forecasts { feed } => {
                sqlx::query!(
                    "UPDATE feeds SET due_at = $2, renewal = renewal + $3 WHERE id = $1",
                    feed,
                    due_at,
                    renewals
                )
            }
            FeedStream::Observations { station } => {
                sqlx::query!(
                    "UPDATE places SET due_at = $2, renewal = renewal + $3 WHERE station = $1",
                    station as _,
                    due_at,
                    renewals
                )
            }
        };
        update.execute(&self.pool).await.map(drop)
    }

    /// A feed that has been renewed since it was read stays due.
    pub(crate) async fn save_run_ledger(&self, feed: &Feed, due_at: Time) -> Result<()> {
        let kept = sqlx::query!(
            "UPDATE feeds SET ledger = $2, due_at = CASE WHEN renewal = $4 THEN $3 ELSE due_at END WHERE id = $1",
            feed.id,
            to_json(&feed.runs)?,
            due_at,
            feed.runs.progress.renewal,
        );
        kept.execute(&self.pool).await.map(drop)
    }

    /// Likewise. It keeps nothing if the place has another observer by now.
    pub(crate) async fn save_observation_ledger(&self, feed: &Feed, due_at: Time) -> Result<()> {
        let kept = sqlx::query!(
            "UPDATE places SET ledger = $2, due_at = CASE WHEN renewal = $6 THEN $3 ELSE due_at END
             WHERE station = $1 AND provider = $4 AND choice #>> '{observer,id}' = $5",
            feed.station_key as _,
            to_json(&feed.observations)?,
            due_at,
            feed.choice.observer.provider,
            feed.choice.observer.id,
            feed.observations.progress.renewal,
        );
        kept.execute(&self.pool).await.map(drop)
    }

    /// The feeds whose newest run went out uncalibrated, for a time that is still to come, each
    /// with that run's start.
    pub(crate) async fn issued_raw(&self, now: Time) -> Result<Vec<(i64, Time)>> {
        sqlx::query!(
            "SELECT id, last_run FROM feeds f JOIN coverage USING (source, station) WHERE (
                 SELECT true FROM issued_predictions WHERE source = f.source AND station = f.station AND init_time = last_run
                     AND method_used = 'raw' AND method <> 'raw' AND init_time + lead_hours * interval '1 hour' > $1 LIMIT 1
             ) AND EXISTS (SELECT FROM models WHERE source = f.source AND status = 'active')",
            now
        )
        .map(|row| (row.id, row.last_run))
        .fetch_all(&self.pool)
        .await
    }
}
