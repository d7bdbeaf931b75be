//! An upload: streamed by COPY into a staging table, checked, and written, all in one transaction.

mod conflicts;
mod copy;
mod parts;
mod pending;
mod plausibility;
mod precedence;
mod rows;
mod staging;
mod stations;
mod warnings;

use std::time::Duration;

use serde::Serialize;
use sqlx::PgConnection;
use tokio::sync::mpsc;
use utoipa::ToSchema;

use crate::store::RunKey;

pub use self::pending::{PendingUpload, StoredLead};
use oktacast_formats::{Input, ReadError, ReadOptions, Reader, Reading, Sink, Subject};
use oktacast_science::domain::{SourceId, StationId, Time};

use self::{rows::Target, staging::Staging, stations::Stations};
use super::{Store, feeds, sources};
use crate::compute;

const CHUNK_BYTES: usize = 256 << 10;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, ToSchema)]
pub struct Counts {
    pub new: u64,
    pub changed: u64,
    pub unchanged: u64,
}

/// The top-level counts are of pairs if there are forecasts, else of observations, else of stations.
#[derive(Debug, Serialize, ToSchema)]
pub struct UploadSummary {
    #[serde(flatten)]
    pub counts: Counts,
    pub forecasts: Counts,
    pub observations: Counts,
    pub stations: Counts,
    /// Nothing was stored; the counts say what would have been.
    pub dry_run: bool,
    /// No row could be used.
    pub is_empty: bool,
    /// What comes next. Empty in a dry run.
    pub next: Vec<String>,
    #[serde(flatten)]
    pub reading: Reading,
}

#[derive(Debug, thiserror::Error)]
pub enum UploadError {
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error(transparent)]
    Database(#[from] sqlx::Error),
    #[error("the feed that fetched it has been stopped")]
    FeedStopped,
}

#[derive(Clone, Copy)]
pub struct Upload<'a> {
    pub source: &'a SourceId,
    pub options: &'a ReadOptions,
    pub dry_run: bool,
    /// The runs that will be issued before it commits, each a station and a start.
    pub issued_runs: &'a [(StationId, Time)],
    /// The feed that fetched it. Deleting a source or a station ends its feeds, so a reply that was
    /// under way cannot bring them back.
    pub feed: Option<&'a super::Feed>,
    /// How long it waits for what another write holds, before it fails.
    pub lock_timeout: Option<Duration>,
}

impl<'a> Upload<'a> {
    pub fn new(source: &'a SourceId, options: &'a ReadOptions) -> Self {
        Self { source, options, dry_run: false, issued_runs: &[], feed: None, lock_timeout: None }
    }
}

