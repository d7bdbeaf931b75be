//! Which source answers for a station when none is named.

use std::sync::Arc;

use chrono::TimeDelta;
use oktacast_formats::RowLocation;
use oktacast_science::{
    blending::RUNS_READ,
    domain::{Ensemble, SourceId, StationId, Time},
    forecasting::{Note, Prediction},
    methods::Method,
};

use super::{Batch, BatchForecaster, Case, OutlookError, OutlookRequest, ServingCache};
use crate::{
    blends::BEST,
    store::{self, Forecasts, SeriesKey, Source, SourceKey, StationEntry},
};

/// A source's latest run at a station, answered as of `now`.
pub struct LatestRun {
    pub source: Arc<Source>,
    pub entry: StationEntry,
    pub batch: Arc<Batch>,
    /// At least one, in time order.
    pub predictions: Vec<Prediction>,
    /// The members of each prediction.
    pub ensembles: Vec<Ensemble>,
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
        let (best, others): (Vec<_>, Vec<_>) = snapshot
            .sources
            .values()
            .filter(is_wanted)
            .partition(|source| source.is_blend() && source.id.as_str() == BEST);
        for source in best {
            match Self::of(serving, source, id, request.method, now).await? {
                Some(run) if run.is_calibrated() && run.is_fresh() && run.reaches_now() => {
                    return Ok(run);
                }
                run => runs.extend(run),
            }
        }
        for source in others {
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
        let (start, is_default) = (self.newest_run(), self.source.id == SourceId::default());
        let quality = (!self.is_raw(), self.is_fresh(), self.is_calibrated());
        let ties = (is_default, start, !self.source.is_blend(), std::cmp::Reverse(self.source.key));
        (start <= self.now, self.reaches_now(), quality, ties)
    }

    fn reaches_now(&self) -> bool {
        self.predictions.last().is_some_and(|lead| lead.valid_time >= self.now)
    }

    fn is_fresh(&self) -> bool {
        self.note_on_age().is_none()
    }

    pub fn note_on_age(&self) -> Option<Note> {
        self.batch.note_on_age(&self.entry.station.id, &self.predictions, self.now)
    }

    pub fn newest_run(&self) -> Time {
        self.batch.newest_run(&self.entry.station.id, &self.predictions).unwrap_or(self.init_time())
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
        let forecasts = &serving.store.forecasts;
        let mut batch = Batch::latest(forecasts, source, &[(entry.key, id)], now).await?;
        let end = batch.cases.last().map(|case| case.summary.valid_time);
        if !source.is_blend() && end < entry.span.map(|(_, last)| last) {
            batch = with_longer_runs(batch, forecasts, source.key, &entry).await?;
        }
        let batch = Arc::new(batch);
        let method = method.unwrap_or(source.settings.default_method);
        let forecaster =
            BatchForecaster { serving, source, method, strict: false, as_of: Some(now) };
        let answers = forecaster.predictions(&batch, None).await?;
        // Each run is answered whole, and adds only the leads beyond those of the newer runs.
        let (mut predictions, mut ensembles) = (Vec::<Prediction>::new(), Vec::new());
        for (answer, case) in answers.into_iter().zip(&batch.cases) {
            let is_later = |own: &Prediction| {
                predictions.last().is_none_or(|last| own.valid_time > last.valid_time)
            };
            if let Some(prediction) = answer.ok().filter(is_later) {
                predictions.push(prediction);
                ensembles.push(case.forecast.ensemble.clone());
            }
        }
        // An input that the model has not learnt must not spoil a calibrated outlook by reaching further.
        let has_unused_input = |lead: &Prediction| {
            lead.notes.iter().any(|note| matches!(note, Note::BlendInputUnused(_)))
        };
        if let Some(last) = predictions.iter().rposition(|lead| lead.calibrated)
            && predictions.iter().any(has_unused_input)
        {
            predictions.truncate(last + 1);
            ensembles.truncate(last + 1);
        }
        Ok((!predictions.is_empty()).then(|| Self {
            source: source.clone(),
            entry,
            batch,
            predictions,
            ensembles,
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

/// A batch of the newest run, followed by the runs before it that reach further, the newer first.
async fn with_longer_runs(
    newest: Batch,
    forecasts: &Forecasts,
    source: SourceKey,
    entry: &StationEntry,
) -> store::Result<Batch> {
    let Some(last) = newest.cases.last().map(|case| &case.summary) else { return Ok(newest) };
    let (until, mut reached) = (last.init_time - TimeDelta::seconds(1), last.valid_time);
    let (mut cases, mut earlier) = (newest.cases, Vec::new());
    let keep = |_, forecast| earlier.push(forecast);
    forecasts
        .for_each_of_newest_runs(
            &[(SeriesKey { source, station: entry.key }, until)],
            RUNS_READ as i32 - 1,
            keep,
        )
        .await?;
    for run in earlier.chunk_by(|a, b| a.init_time == b.init_time).rev() {
        let end = run[run.len() - 1].valid_time();
        if end > reached {
            let case =
                |forecast| Case::new(RowLocation::default(), entry.station.id.clone(), forecast);
            cases.extend(run.iter().cloned().map(case));
            reached = end;
        }
    }
    Ok(Batch::new(cases))
}
