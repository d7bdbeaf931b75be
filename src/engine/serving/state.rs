//! What an API process knows of the database, and how it keeps up.

use std::{
    collections::HashMap,
    sync::{
        Arc, Mutex, PoisonError, RwLock,
        atomic::{AtomicBool, Ordering},
    },
    time::{Duration, Instant},
};

use oktacast_science::domain::{SourceId, StationId};

use super::cache::Caches;
use crate::store::{self, ApiKey, Source, Store};

const POLL_INTERVAL: Duration = Duration::from_millis(250);
/// No other process can write, end and be followed by a request within this time.
const FRESH: Duration = Duration::from_millis(5);
const SYNC_TIMEOUT: Duration = Duration::from_secs(3);

/// The sources and keys as of one revision.
#[derive(Default)]
pub struct Snapshot {
    pub revision: i64,
    pub sources: HashMap<SourceId, Arc<Source>>,
    /// By digest, revoked ones included.
    pub keys: HashMap<Vec<u8>, ApiKey>,
}

pub struct ServingCache {
    pub store: Store,
    pub(super) caches: Caches,
    snapshot: RwLock<Arc<Snapshot>>,
    /// By station id, the revision by which it is known to have changed. `None` is the shared models.
    changed: RwLock<HashMap<Option<StationId>, i64>>,
    reachable: AtomicBool,
    syncing: tokio::sync::Mutex<()>,
    refreshed_at: Mutex<Instant>,
}

impl ServingCache {
    pub async fn new(store: Store, cache_bytes: u64) -> anyhow::Result<Self> {
        let snapshot = RwLock::new(Arc::new(load(&store, store.changes.revision().await?).await?));
        let caches = Caches::new(cache_bytes);
        Ok(Self {
            store,
            caches,
            snapshot,
            changed: RwLock::default(),
            reachable: true.into(),
            syncing: Default::default(),
            refreshed_at: Instant::now().into(),
        })
    }

    pub fn snapshot(&self) -> Arc<Snapshot> {
        self.snapshot.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Whether the database answered the last time it was asked.
    pub fn is_reachable(&self) -> bool {
        self.reachable.load(Ordering::Relaxed)
    }

    pub fn cached_bytes(&self) -> u64 {
        self.caches.bytes()
    }

    pub(super) fn has_changed(&self, station: &Option<StationId>, since: i64) -> bool {
        let changed = self.changed.read().unwrap_or_else(PoisonError::into_inner);
        changed.get(station).is_some_and(|&revision| revision > since)
    }

    pub async fn follow_forever(&self) {
        loop {
            tokio::time::sleep(POLL_INTERVAL).await;
            self.sync().await;
        }
    }

    /// Takes in all that has been committed so far. Returns whether the database answered.
    pub async fn sync(&self) -> bool {
        let result = with_timeout(self.catch_up()).await;
        match (self.reachable.swap(result.is_ok(), Ordering::Relaxed), &result) {
            (true, Err(error)) => tracing::warn!(
                "the database cannot be reached, so only cached models answer: {error}"
            ),
            (false, Ok(())) => tracing::info!("the database is back"),
            _ => {}
        }
        result.is_ok()
    }

    /// Before cached data are used: catches up, unless another request has only just done so.
    pub async fn refresh(&self) {
        let claim = |mut last: std::sync::MutexGuard<'_, Instant>| {
            (last.elapsed() > FRESH).then(|| *last = Instant::now())
        };
        if self.refreshed_at.try_lock().ok().and_then(claim).is_some() {
            // If this fails, so does the next poll, which tells.
            let _ = self.if_reachable(Box::pin(self.catch_up())).await;
        }
    }

    async fn catch_up(&self) -> store::Result<()> {
        let revision = self.store.changes.revision().await?;
        if revision == self.snapshot().revision {
            return Ok(());
        }
        let _only_one = self.syncing.lock().await;
        let (seen, revision) = (self.snapshot().revision, self.store.changes.revision().await?);
        if revision == seen {
            return Ok(());
        }
        let (stations, snapshot) =
            (self.store.changes.since(seen).await?, load(&self.store, revision).await?);
        let mut changed = self.changed.write().unwrap_or_else(PoisonError::into_inner);
        if revision < seen {
            // The database was restored from a backup, so even model ids may mean something else.
            self.caches.clear();
            changed.clear();
        }
        changed.extend(stations.into_iter().map(|station| (station, revision)));
        *self.snapshot.write().unwrap_or_else(PoisonError::into_inner) = Arc::new(snapshot);
        Ok(())
    }

    /// Runs a query that a forecast can do without, giving up as soon as the database is missed.
    pub(super) async fn if_reachable<T>(
        &self,
        query: impl Future<Output = store::Result<T>>,
    ) -> store::Result<T> {
        let missed = async {
            while self.is_reachable() {
                tokio::time::sleep(POLL_INTERVAL).await;
            }
        };
        tokio::select! {
            biased;
            () = missed => Err(sqlx::Error::PoolTimedOut),
            result = query => result,
        }
    }
}

async fn with_timeout<T>(query: impl Future<Output = store::Result<T>>) -> store::Result<T> {
    tokio::time::timeout(SYNC_TIMEOUT, query).await.unwrap_or(Err(sqlx::Error::PoolTimedOut))
}

async fn load(store: &Store, revision: i64) -> store::Result<Snapshot> {
    let sources = store
        .sources
        .all()
        .await?
        .into_iter()
        .map(|source| (source.id.clone(), Arc::new(source)))
        .collect();
    let keys =
        store.api_keys.all().await?.into_iter().map(|key| (key.sha256.clone(), key)).collect();
    Ok(Snapshot { revision, sources, keys })
}
