//! Every transaction that writes, and the one order in which they all take their locks.
//!
//! Two transactions that follow one order cannot deadlock. A statement that changes a single row
//! and commits by itself never waits while it holds a lock, so it needs no [`Write`].

use std::{collections::HashMap, time::Duration};

use oktacast_science::domain::SourceId;
use sqlx::{PgConnection, PgPool, Postgres, pool::PoolConnection};

use super::{Result, RunKey, SourceKey, StationKey};

const SOURCE_LOCKS: i32 = i32::from_be_bytes(*b"srce");
const JOB_ADMISSION_LOCK: i64 = i64::from_be_bytes(*b"oktajobs");

/// What a transaction may lock, in order. Rows of one kind are locked in the order of their keys.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Lock {
    /// Shared by whoever writes rows of the source, and exclusive while it is deleted.
    Source,
    /// Shared by whoever writes rows of a station, and exclusive while any are deleted.
    Stations,
    /// A place, and then its feed.
    Feed,
    /// Held by whoever issues forecasts of these runs.
    Runs,
    Forecasts,
    Observations,
    Issued,
    /// Stations' names and positions, and a source's settings.
    Details,
    JobAdmission,
    /// A job, and with it its steps.
    Job,
    /// One lock for models, coverage, reviews and all else that is derived. Every writer needs it,
    /// so it is held briefly.
    Revision,
    /// An alert, and with it its messages. Deleting a station takes them at its very end.
    Alert,
}

/// A transaction. Dropping it closes its connection, which is the one sure way to stop a statement
/// that is under way and to undo it.
pub(super) struct Write {
    connection: Option<PoolConnection<Postgres>>,
    reached: Lock,
    has_run_locks: bool,
}

impl Drop for Write {
    fn drop(&mut self) {
        drop(self.connection.take().map(PoolConnection::detach));
    }
}

impl Write {
    pub async fn begin(pool: &PgPool) -> Result<Self> {
        let connection = Some(pool.acquire().await?);
        let mut write = Self { connection, reached: Lock::Source, has_run_locks: false };
        write.execute("BEGIN").await?;
        Ok(write)
    }

    /// For statements that lock nothing new.
    pub(crate) fn connection(&mut self) -> &mut PgConnection {
        self.connection.as_mut().expect("only the end of the transaction takes it")
    }

    /// For a statement that takes `lock`. It fails if a later lock has been taken.
    pub(crate) fn locking(&mut self, lock: Lock) -> Result<&mut PgConnection> {
        if lock < self.reached {
            let cause = format!("the lock {lock:?} must be taken before {:?}", self.reached);
            return Err(sqlx::Error::InvalidArgument(cause));
        }
        self.reached = lock;
        Ok(self.connection())
    }

    async fn execute(&mut self, statements: &'static str) -> Result<()> {
        sqlx::raw_sql(statements).execute(self.connection()).await.map(drop)
    }

    pub async fn commit(self) -> Result<()> {
        // It sees no other transaction's rows there.
        let statements =
            if self.has_run_locks { "DELETE FROM run_locks; COMMIT" } else { "COMMIT" };
        self.end(statements).await
    }

    pub(crate) async fn roll_back(self) -> Result<()> {
        self.end("ROLLBACK").await
    }

    async fn end(mut self, statement: &'static str) -> Result<()> {
        self.execute(statement).await?;
        self.connection = None;
        Ok(())
    }

    /// Makes a wait for any lock but the revision's fail after this time.
    pub(crate) async fn set_lock_timeout(&mut self, timeout: Duration) -> Result<()> {
        let milliseconds = timeout.as_millis().to_string();
        let set = sqlx::query!("SELECT set_config('lock_timeout', $1, true)", milliseconds);
        set.fetch_one(self.connection()).await.map(drop)
    }

    /// False if the source has been deleted.
    ///
    /// The lock is advisory, since a row lock would also hold up the checks of foreign keys, which
    /// PostgreSQL makes at any time.
    pub(crate) async fn share_source(&mut self, key: SourceKey) -> Result<bool> {
        self.lock_source("SELECT pg_advisory_xact_lock_shared($1, $2)", key).await
    }

    /// Like [`Self::share_source`], and keeps all other writers from the source.
    pub(crate) async fn own_source(&mut self, key: SourceKey) -> Result<bool> {
        self.lock_source("SELECT pg_advisory_xact_lock($1, $2)", key).await
    }

    async fn lock_source(&mut self, statement: &'static str, key: SourceKey) -> Result<bool> {
        let connection = self.locking(Lock::Source)?;
        sqlx::query(statement).bind(SOURCE_LOCKS).bind(key).execute(&mut *connection).await?;
        let stored = sqlx::query!("SELECT key FROM sources WHERE key = $1", key as _);
        Ok(stored.fetch_optional(connection).await?.is_some())
    }

