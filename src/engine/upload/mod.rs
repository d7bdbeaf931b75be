//! An upload: streamed into a staging table, checked, and written, all in one transaction.

mod conflicts;
mod instruments;
mod merging;
mod pending;
mod plausibility;
mod precedence;
mod staging;
mod stations;
mod truths;
mod warnings;

use std::time::Duration;

use oktacast_formats::{Input, ReadError, ReadOptions, Reader, Reading, Sink, Subject};
use oktacast_science::domain::{SourceId, Station, StationId, Time};
use tokio::sync::mpsc;

use crate::blends;

pub use self::pending::PendingUpload;
pub(crate) use self::pending::StoredLead;
use self::{staging::Staging, stations::UploadStations};
use crate::{
    api::UploadSummary,
    compute,
    sources::new_source_warning,
    store::{
        Feed, RunKey, SourceKey, Stations, Store, Uploads,
        upload::{Target, UploadTransaction},
    },
};

const CHUNK_BYTES: usize = 256 << 10;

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
    pub feed: Option<&'a Feed>,
    /// How long it waits for what another write holds, before it fails.
    pub lock_timeout: Option<Duration>,
}

impl<'a> Upload<'a> {
    pub fn new(source: &'a SourceId, options: &'a ReadOptions) -> Self {
        Self { source, options, dry_run: false, issued_runs: &[], feed: None, lock_timeout: None }
    }

    /// Reads `inputs` and stores all that they hold, or nothing.
    pub async fn import(
        self,
        store: &Store,
        subject: Subject,
        inputs: Vec<Input>,
    ) -> Result<UploadSummary, UploadError> {
        let (stations, options) = (store.stations.clone(), self.options.clone());
        let read = move |sink: &mut Sink<'_>| {
            Reader {
                subject,
                options: &options,
                stored_stations: &|| stations_for_reader(&stations),
            }
            .read(inputs, sink)
        };
        self.store(&store.uploads, read).await
    }

    /// Stores all that `read` gives its sink, or nothing. `read` runs on a thread of its own.
    pub async fn store(
        self,
        uploads: &Uploads,
        read: impl FnOnce(&mut Sink<'_>) -> Result<Reading, ReadError> + Send + 'static,
    ) -> Result<UploadSummary, UploadError> {
        self.begin(uploads, read).await?.commit().await
    }

    /// Like [`Self::store`], for a caller that has more to do before it commits.
    pub async fn begin(
        self,
        uploads: &Uploads,
        read: impl FnOnce(&mut Sink<'_>) -> Result<Reading, ReadError> + Send + 'static,
    ) -> Result<PendingUpload, UploadError> {
        let Self { dry_run, options, .. } = self;
        let mut transaction = uploads.begin(self.lock_timeout).await?;
        let (mut staging, mut reading) = stage(&mut transaction, read).await?;
        precedence::within_upload(&mut transaction, &staging, &mut reading).await?;
        let has_edited_rows =
            conflicts::resolve(&mut transaction, &staging, &mut reading, options).await?;
        let runs = Vec::from_iter(
            self.issued_runs.iter().map(|(id, start)| (staging.position(id), *start)),
        );

        let found = transaction.find_or_add_source(self.source, dry_run).await?;
        if found.is_blend && staging.forecasts > 0 {
            return Err(ReadError::from(blends::takes_no_forecasts(self.source)).into());
        }
        if let Some(others) = &found.added_beside {
            reading.warn(new_source_warning(self.source, others));
        }
        let stations =
            UploadStations::find(&mut transaction, &staging, dry_run, &mut reading).await?;
        let (source, keys) = (found.key, &stations.keys[..]);
        if let Some(feed) = self.feed
            && !transaction.hold_feed(feed).await?
        {
            return Err(UploadError::FeedStopped);
        }
        let runs = runs
            .into_iter()
            .map(|(position, init_time)| RunKey { station: keys[position], init_time });
        let runs = Vec::from_iter(runs);
        if !runs.is_empty() {
            transaction.lock_runs(source, &runs).await?;
        }

        warnings::of_the_future(&staging, &mut reading);
        warnings::of_precip_scale(&mut transaction, source, &mut reading).await?;
        plausibility::warn(&mut transaction, source, keys, &staging, &mut reading).await?;
        precedence::against_stored(&mut transaction, &staging, keys, &mut reading).await?;

        truths::warn(&mut transaction, &staging, keys, options, &mut reading).await?;
        instruments::warn(&mut transaction, (source, keys), &staging, options, &mut reading)
            .await?;
        // A staged row that is changed moves to the end of the table.
        let is_sorted =
            staging.is_sorted && keys.is_sorted() && !has_edited_rows && !staging.has_ranks;
        let target = Target { source, keys, is_merge: options.merge, dry_run, is_sorted };
        let spans = Vec::from_iter(staging.stations.iter().map(|station| station.span));
        let overlap = transaction.overlap(target, &spans).await?;
        if options.merge {
            merging::join(&mut transaction, target, &staging, &mut reading, options).await?;
        } else if let Some(overlap) = overlap {
            warnings::of_losses(&mut transaction, source, keys, overlap, &mut reading).await?;
        }
        let written = transaction.write_rows(target, overlap).await?;
        if staging.has_ranks && !dry_run {
            transaction.raise_ranks(keys).await?;
        }
        let (source_id, is_merge) = (self.source.clone(), options.merge);
        Ok(PendingUpload {
            sensor_scale: options.sensor_scale().map_err(ReadError::from)?,
            transaction,
            source,
            source_id,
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

/// All stored stations, for a reader that picks grid points. It blocks, since readers are synchronous.
pub fn stations_for_reader(stations: &Stations) -> anyhow::Result<Vec<Station>> {
    let read =
        || tokio::runtime::Handle::current().block_on(stations.entries(SourceKey::NONE, None));
    Ok(tokio::task::block_in_place(read)?.into_iter().map(|entry| entry.station).collect())
}

async fn stage(
    transaction: &mut UploadTransaction,
    read: impl FnOnce(&mut Sink<'_>) -> Result<Reading, ReadError> + Send + 'static,
) -> Result<(Staging, Reading), UploadError> {
    let (sender, chunks) = mpsc::channel(8);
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
    transaction.stage_from(chunks, async { Ok(reader.await.map_err(ReadError::Failed)??) }).await
}
