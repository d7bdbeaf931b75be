//! An upload: streamed by COPY into a staging table, checked, and written, all in one transaction.

mod conflicts;
mod copy;
mod parts;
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

pub use self::parts::nothing_to_merge_into;
use self::{rows::Rows, staging::Staging, stations::Stations};
use super::{Issuing, Store, issued, sources};
use crate::{
    compute,
    domain::SourceId,
    formats::{Input, ReadError, ReadOptions, Reader, Reading, Sink, Subject},
};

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
}

pub struct Upload<'a> {
    pub source: &'a SourceId,
    pub options: &'a ReadOptions,
    pub dry_run: bool,
    pub issuing: Option<Issuing<'a>>,
    /// How long it waits for what another write holds, before it fails.
    pub patience: Option<Duration>,
}

impl<'a> Upload<'a> {
    pub fn new(source: &'a SourceId, options: &'a ReadOptions) -> Self {
        Self { source, options, dry_run: false, issuing: None, patience: None }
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
        let mut connection = self.pool.acquire().await?;
        // If this future is dropped in mid-COPY or mid-write, hanging up is the one sure way to undo it.
        connection.close_on_drop();
        sqlx::raw_sql("BEGIN; SET LOCAL work_mem = '32MB'").execute(&mut *connection).await?;
        if let Some(patience) = upload.patience {
            let milliseconds = patience.as_millis().to_string();
            sqlx::query!("SELECT set_config('lock_timeout', $1, true)", milliseconds)
                .fetch_one(&mut *connection)
                .await?;
        }
        let (staging, mut reading) = stage(&mut connection, read).await?;
        precedence::within_upload(&mut connection, &staging, &mut reading).await?;
        conflicts::settle(&mut connection, &staging, &mut reading, upload.options).await?;

        let Upload { dry_run, .. } = upload;
        let (source, is_new) = sources::ensure(&mut connection, upload.source, dry_run).await?;
        is_new.into_iter().for_each(|warning| reading.warn(warning));
        warnings::of_the_future(&staging, &mut reading);
        warnings::of_precip_scale(&mut connection, source, &mut reading).await?;
        let named = Stations::find(&mut connection, &staging, dry_run, &mut reading).await?;
        precedence::against_stored(&mut connection, &staging, &named.keys, &mut reading).await?;
        let mut rows = Rows::new(source, &staging, &named.keys, dry_run);
        let overlap = rows.overlap(&mut connection).await?;
        if upload.options.merge {
            let (keys, how) = ((source, &named.keys[..]), (upload.options, dry_run));
            parts::join(&mut connection, keys, &staging, &mut reading, how).await?;
        } else if let Some(overlap) = overlap {
            warnings::of_losses(&mut connection, (source, &named.keys), overlap, &mut reading)
                .await?;
        }
        let [pairs, forecasts, observations] = rows.write(&mut connection, overlap).await?;
        if staging.has_ranks && !dry_run {
            precedence::raise_ranks(&mut connection, &named.keys).await?;
        }
        if let Some(issuing) = upload.issuing {
            issued::record(&mut connection, source, issuing).await?;
        }
        named.warn_of_moves(&mut connection, &mut reading).await?;
        let (stations, described) = named.describe(&mut connection, dry_run).await?;
        let main = [(staging.forecasts, pairs), (staging.observations, observations)];
        let counts =
            main.into_iter().find(|&(staged, _)| staged > 0).map_or(stations, |(_, counts)| counts);
        let is_empty = counts == Counts::default() && observations == Counts::default();
        if is_empty {
            reading.warn(match reading.skipped {
                0 => "nothing was stored, as the input has no row with a value".into(),
                skipped => format!("nothing was stored, as all {skipped} rows were bad"),
            });
        } else if !dry_run {
            // That lock is only ever held briefly.
            sqlx::raw_sql("SET LOCAL lock_timeout TO DEFAULT").execute(&mut *connection).await?;
            rows.announce(&mut connection, &described).await?;
        }
        sqlx::raw_sql(if dry_run { "ROLLBACK" } else { "COMMIT" })
            .execute(&mut *connection)
            .await?;

        if !upload.dry_run {
            (reading.columns, reading.preview) = Default::default();
        }
        let next = format!(
            "Scheduled training that this makes due starts within a minute after uploads stop. \
             /v1/sources/{}/status says what is due, and what is still lacking.",
            upload.source
        );
        Ok(UploadSummary {
            counts,
            forecasts,
            observations,
            stations,
            dry_run,
            is_empty,
            next: Vec::from_iter((!dry_run && !is_empty).then_some(next)),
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
        let reading = read(&mut |place, record| {
            staging.add(place, record)?;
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