    /// The key of a source, which is made if it does not exist.
    pub(crate) async fn share_or_add_source(&mut self, id: &SourceId) -> Result<SourceKey> {
        loop {
            let key = sqlx::query_scalar!(
                r#"WITH stored AS (SELECT key FROM sources WHERE id = $1), added AS (
                       INSERT INTO sources (id) SELECT $1 WHERE NOT EXISTS (SELECT FROM stored)
                       ON CONFLICT DO NOTHING RETURNING key
                   )
                   SELECT key AS "key!" FROM stored UNION ALL SELECT key FROM added"#,
                id.as_str()
            );
            if let Some(key) = key.fetch_optional(self.locking(Lock::Source)?).await?.map(SourceKey)
                && self.share_source(key).await?
            {
                return Ok(key);
            }
        }
    }

    /// Those of the stations that have not been deleted.
    pub(crate) async fn share_stations(&mut self, keys: &[StationKey]) -> Result<Vec<StationKey>> {
        sqlx::query!(
            "SELECT key FROM stations WHERE key = ANY ($1) ORDER BY key FOR KEY SHARE",
            keys as _
        )
        .map(|row| StationKey(row.key))
        .fetch_all(self.locking(Lock::Stations)?)
        .await
    }

    /// By id, each station's key and whether it was added. `ids` are distinct.
    pub(crate) async fn share_or_add_stations(
        &mut self,
        ids: &[&str],
    ) -> Result<HashMap<String, (StationKey, bool)>> {
        self.locking(Lock::Stations)?;
        self.execute("SAVEPOINT stations").await?;
        loop {
            // Adding may wait for another writer that adds the same, so it comes before any lock.
            let added = sqlx::query_scalar!(
                r#"INSERT INTO stations (id) SELECT id FROM (
                       SELECT unnest($1::text[]) COLLATE "C" EXCEPT SELECT id FROM stations WHERE id = ANY ($1)
                   ) AS missing (id) ORDER BY id ON CONFLICT DO NOTHING RETURNING key"#,
                ids as &[&str],
            );
            let mut added = added.fetch_all(self.connection()).await?;
            added.sort_unstable();
            let locked = sqlx::query!(
                "SELECT id, key FROM stations WHERE id = ANY ($1) ORDER BY key FOR KEY SHARE",
                ids as &[&str]
            );
            let locked = locked.fetch_all(self.connection()).await?;
            if locked.len() == ids.len() {
                self.execute("RELEASE stations").await?;
                let is_added = |key| added.binary_search(&key).is_ok();
                return Ok(locked
                    .into_iter()
                    .map(|r| (r.id, (StationKey(r.key), is_added(r.key))))
                    .collect());
            }
            // One was deleted in between.
            self.execute("ROLLBACK TO stations").await?;
        }
    }

    /// Keeps all other writers from the stations that [`selected_stations`] gives, and returns them.
    pub(crate) async fn own_stations(
        &mut self,
        source: Option<SourceKey>,
        station: Option<StationKey>,
    ) -> Result<Vec<StationKey>> {
        let mut wanted = selected_stations(self.locking(Lock::Stations)?, source, station).await?;
        self.execute("SAVEPOINT stations").await?;
        loop {
            sqlx::query!(
                "SELECT key FROM stations WHERE key = ANY ($1) ORDER BY key FOR UPDATE",
                &wanted as _
            )
            .fetch_all(self.connection())
            .await?;
            let selected = selected_stations(self.connection(), source, station).await?;
            if selected.iter().all(|key| wanted.binary_search(key).is_ok()) {
                return self.execute("RELEASE stations").await.map(|()| selected);
            }
            // An upload that this waited for has added some, which must be locked in order too.
            self.execute("ROLLBACK TO stations").await?;
            wanted = selected;
        }
    }

    pub(crate) async fn own_runs(&mut self, source: SourceKey, runs: &[RunKey]) -> Result<()> {
        let (stations, starts) = RunKey::columns(runs);
        sqlx::query!(
            "INSERT INTO run_locks SELECT DISTINCT $1::integer, * FROM unnest($2::integer[], $3::timestamptz[]) ORDER BY 2, 3",
            source as _,
            &stations,
            &starts,
        )
        .execute(self.locking(Lock::Runs)?)
        .await?;
        self.has_run_locks = true;
        Ok(())
    }

    /// Lets one transaction at a time count the jobs and add one.
    pub(crate) async fn own_job_admission(&mut self) -> Result<()> {
        let lock = sqlx::query("SELECT pg_advisory_xact_lock($1)").bind(JOB_ADMISSION_LOCK);
        lock.execute(self.locking(Lock::JobAdmission)?).await.map(drop)
    }

    pub(crate) async fn own_jobs(&mut self, ids: &[i64]) -> Result<()> {
        sqlx::query!("SELECT id FROM jobs WHERE id = ANY ($1) ORDER BY id FOR NO KEY UPDATE", ids)
            .fetch_all(self.locking(Lock::Job)?)
            .await
            .map(drop)
    }

    /// Takes the revision's lock, unless it is held, for statements that need it.
    pub(crate) async fn under_revision(&mut self) -> Result<&mut PgConnection> {
        if self.reached < Lock::Revision {
            self.reached = Lock::Revision;
            self.execute("SET LOCAL lock_timeout TO DEFAULT; SELECT FROM revision FOR UPDATE")
                .await?;
        }
        Ok(self.connection())
    }
}

/// In key order, the stations that are both `station` and among those of `source`, as far as given.
pub(super) async fn selected_stations(
    connection: &mut PgConnection,
    source: Option<SourceKey>,
    station: Option<StationKey>,
) -> Result<Vec<StationKey>> {
    sqlx::query!(
        "SELECT key FROM stations WHERE key BETWEEN coalesce($2, 0) AND coalesce($2, 2147483647)
             AND ($1::integer IS NULL OR key IN (SELECT station FROM coverage WHERE source = $1)) ORDER BY key",
        source as _,
        station as _,
    )
    .map(|row| StationKey(row.key))
    .fetch_all(connection)
    .await
}

#[cfg(test)]
mod tests {
    use crate::{
        database::testing::TestDatabase,
        store::{SourceKey, StationKey},
    };

    #[tokio::test]
    async fn a_lock_out_of_order_is_refused() {
        let database = TestDatabase::start().await;
        let mut write = super::Write::begin(&database.pool).await.unwrap();
        assert!(write.share_source(SourceKey::DEFAULT).await.unwrap());
        write.under_revision().await.unwrap();
        let error = write.share_stations(&[StationKey(1)]).await.unwrap_err().to_string();
        assert_eq!(error, "the lock Stations must be taken before Revision");
    }
}
