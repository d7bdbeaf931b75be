use std::{collections::HashMap, sync::Arc};

use axum::{
    extract::State,
    http::{HeaderValue, header},
    response::{IntoResponse, Response},
};
use chrono::Utc;
use oktacast_engine::{
    api::{self, Credit, Levels, Observer, UploadSummary, convert_all, schema},
    blends, compute, providers,
    serving::{AsOf, Batch, BatchForecaster, Case},
    store::{FeedFilter, PredictionsToIssue, Source},
    upload::{PendingUpload, Upload},
};
use oktacast_formats::{Fault, MAX_LISTED_FAULTS, ReadOptions, Reading, Record, Refusal};
use oktacast_science::{
    domain::{Forecast, SourceId, StationId, Time},
    forecasting::{Note, OktaRange, Prediction, Uncalibrated},
    methods::Method,
};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Router;
use crate::http::{
    App, AppState, Problem, batch,
    body::{JSON, Rows, SpooledBody},
    budget::is_small,
    etags::NotModified,
    extract::{Id, MergeParam, Query, SourceParam},
    files::{AnswerFile, FormatParam},
};

const INLINE_PREDICTIONS: usize = 64;
/// Enough for the JSON of most.
const PREDICTION_BYTES: usize = 1000;

pub fn router() -> Router {
    Router::new()
        .routes(routes!(predict))
        .routes(routes!(issue_forecasts))
        .routes(routes!(latest_forecast))
}

#[derive(Clone, Copy, Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct PredictionParams {
    /// The source's default method if not given.
    #[param(value_type = Option<schema::Method>)]
    method: Option<Method>,
    /// Refuse, in place of falling back to another method or giving an answer that is not calibrated.
    #[serde(default)]
    strict: bool,
    /// The oktas to give the probability of.
    #[param(value_type = Option<schema::OktaRange>)]
    pub oktas: Option<OktaRange>,
    /// Use the observations up to this time, or `now`. If not given, those up to the run's start.
    pub as_of: Option<AsOf>,
}

impl PredictionParams {
    /// The time by which a station's latest run has begun.
    pub fn now(&self) -> Time {
        self.as_of.map_or_else(Utc::now, |AsOf(time)| time)
    }

    fn forecaster<'a>(&self, app: &'a App, source: &'a Source) -> BatchForecaster<'a> {
        BatchForecaster {
            serving: &app.serving,
            source,
            method: self.method.unwrap_or(source.settings.default_method),
            strict: self.strict,
            as_of: self.as_of.map(|AsOf(time)| time),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct LevelsParam {
    /// At a station that is calibrated on sunlight, the levels of its quantiles; `0.1,0.5,0.9` if not given.
    #[serde(default)]
    #[param(value_type = Option<String>, pattern = r"^0\.[0-9]{0,3}[1-9](,0\.[0-9]{0,3}[1-9]){0,198}$")]
    pub levels: Levels,
}

impl LevelsParam {
    fn convert(&self, predictions: Vec<Prediction>) -> Vec<api::Prediction> {
        predictions.into_iter().map(|own| api::Prediction::new(own, &self.levels)).collect()
    }
}

#[derive(Default, Serialize, ToSchema)]
struct Predictions {
    /// In the order of the request.
    predictions: Vec<api::Prediction>,
    warnings: Vec<String>,
    /// Bad rows left out under `skip_bad_rows`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    skipped_rows: Vec<Fault>,
    /// What /v1/forecasts stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    stored: Option<Box<UploadSummary>>,
    /// On a blend's latest forecast: the runs that it is made from.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    runs: Vec<api::UsedRun>,
    /// On the latest forecast of a followed place: the station that it is calibrated on.
    #[serde(skip_serializing_if = "Option::is_none")]
    observer: Option<Observer>,
    /// There also: whose data it is made from, and their terms.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    credits: Vec<Credit>,
}

pub type Params = (Query<SourceParam>, Query<PredictionParams>, Query<ReadOptions>);

/// Calibrate forecasts
///
/// Stores nothing. Send all leads of a run together: `pooled` and `auto` read the neighbouring ones.
#[utoipa::path(post, path = "/v1/predict", tag = "forecasts", params(SourceParam, PredictionParams, LevelsParam, FormatParam, ReadOptions),
    responses((status = OK, description = "A prediction for each forecast", body = Predictions)))]
async fn predict(
    State(app): AppState,
    params: Params,
    Query(levels): Query<LevelsParam>,
    Query(format): Query<FormatParam>,
    Rows(input): Rows,
) -> Result<Response, Problem> {
    let (Query(SourceParam { source }), Query(asked), Query(options)) = params;
    refuse_blend(&app, &source)?;
    let (batch, mut reading, _permit) = batch::read(&app, input, options).await?;
    let file =
        AnswerFile::plan(&app, &source, (&batch, false), (format, asked.oktas, &levels.levels))
            .await?;
    let (_, predictions) = calibrate(&app, &source, &asked, &batch, &mut reading).await?;
    if let Some(file) = file {
        return file.respond(predictions, &reading.warnings).await;
    }
    respond(Predictions {
        predictions: levels.convert(predictions),
        warnings: reading.warnings,
        skipped_rows: reading.skipped_rows,
        ..Predictions::default()
    })
    .await
}

/// Calibrate forecasts and store them
///
/// Like /v1/predict, and stores the forecasts and what was issued, for the live record. With `as_of`, the
/// answer is recorded as an update, beside what was first issued. With `merge`, it answers from the whole
/// stored run, and issues the run's earlier parts again.
#[utoipa::path(post, path = "/v1/forecasts", tag = "forecasts", params(SourceParam, PredictionParams, LevelsParam, FormatParam, MergeParam, ReadOptions),
    responses((status = OK, description = "A prediction for each forecast", body = Predictions)))]
