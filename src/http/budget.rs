//! The memory and the database connections that requests share. What does not fit waits for a permit.

use std::{sync::Arc, time::Duration};

use oktacast_engine::{database::DatabaseFailure, upload::UploadError};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Small uploads, large ones, and exports at once. Each holds a database connection.
const PERMITS: usize = 4;
pub const CONNECTIONS: u32 = 3 * PERMITS as u32;
/// Requests for all stations' latest runs at once. They hold memory, and no connection for long.
const NETWORK_PERMITS: usize = 4;

/// The memory that batches share, and the most that one takes, in MB. Uploads and exports are
/// streamed, so their permits bound theirs.
const BATCHES_MB: u32 = 240;
const LARGEST_BATCH_MB: u32 = 160;
/// The memory of a batch for each byte of its body, if its forecasts are as short as can be.
const BATCH_EXPANSION: u64 = 80;
/// A small upload waits this long for another's rows, and then joins the large ones.
const SMALL_LOCK_TIMEOUT: Duration = Duration::from_millis(300);
const SMALL_BYTES: u64 = 32 << 10;
const SMALL_BATCHES: usize = 24;
/// Batches that child processes read at once. Each child has a memory limit of its own.
const READER_PROCESSES: usize = 2;

/// For a body of this [`oktacast_formats::Input::text_size`].
pub fn is_small(size: Option<u64>) -> bool {
    size.is_some_and(|size| size <= SMALL_BYTES)
}

pub struct Budget {
    memory: Arc<Semaphore>,
    /// Small requests have permits of their own, and never queue behind large ones.
    small_batches: Arc<Semaphore>,
    reader_processes: Arc<Semaphore>,
    small_writes: Arc<Semaphore>,
    writes: Arc<Semaphore>,
    exports: Arc<Semaphore>,
    /// Apart from the exports, whose readers set their pace.
    network_forecasts: Arc<Semaphore>,
}

/// A share of the budget, which is given back when this is dropped.
pub type Permit = Option<OwnedSemaphorePermit>;

async fn take(from: &Arc<Semaphore>, amount: u32) -> Permit {
    from.clone().acquire_many_owned(amount).await.ok()
}

impl Budget {
    pub fn new() -> Self {
        let semaphore = |count| Arc::new(Semaphore::new(count));
        Self {
            memory: semaphore(BATCHES_MB as usize),
            small_batches: semaphore(SMALL_BATCHES),
            reader_processes: semaphore(READER_PROCESSES),
            small_writes: semaphore(PERMITS),
            writes: semaphore(PERMITS),
            exports: semaphore(PERMITS),
            network_forecasts: semaphore(NETWORK_PERMITS),
        }
    }

    /// For a large upload or a delete.
    pub async fn write(&self) -> Permit {
        take(&self.writes, 1).await
    }

    pub async fn export(&self) -> Permit {
        take(&self.exports, 1).await
    }

    pub async fn network_forecast(&self) -> Permit {
        take(&self.network_forecasts, 1).await
    }

    /// For reading and answering the forecasts in a text of `size` bytes.
    pub async fn batch(&self, size: u64) -> Permit {
        if is_small(Some(size)) {
            return take(&self.small_batches, 1).await;
        }
        let megabytes = size.saturating_mul(BATCH_EXPANSION).div_ceil(1 << 20);
        take(&self.memory, megabytes.min(LARGEST_BATCH_MB.into()) as u32).await
    }

    /// For reading a batch that is binary or packed. It is taken before [`Self::batch`].
    pub async fn reader_process(&self) -> Permit {
        take(&self.reader_processes, 1).await
    }

    /// Runs an upload under a permit. `upload` is told how long to wait for a lock, and may run twice.
    /// The caller holds the permit for as long as the upload's transaction lasts.
    pub async fn upload<T, F: Future<Output = Result<T, UploadError>>>(
        &self,
        is_small: bool,
        upload: impl Fn(Option<Duration>) -> F,
    ) -> Result<(T, Permit), UploadError> {
        if is_small {
            let permit = take(&self.small_writes, 1).await;
            match upload(Some(SMALL_LOCK_TIMEOUT)).await {
                Err(UploadError::Database(error))
                    if DatabaseFailure::of(&error) == Some(DatabaseFailure::Contention) => {}
                result => return Ok((result?, permit)),
            }
        }
        let permit = self.write().await;
        Ok((upload(None).await?, permit))
    }
}
