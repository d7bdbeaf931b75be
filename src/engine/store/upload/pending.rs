//! An upload whose rows are written and locked, and not yet committed.

use std::ops::Range;

use oktacast_formats::Reading;
use oktacast_science::{
    domain::{Forecast, SourceId},
    methods::Method,
};

use super::{
    Counts, UploadError, UploadSummary, rows::Written, staging::Staging, stations::Stations,
};
use crate::store::{Issuing, Lock, Result, RunKey, SourceKey, Write, history, issued};

/// Dropping it stores nothing.
pub struct PendingUpload {
    pub(super) write: Write,
    pub(super) source: (SourceKey, SourceId),
    pub(super) is_merge: bool,
    pub(super) dry_run: bool,
    pub(super) staging: Staging,
    pub(super) stations: Stations,
    /// The upload's `issued_runs`, with their stations' keys.
    pub(super) runs: Vec<RunKey>,
    pub(super) written: Written,
    pub reading: Reading,
}

/// One lead of a run, as the upload leaves it.
pub struct StoredLead {
    /// The run's position among the upload's `issued_runs`.
    pub run: usize,
    pub forecast: Forecast,
    pub was_issued: bool,
}

impl PendingUpload {
    /// All leads of some of the upload's `issued_runs`, and whether they were issued with `method`.
    pub async fn leads(&mut self, runs: Range<usize>, method: Method) -> Result<Vec<StoredLead>> {
        let (first, runs, source) = (runs.start, &self.runs[runs], self.source.0);
        let issued = issued::leads(self.write.connection(), source, method, runs).await?;
        let forecasts = history::runs(self.write.connection(), source, runs).await?.into_iter();
        let lead = |(position, forecast): (usize, Forecast)| StoredLead {
            run: first + position,
            was_issued: issued.contains(&(position, forecast.lead)),
            forecast,
        };
        Ok(forecasts.map(lead).collect())
    }

    /// Records predictions for the upload's `issued_runs`.
    pub async fn issue(&mut self, issuing: Issuing<'_>) -> Result<()> {
        let Counts { new, changed, .. } = self.written.forecasts.counts;
        let is_revised = self.is_merge && new + changed > 0;
        issued::record(self.write.locking(Lock::Issued)?, self.source.0, issuing, is_revised).await
    }

    pub async fn commit(self) -> Result<UploadSummary, UploadError> {
        let Self { mut write, source, dry_run, staging, written, mut reading, .. } = self;
        self.stations.warn_of_moves(write.connection(), &staging, &mut reading).await?;
        let (stations, described) = self.stations.describe(&mut write, &staging, dry_run).await?;
        let (forecasts, observations) = (written.forecasts.counts, written.observations.counts);
        let main = [(staging.forecasts, written.pairs), (staging.observations, observations)];
        let counts =
            main.into_iter().find(|&(staged, _)| staged > 0).map_or(stations, |(_, counts)| counts);
        let is_empty = counts == Counts::default() && observations == Counts::default();
        if is_empty {
            reading.warn(match reading.skipped {
                0 => "nothing was stored, as the input has no row with a value".into(),
                skipped => format!("nothing was stored, as all {skipped} rows were bad"),
            });
        }
        if dry_run {
            write.roll_back().await?;
        } else {
            written
                .announce(&mut write, source.0, &self.stations.keys, &staging, &described)
                .await?;
            write.commit().await?;
            (reading.columns, reading.preview) = Default::default();
        }

        let next = format!(
            "Scheduled training that this makes due starts within a minute after uploads stop. \
             /v1/sources/{}/status says what is due, and what is still lacking.",
            source.1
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