impl Store {
    /// Reads `inputs` and stores all that they hold, or nothing.
    pub async fn import(
        &self,
        upload: Upload<'_>,
        subject: Subject,
        inputs: Vec<Input>,
    ) -> Result<UploadSummary, UploadError> {
        let (store, options) = (self.clone(), upload.options.clone());
        let read = move |sink: &mut Sink<'_>| {
            Reader { subject, options: &options, stored_stations: &|| store.stations_blocking() }
                .read(inputs, sink)
        };
        self.upload(upload, read).await
    }

    /// Stores all that `read` gives its sink, or nothing. `read` runs on a thread of its own.
    pub async fn upload(
        &self,
        upload: Upload<'_>,
        read: impl FnOnce(&mut Sink<'_>) -> Result<Reading, ReadError> + Send + 'static,
    ) -> Result<UploadSummary, UploadError> {
        self.begin_upload(upload, read).await?.commit().await
    }

    /// Like [`Self::upload`], for a caller that has more to do before it commits.
    pub async fn begin_upload(
        &self,
        upload: Upload<'_>,
        read: impl FnOnce(&mut Sink<'_>) -> Result<Reading, ReadError> + Send + 'static,
    ) -> Result<PendingUpload, UploadError> {
        let (Upload { dry_run, options, .. }, mut write) = (upload, self.write().await?);
        // A plan that suited one upload's rows may not suit the next one's on this connection.
        sqlx::raw_sql("SET LOCAL work_mem = '32MB'; SET LOCAL plan_cache_mode = force_custom_plan")
            .execute(write.connection())
            .await?;
        if let Some(lock_timeout) = upload.lock_timeout {
            write.set_lock_timeout(lock_timeout).await?;
        }
        let (mut staging, mut reading) = stage(write.connection(), read).await?;
        precedence::within_upload(write.connection(), &staging, &mut reading).await?;
        conflicts::settle(write.connection(), &staging, &mut reading, options).await?;
        let runs = upload.issued_runs.iter().map(|(id, start)| (staging.position(id), *start));
        let runs = Vec::from_iter(runs);

        let (source, is_new) = sources::ensure(&mut write, upload.source, dry_run).await?;
        is_new.into_iter().for_each(|warning| reading.warn(warning));
        let stations = Stations::find(&mut write, &staging, dry_run, &mut reading).await?;
        let keys = &stations.keys[..];
        if let Some(feed) = upload.feed
            && !feeds::hold(&mut write, feed).await?
        {
            return Err(UploadError::FeedStopped);
        }
        let runs = Vec::from_iter(
            runs.into_iter()
                .map(|(position, start)| RunKey { station: keys[position], init_time: start }),
        );
        if !runs.is_empty() {
            write.own_runs(source, &runs).await?;
        }

        warnings::of_the_future(&staging, &mut reading);
        warnings::of_precip_scale(write.connection(), source, &mut reading).await?;
        plausibility::warn(write.connection(), source, keys, &staging, &mut reading).await?;
        precedence::against_stored(write.connection(), &staging, keys, &mut reading).await?;
        let target = Target { source, keys, is_merge: options.merge, dry_run };
        let overlap = target.overlap(write.connection(), &staging).await?;
        if options.merge {
            parts::join(&mut write, target, &staging, &mut reading, options).await?;
        } else if let Some(overlap) = overlap {
            warnings::of_losses(write.connection(), source, keys, overlap, &mut reading).await?;
        }
        let written = target.write(&mut write, overlap).await?;
        if staging.has_ranks && !dry_run {
            precedence::raise_ranks(write.connection(), keys).await?;
        }
        let (source, is_merge) = ((source, upload.source.clone()), options.merge);
        Ok(PendingUpload {
            write,
            source,
            is_merge,
            dry_run,
            staging,
            stations,
            runs,
            written,
            reading,
        })
    }
}

async fn stage(
    connection: &mut PgConnection,
    read: impl FnOnce(&mut Sink<'_>) -> Result<Reading, ReadError> + Send + 'static,
) -> Result<(Staging, Reading), UploadError> {
    sqlx::raw_sql(copy::CREATE_TABLE).execute(&mut *connection).await?;
    let mut copy = connection.copy_in_raw(copy::COPY).await?;
    let (sender, mut chunks) = mpsc::channel(8);
    let reader = compute::on_own_thread(move || {
        let mut staging = Staging::new();
        let send = |staging: &mut Staging| {
            let chunk =
                std::mem::replace(&mut staging.copy.buffer, Vec::with_capacity(CHUNK_BYTES + 8192));
            sender.blocking_send(chunk).map_err(|_| anyhow::anyhow!("the upload was abandoned"))
        };
        let reading = read(&mut |location, record| {
            staging.add(location, record)?;
            if staging.copy.buffer.len() >= CHUNK_BYTES { send(&mut staging) } else { Ok(()) }
        })?;
        staging.copy.finish();
        send(&mut staging)?;
        Ok::<_, ReadError>((staging, reading))
    });
    while let Some(chunk) = chunks.recv().await {
        copy.send(chunk).await?;
    }
    let staged = reader.await.map_err(ReadError::Failed)??;
    copy.finish().await?;
    Ok(staged)
}
