//! The statements of an upload. [`crate::upload`] decides which of them to run, and in what order.
//!
//! The staging table exists only at run time, so the compiler cannot check the queries that read it.
//! Its rows name a station by its position among the upload's stations, counted from 1.

/// Ends an upsert of observations that is named `written`, with a summary for each station.
macro_rules! touched_observations {
    () => {
        " RETURNING station, valid_time, xmax = 0 AS is_new
        )
        SELECT station, count(*) FILTER (WHERE is_new) AS new, count(*) FILTER (WHERE NOT is_new) AS changed,
            min(valid_time) AS first_valid, max(valid_time) AS last_valid, NULL::timestamptz AS last_run,
            min(valid_time) FILTER (WHERE NOT is_new) AS first_changed, max(valid_time) FILTER (WHERE NOT is_new) AS last_changed
        FROM written GROUP BY station"
    };
}

mod conflicts;
mod copy;
mod measurements;
mod parts;
mod precedence;
mod rows;
mod stations;
mod stored;

use std::{collections::HashSet, time::Duration};

use oktacast_science::{
    domain::{Forecast, LeadTime, SourceId},
    methods::Method,
};
use sqlx::PgPool;
use tokio::sync::mpsc;

use super::IssuedFrom;

pub use self::{
    conflicts::KeyConflict,
    copy::CopyRows,
    parts::PartRow,
    rows::{Counts, Target, Written},
    stored::Losses,
};
use super::{
    Feed, Lock, PredictionsToIssue, Result, RunKey, SourceKey, Write, feeds, forecasts, issued,
    sources,
};

#[derive(Clone, Debug)]
pub struct Uploads {
    pub(super) pool: PgPool,
}

/// A transaction with a staging table. Dropping it stores nothing.
pub struct UploadTransaction {
    write: Write,
}

impl Uploads {
    /// With a `lock_timeout`, a wait for what another write holds fails after that time.
    pub async fn begin(&self, lock_timeout: Option<Duration>) -> Result<UploadTransaction> {
        let mut write = Write::begin(&self.pool).await?;
        // A plan that suited one upload's rows may not suit the next one's on this connection.
        sqlx::raw_sql("SET LOCAL work_mem = '32MB'; SET LOCAL plan_cache_mode = force_custom_plan")
            .execute(write.connection())
            .await?;
        if let Some(timeout) = lock_timeout {
            write.set_lock_timeout(timeout).await?;
        }
        sqlx::raw_sql(copy::CREATE_TABLE).execute(write.connection()).await?;
        Ok(UploadTransaction { write })
    }
}

impl UploadTransaction {
    /// Stages the pieces of a [`CopyRows`] as they come, unless their `producer` fails.
    pub async fn stage_from<T, E: From<sqlx::Error>>(
        &mut self,
        mut chunks: mpsc::Receiver<Vec<u8>>,
        producer: impl Future<Output = Result<T, E>>,
    ) -> Result<T, E> {
        let mut copy = self.write.connection().copy_in_raw(copy::COPY).await?;
        while let Some(chunk) = chunks.recv().await {
            copy.send(chunk).await?;
        }
        let produced = producer.await?;
        copy.finish().await?;
        Ok(produced)
    }

    pub async fn stage(&mut self, mut rows: CopyRows) -> Result<()> {
        let mut copy = self.write.connection().copy_in_raw(copy::COPY).await?;
        rows.finish();
        copy.send(rows.buffer).await?;
        copy.finish().await.map(drop)
    }

    pub async fn find_or_add_source(
        &mut self,
        id: &SourceId,
        dry_run: bool,
    ) -> Result<sources::FoundSource> {
        sources::find_or_add(&mut self.write, id, dry_run).await
    }

    /// Keeps the feed from being stopped. False if it has been.
    pub async fn hold_feed(&mut self, feed: &Feed) -> Result<bool> {
        feeds::hold(&mut self.write, feed).await
    }

    /// Keeps others from issuing these runs.
    pub async fn lock_runs(&mut self, source: SourceKey, runs: &[RunKey]) -> Result<()> {
        self.write.own_runs(source, runs).await
    }

    /// All leads of the runs as the upload leaves them, each with its run's position among `runs`.
    pub async fn runs(
        &mut self,
        source: SourceKey,
        runs: &[RunKey],
    ) -> Result<Vec<(usize, Forecast)>> {
        forecasts::runs(self.write.connection(), source, runs).await
    }

    /// The leads that have been issued with `method`, each with its run's position among `runs`.
    pub async fn issued_leads(
        &mut self,
        source: SourceKey,
        method: Method,
        runs: &[RunKey],
    ) -> Result<HashSet<(usize, LeadTime)>> {
        issued::leads(self.write.connection(), source, method, runs).await
    }

    pub async fn issue(
        &mut self,
        source: SourceKey,
        issuing: PredictionsToIssue<'_>,
        from: IssuedFrom,
    ) -> Result<()> {
        issued::record(self.write.locking(Lock::Issued)?, source, issuing, from).await
    }

    pub async fn commit(self) -> Result<()> {
        self.write.commit().await
    }

    pub async fn roll_back(self) -> Result<()> {
        self.write.roll_back().await
    }
}