async fn issue_forecasts(
    State(app): AppState,
    params: Params,
    Query(levels): Query<LevelsParam>,
    Query(format): Query<FormatParam>,
    Query(MergeParam { merge }): Query<MergeParam>,
    Rows(input): Rows,
) -> Result<Response, Problem> {
    let (Query(SourceParam { source }), Query(asked), Query(options)) = params;
    refuse_blend(&app, &source)?;
    let options = ReadOptions { merge, ..options };
    let is_small = is_small(input.text_size());
    let (batch, mut reading, _permit) = batch::read(&app, input, options.clone()).await?;
    let file =
        AnswerFile::plan(&app, &source, (&batch, merge), (format, asked.oktas, &levels.levels))
            .await?;
    // What is issued rests on all that was stored before, through whichever API process.
    app.serving.sync().await;
    let stored_source = source_or_blank(&app, &source, &mut reading);
    let forecaster = asked.forecaster(&app, &stored_source);
    let runs = batch.run_keys();
    let upload = |lock_timeout| {
        let (batch, reading) = (batch.clone(), reading.clone());
        let upload = Upload { issued_runs: &runs, lock_timeout, ..Upload::new(&source, &options) };
        upload.begin(&app.store().uploads, move |sink| {
            for Case { location, station, forecast, .. } in &batch.cases {
                sink(*location, Record::Forecast(station.clone(), forecast.clone(), None))?;
            }
            Ok(reading)
        })
    };
    let (predictions, stored) = if merge {
        // What the parts are added to is settled only once the upload holds its locks.
        let (mut pending, _upload_permit) = app.budget.upload(is_small, upload).await?;
        let predictions =
            issue_merged(&forecaster, &mut pending, (&batch, &runs), asked.oktas).await?;
        (predictions, pending.commit().await?)
    } else {
        let (method, predictions) =
            (forecaster.method, answer(&forecaster, &batch, asked.oktas).await?);
        // Not the update less its last step: a time before the run's start also hides observations.
        let first_issue = match forecaster.as_of {
            Some(_) => {
                Some(answer(&BatchForecaster { as_of: None, ..forecaster }, &batch, None).await?)
            }
            None => None,
        };
        let updates = forecaster.as_of.map(|time| (time, &predictions[..]));
        let (mut pending, _upload_permit) = app.budget.upload(is_small, upload).await?;
        let first_issue = first_issue.as_ref().unwrap_or(&predictions);
        pending.issue(PredictionsToIssue { method, predictions: first_issue, updates }).await?;
        (predictions, pending.commit().await?)
    };
    app.metrics.count_predictions(forecaster.method, &predictions);
    app.serving.sync().await;
    if let Some(file) = file {
        return file.respond(predictions, &stored.reading.warnings).await;
    }
    let (warnings, skipped_rows) =
        (stored.reading.warnings.clone(), stored.reading.skipped_rows.clone());
    respond(Predictions {
        predictions: levels.convert(predictions),
        warnings,
        skipped_rows,
        stored: Some(Box::new(stored)),
        ..Predictions::default()
    })
    .await
}

