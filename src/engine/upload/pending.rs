//! An upload whose rows are written and locked, and not yet committed.

use std::ops::Range;

use oktacast_formats::Reading;
use oktacast_science::{
    domain::{Forecast, OktaKind, SourceId},
    instruments::SensorScale,
    methods::Method,
};

use super::{UploadError, staging::Staging, stations::UploadStations};
use crate::{
    api::UploadSummary,
    store::{
        IssuedFrom, PredictionsToIssue, Result, RunKey, SourceKey,
        upload::{Counts, UploadTransaction, Written},
    },
};

/// Dropping it stores nothing.
pub struct PendingUpload {
    pub(super) transaction: UploadTransaction,
    pub(super) source: SourceKey,
    pub(super) source_id: SourceId,
    pub(super) is_merge: bool,
    pub(super) sensor_scale: Option<SensorScale>,
    pub(super) dry_run: bool,
    pub(super) staging: Staging,
    pub(super) stations: UploadStations,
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
        let (first, runs, source) = (runs.start, &self.runs[runs], self.source);
        let issued = self.transaction.issued_leads(source, method, runs).await?;
        let forecasts = self.transaction.runs(source, runs).await?.into_iter();
        let lead = |(position, forecast): (usize, Forecast)| StoredLead {
            run: first + position,
            was_issued: issued.contains(&(position, forecast.lead)),
            forecast,
        };
        Ok(forecasts.map(lead).collect())
    }

    /// Records predictions for the upload's `issued_runs`.
    pub async fn issue(&mut self, issuing: PredictionsToIssue<'_>) -> Result<()> {
        let Counts { new, changed, .. } = self.written.forecasts.counts;
        let from = if self.is_merge && new + changed > 0 {
            IssuedFrom::Revised
        } else {
            IssuedFrom::Stored
        };
        self.transaction.issue(self.source, issuing, from).await
    }

    pub async fn commit(self) -> Result<UploadSummary, UploadError> {
        let Self {
            mut transaction, source, source_id, dry_run, staging, written, mut reading, ..
        } = self;
        self.stations.warn_of_moves(&mut transaction, &staging, &mut reading).await?;
        let (stations, described) =
            self.stations.describe(&mut transaction, &staging, dry_run).await?;
        let (forecasts, observations) = (written.forecasts.counts, written.observations.counts);
        let main = [
            (staging.forecasts, written.pairs),
            (staging.observations + staging.measurements, observations),
        ];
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
            transaction.roll_back().await?;
        } else {
            let sent = self.stations.keys.iter().zip(&staging.stations);
            let kinds =
                sent.flat_map(|(&key, staged)| staged.kinds.iter().map(move |kind| (key, kind)));
            let kinds = Vec::from_iter(kinds);
            transaction.announce(source, &written, &kinds, &described).await?;
            if let Some(scale) = self.sensor_scale {
                for &(key, _) in kinds.iter().filter(|(_, kind)| *kind == OktaKind::Sensor) {
                    transaction.set_sensor_scale(key, scale).await?;
                }
            }
            transaction.commit().await?;
            (reading.columns, reading.preview) = Default::default();
        }

        let next = format!(
            "If the new data call for training, it starts within a minute after uploads stop. \
             /v1/sources/{}/status says what is due, and what is still lacking.",
            source_id
        );
        Ok(UploadSummary {
            counts: counts.into(),
            forecasts: forecasts.into(),
            observations: observations.into(),
            stations: stations.into(),
            dry_run,
            is_empty,
            next: Vec::from_iter((!dry_run && !is_empty).then_some(next)),
            reading,
        })
    }
}
