//! Issuing runs as an upload leaves them, while it holds their locks.

use std::sync::Arc;

use oktacast_formats::RowLocation;
use oktacast_science::{
    domain::{Forecast, LeadTime, StationId, Time},
    forecasting::{OktaRange, Prediction, Uncalibrated},
};

use super::{Batch, BatchForecaster, Case};
use crate::{
    store::PredictionsToIssue,
    upload::{PendingUpload, StoredLead},
};

/// Bounds the forecasts in memory, however many leads the stored runs have.
const RUNS_AT_ONCE: usize = 100;

/// A run's position among an upload's `issued_runs`, and a lead.
pub type RunLead = (usize, LeadTime);

impl BatchForecaster<'_> {
    /// Answers each of the upload's `runs` with all of its stored leads. It issues the leads that
    /// `is_wanted` picks and returns their answers. It also issues again those that were issued before,
    /// since their neighbours may have changed.
    pub async fn issue_stored_runs(
        &self,
        upload: &mut PendingUpload,
        runs: &[(StationId, Time)],
        oktas: Option<OktaRange>,
        is_wanted: impl Fn(usize, &Forecast) -> bool,
    ) -> anyhow::Result<Vec<(RunLead, Result<Prediction, Uncalibrated>)>> {
        let mut wanted = Vec::new();
        for first in (0..runs.len()).step_by(RUNS_AT_ONCE) {
            let leads =
                upload.leads(first..runs.len().min(first + RUNS_AT_ONCE), self.method).await?;
            let (mut cases, mut roles) = (Vec::new(), Vec::new());
            for StoredLead { run, forecast, was_issued } in leads {
                let key = is_wanted(run, &forecast).then_some((run, forecast.lead));
                roles.push((key, was_issued || key.is_some()));
                cases.push(Case::new(RowLocation::default(), runs[run].0.clone(), forecast));
            }
            let batch = Arc::new(Batch::new(cases));
            let answers = self.predictions(&batch, oktas).await?;
            let issued = |answers: &[Result<Prediction, Uncalibrated>]| {
                let issued = answers.iter().zip(&roles).filter(|(_, (_, is_issued))| *is_issued);
                Vec::from_iter(issued.filter_map(|(answer, _)| answer.as_ref().ok().cloned()))
            };
            let (method, predictions) = (self.method, &issued(&answers));
            match self.as_of {
                None => {
                    upload.issue(PredictionsToIssue { method, predictions, updates: None }).await?
                }
                Some(time) => {
                    let plain =
                        BatchForecaster { as_of: None, ..*self }.predictions(&batch, None).await?;
                    let updates = Some((time, &predictions[..]));
                    upload
                        .issue(PredictionsToIssue { method, predictions: &issued(&plain), updates })
                        .await?
                }
            }
            wanted.extend(
                roles.iter().zip(answers).filter_map(|((key, _), own)| Some(((*key)?, own))),
            );
        }
        Ok(wanted)
    }
}