/// A prediction for each forecast that `parts` were added to, in the order of their first rows.
async fn issue_merged(
    forecaster: &BatchForecaster<'_>,
    upload: &mut PendingUpload,
    (parts, runs): (&Batch, &[(StationId, Time)]),
    oktas: Option<OktaRange>,
) -> Result<Vec<Prediction>, Problem> {
    let mut first_rows = HashMap::new();
    for (position, Case { station, forecast, .. }) in parts.cases.iter().enumerate() {
        let run = runs.partition_point(|(id, start)| (id, *start) < (station, forecast.init_time));
        first_rows.entry((run, forecast.lead)).or_insert(position);
    }
    let is_sent = |run, forecast: &Forecast| first_rows.contains_key(&(run, forecast.lead));
    let mut answers = forecaster.issue_stored_runs(upload, runs, oktas, is_sent).await?;
    answers.sort_unstable_by_key(|(key, _)| first_rows[key]);
    all_or_refusal(answers.into_iter().map(|(key, own)| (&parts.cases[first_rows[&key]], own)))
}

/// A station's latest run, calibrated
///
/// All leads of the newest run that has begun, each with the raw ensemble's probabilities beside it.
#[utoipa::path(get, path = "/v1/stations/{id}/forecast", tag = "forecasts",
    params(("id" = schema::StationId, Path), SourceParam, PredictionParams, LevelsParam, FormatParam),
    responses((status = OK, description = "A prediction for each lead", body = Predictions), NotModified))]
async fn latest_forecast(
    State(app): AppState,
    Id(id): Id<StationId>,
    Query(SourceParam { source }): Query<SourceParam>,
    Query(asked): Query<PredictionParams>,
    Query(LevelsParam { levels }): Query<LevelsParam>,
    Query(format): Query<FormatParam>,
) -> Result<Response, Problem> {
    let now = asked.now();
    let batch = latest_run(&app, &source, &id, now).await?;
    let (_, mut predictions) =
        calibrate(&app, &source, &asked, &batch, &mut Reading::default()).await?;
    batch.add_notes_on_age(&mut predictions, now);
    if let Some(file) =
        AnswerFile::plan(&app, &source, (&batch, false), (format, asked.oktas, &levels)).await?
    {
        return file.respond(predictions, &[]).await;
    }
    let runs = batch.runs_used(&id, &predictions);
    let with_raw = |(prediction, case): (Prediction, &Case)| api::Prediction {
        raw_pmf: Some(case.summary.raw_pmf()),
        ..api::Prediction::new(prediction, &levels)
    };
    let predictions = predictions.into_iter().zip(&batch.cases).map(with_raw).collect();
    let observer = match app.serving.snapshot().sources.get(&source) {
        Some(source) => app.serving.observer(source, &id).await,
        None => None,
    };
    let credited = Vec::from_iter(runs.iter().map(|run| &run.source).chain([&source]));
    let credits = observer
        .as_ref()
        .map(|observer| providers::Credit::all(&credited, &observer.provider))
        .unwrap_or_default();
    let (observer, credits) = (observer.map(Observer::from), convert_all(credits));
    respond(Predictions {
        predictions,
        runs: convert_all(runs),
        observer,
        credits,
        ..Predictions::default()
    })
    .await
}

