//! Which source answers for a station when none is named.

use std::sync::Arc;

use oktacast_formats::RowLocation;
use oktacast_science::{
    domain::{SourceId, StationId, Time},
    forecasting::Prediction,
    methods::Method,
};

use super::{
    Batch, BatchForecaster, Case, OutlookError, OutlookRequest, ServingCache, note_on_age,
};
use crate::store::{Source, StationEntry};

/// A source's latest run at a station, answered as of `now`.
pub struct LatestRun {
    pub source: Arc<Source>,
    pub entry: StationEntry,
    pub batch: Arc<Batch>,
    /// At least one, in lead order.
    pub predictions: Vec<Prediction>,
    now: Time,
}

impl LatestRun {
    /// That of the source which the request names, or else the best of all sources'.
    pub async fn best(
        serving: &ServingCache,
        id: &StationId,
        request: &OutlookRequest,
        now: Time,
    ) -> Result<Self, OutlookError> {
        let (snapshot, mut runs) = (serving.snapshot(), Vec::new());
        let is_wanted =
            |source: &&Arc<Source>| request.source.as_ref().is_none_or(|own| *own == source.id);
        for source in snapshot.sources.values().filter(is_wanted) {
            runs.extend(Self::of(serving, source, id, request.method, now).await?);
        }
        runs.into_iter().max_by_key(Self::rank).ok_or_else(|| {
            OutlookError::Missing(
                format!("there is no forecast for station `{id}`"),
                "check the source, send a run, or wait for its feed",
            )
        })
    }

    /// An earlier element counts more than all later ones.
    fn rank(&self) -> impl Ord + use<> {
        let (start, end) =
            (self.init_time(), self.predictions[self.predictions.len() - 1].valid_time);
        let is_fresh = note_on_age(start, self.now).is_none();
        let is_default = self.source.id == SourceId::default();
        let quality = (!self.is_raw(), is_fresh, self.is_calibrated());
        (
            start <= self.now,
            end >= self.now,
            quality,
            is_default,
            start,
            std::cmp::Reverse(self.source.key),
        )
    }

    async fn of(
        serving: &ServingCache,
        source: &Arc<Source>,
        id: &StationId,
        method: Option<Method>,
        now: Time,
    ) -> Result<Option<Self>, OutlookError> {
        let entry = match serving.stations(source, &[Some(id.clone())]).await {
            (_, Some(error)) => return Err(error.into()),
            (cached, None) => cached[0].entry.clone(),
        };
        let entry = entry.ok_or_else(|| {
            OutlookError::Missing(
                format!("there is no station `{id}`"),
                "ids are text, so leading zeros count",
            )
        })?;
        if entry.last_run.is_none() {
            return Ok(None);
        }
        let run = serving.store.forecasts.latest_run(source.key, entry.key, now).await?.into_iter();
        let batch = Arc::new(Batch::new(
            run.map(|own| Case::new(RowLocation::default(), id.clone(), own)).collect(),
        ));
        let method = method.unwrap_or(source.settings.default_method);
        let forecaster =
            BatchForecaster { serving, source, method, strict: false, as_of: Some(now) };
        let predictions =
            Vec::from_iter(forecaster.predictions(&batch, None).await?.into_iter().flatten());
        Ok((!predictions.is_empty()).then(|| Self {
            source: source.clone(),
            entry,
            batch,
            predictions,
            now,
        }))
    }

    pub fn init_time(&self) -> Time {
        self.predictions[0].init_time
    }

    /// The leads that are still to come, or else the last.
    pub fn coming(&self) -> &[Prediction] {
        let past = self.predictions.partition_point(|lead| lead.valid_time < self.now);
        &self.predictions[past.min(self.predictions.len() - 1)..]
    }

    pub fn is_calibrated(&self) -> bool {
        self.coming().iter().all(|lead| lead.calibrated)
    }

    pub fn is_raw(&self) -> bool {
        self.coming().iter().all(|lead| lead.method == Method::Raw)
    }
}
