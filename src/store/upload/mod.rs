//! An upload: streamed by COPY into a staging table, checked, and merged, all in one transaction.

mod conflicts;
mod merge;
mod staging;

use serde::Serialize;
use sqlx::PgConnection;
use tokio::sync::mpsc;
use utoipa::ToSchema;

use self::{merge::Merge, staging::Staging};
use super::{Issuing, Store, issued, sources};
use crate::{
    compute,
    domain::SourceId,
    formats::{Input, ReadError, ReadOptions, Reader, Reading, Sink, Subject},
};

const CHUNK_BYTES: usize = 256 << 10;
/// A batch's precipitation this many times off the source's history is likely in another unit.
const UNIT_MISTAKE: f64 = 200.0;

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
        // If this future is dropped in mid-COPY or mid-merge, hanging up is the one sure way to undo it.
        connection.close_on_drop();
        sqlx::raw_sql("BEGIN; SET LOCAL work_mem = '32MB'").execute(&mut *connection).await?;
        let (staging, mut reading) = stage(&mut connection, read).await?;
        conflicts::settle(&mut connection, &staging, &mut reading, upload.options).await?;

        let source = sources::ensure(&mut connection, upload.source).await?;
        warn_of_precip_scale(&mut connection, source, &mut reading).await?;
        let mut merge = Merge::new(&mut connection, source, &staging, &mut reading).await?;
        let (counts, forecasts, observations, stations) = merge.rows(&mut connection).await?;
        if let Some(issuing) = upload.issuing {
            issued::record(&mut connection, source, issuing).await?;
        }
        merge.announce(&mut connection).await?;
        sqlx::raw_sql(if upload.dry_run { "ROLLBACK" } else { "COMMIT" })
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
            dry_run: upload.dry_run,
            next: Vec::from_iter((!upload.dry_run).then_some(next)),
            reading,
        })
    }
}

async fn stage(
    connection: &mut PgConnection,
    read: impl FnOnce(&mut Sink<'_>) -> Result<Reading, ReadError> + Send + 'static,
) -> Result<(Staging, Reading), UploadError> {
    sqlx::raw_sql(staging::CREATE_TABLE).execute(&mut *connection).await?;
    let mut copy = connection.copy_in_raw(staging::COPY).await?;
    let (sender, mut chunks) = mpsc::channel(8);
    let reader = compute::on_own_thread(move || {
        let mut staging = Staging::new();
        let send = |staging: &mut Staging| {
            let chunk =
                std::mem::replace(&mut staging.buffer, Vec::with_capacity(CHUNK_BYTES + 8192));
            sender.blocking_send(chunk).map_err(|_| anyhow::anyhow!("the upload was abandoned"))
        };
        let reading = read(&mut |place, record| {
            staging.add(place, record)?;
            if staging.buffer.len() >= CHUNK_BYTES { send(&mut staging) } else { Ok(()) }
        })?;
        staging.finish();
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

async fn warn_of_precip_scale(
    connection: &mut PgConnection,
    source: i32,
    reading: &mut Reading,
) -> sqlx::Result<()> {
    let Some(batch) = reading.wet_mean() else { return Ok(()) };
    let history = sqlx::query_scalar!(
        "SELECT avg(precip) FROM (
             SELECT precip FROM forecasts WHERE source = $1 ORDER BY station, init_time LIMIT 10000
         ) AS sample WHERE precip > 0 HAVING count(*) >= 10",
        source,
    );
    if let Some(history) = history.fetch_optional(connection).await?.flatten()
        && (batch / history).max(history / batch) >= UNIT_MISTAKE
    {
        reading.warn(format!(
            "where it is wet, precipitation averages {batch:.3e} mm here and {history:.3e} mm in this \
             source's history; if the unit changed, send it again with the right `precip_unit`"
        ));
    }
    Ok(())
}