pub async fn latest_run(
    app: &App,
    source: &SourceId,
    id: &StationId,
    now: Time,
) -> Result<Arc<Batch>, Problem> {
    app.serving.refresh().await;
    // Only for what the caches lack is the database asked, which also words the error.
    let source = match app.serving.snapshot().sources.get(source) {
        Some(source) => source.clone(),
        None => Arc::new(app.source(source).await?),
    };
    let entry = match app.serving.entry(&source, id).await {
        Some(entry) => entry,
        None => super::stations::find(app, source.key, id).await?,
    };
    let batch = Batch::latest(&app.store().forecasts, &source, &[(entry.key, id)], now).await?;
    if batch.cases.is_empty() {
        let feeds = app
            .store()
            .feeds
            .matching(FeedFilter { station: Some(entry.key), ..FeedFilter::default() })
            .await?;
        let hint = match feeds.iter().find(|feed| feed.source.key == source.key).or(feeds.first()) {
            _ if source.is_blend() => {
                "it has one once a run of one of its inputs is available".into()
            }
            None => "send one to /v1/forecasts".into(),
            Some(feed) if feed.source.key == source.key => {
                format!("wait for a worker to fetch one; see /v1/feeds/{}", feed.id)
            }
            Some(feed) => format!("give `source={}`, which it is followed with", feed.source.id),
        };
        return Err(Problem::not_found(
            format!("source `{}` has no forecast for station `{id}`", source.id),
            hint,
        ));
    }
    Ok(Arc::new(batch))
}

/// A blend answers only from the stored runs of its inputs.
pub fn refuse_blend(app: &App, id: &SourceId) -> Result<(), Problem> {
    let is_blend = app.serving.snapshot().sources.get(id).is_some_and(|source| source.is_blend());
    if is_blend { Err(blends::takes_no_forecasts(id).into()) } else { Ok(()) }
}

/// The method asked for, and a prediction for each case. They count as served.
pub async fn calibrate(
    app: &App,
    id: &SourceId,
    asked: &PredictionParams,
    batch: &Arc<Batch>,
    reading: &mut Reading,
) -> Result<(Method, Vec<Prediction>), Problem> {
    let source = source_or_blank(app, id, reading);
    let forecaster = asked.forecaster(app, &source);
    let predictions = answer(&forecaster, batch, asked.oktas).await?;
    app.metrics.count_predictions(forecaster.method, &predictions);
    Ok((forecaster.method, predictions))
}

fn source_or_blank(app: &App, id: &SourceId, reading: &mut Reading) -> Arc<Source> {
    app.serving.snapshot().sources.get(id).cloned().unwrap_or_else(|| {
        let hint = id.hint(app.serving.snapshot().sources.keys());
        reading.warn(format!("source `{id}` had no data, and so no models{hint}"));
        Arc::new(Source::unstored(id.clone()))
    })
}

async fn answer(
    forecaster: &BatchForecaster<'_>,
    batch: &Arc<Batch>,
    oktas: Option<OktaRange>,
) -> Result<Vec<Prediction>, Problem> {
    all_or_refusal(batch.cases.iter().zip(forecaster.predictions(batch, oktas).await?))
}

/// Only strict mode leaves a case without an answer.
fn all_or_refusal<'a>(
    answers: impl ExactSizeIterator<Item = (&'a Case, Result<Prediction, Uncalibrated>)>,
) -> Result<Vec<Prediction>, Problem> {
    let (mut predictions, mut faults) = (Vec::with_capacity(answers.len()), Vec::new());
    for (case, answer) in answers {
        match answer {
            Ok(prediction) => predictions.push(prediction),
            Err(Uncalibrated(reasons)) if faults.len() < MAX_LISTED_FAULTS => {
                let cause = Vec::from_iter(reasons.iter().map(Note::to_string)).join("; ");
                let fault = if reasons.iter().any(Note::voids_calibration) {
                    Fault::new(cause, "leave out `strict=true` to get the answer all the same")
                        .in_field("strict")
                } else {
                    Fault::new(cause, "train the method, or leave out `strict=true`")
                        .in_field("method")
                };
                faults.push(*fault.in_row(case.location.row));
            }
            Err(_) => break,
        }
    }
    if faults.is_empty() { Ok(predictions) } else { Err(Refusal(faults).into()) }
}

async fn respond(answer: Predictions) -> Result<Response, Problem> {
    if answer.predictions.len() <= INLINE_PREDICTIONS {
        // Sized in advance, which `axum::Json` cannot be.
        let mut json = Vec::with_capacity(PREDICTION_BYTES * answer.predictions.len());
        serde_json::to_writer(&mut json, &answer).map_err(anyhow::Error::from)?;
        return Ok(([(header::CONTENT_TYPE, HeaderValue::from_static(JSON))], json).into_response());
    }
    let write = move || {
        let mut json = SpooledBody::new();
        json.value(&answer).and_then(|()| json.finish(JSON))
    };
    Ok(compute::on_own_thread(write).await??)
}
