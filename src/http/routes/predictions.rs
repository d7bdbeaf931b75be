use std::{collections::HashMap, sync::Arc};

use axum::{
    Json,
    extract::State,
    response::{IntoResponse, Response},
};
use chrono::{TimeDelta, Utc};
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};
use utoipa_axum::routes;

use super::Router;
use crate::{
    compute,
    domain::{Forecast, SourceId, StationId, Time},
    forecasting::{OktaRange, Prediction, Uncalibrated},
    formats::{
        Fault, Input, MAX_LISTED_FAULTS, OverLimit, Place, ReadError, ReadOptions, Reader, Reading,
        Record, Refusal, Subject,
    },
    http::{
        App, AppState, Problem,
        body::Rows,
        extract::{Id, MergeParam, Query, SourceParam},
    },
    methods::Method,
    serving::{Batch, Case, Predictor},
    store::{Issuing, Source, Upload, UploadSummary, nothing_to_merge_into},
};

/// A plain JSON or CSV body this small is read faster than it could be handed to another thread.
const INLINE_BYTES: u64 = 8 << 10;
const OLD_RUN: TimeDelta = TimeDelta::days(2);
const INLINE_PREDICTIONS: usize = 64;

pub fn router() -> Router {
    Router::new()
        .routes(routes!(predict))
        .routes(routes!(issue_forecasts))
        .routes(routes!(latest_forecast))
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Asking {
    /// The source's default method if not given.
    method: Option<Method>,
    /// Refuse, in place of stepping down to another method.
    #[serde(default)]
    strict: bool,
    /// The oktas to give the probability of.
    pub oktas: Option<OktaRange>,
}

#[derive(Serialize, ToSchema)]
struct Predictions {
    /// In the order of the request.
    predictions: Vec<Prediction>,
    warnings: Vec<String>,
    /// Bad rows left out under `skip_bad_rows`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    skipped_rows: Vec<Fault>,
    /// What /v1/forecasts stored.
    #[serde(skip_serializing_if = "Option::is_none")]
    stored: Option<Box<UploadSummary>>,
}

pub type Params = (Query<SourceParam>, Query<Asking>, Query<ReadOptions>);

/// Calibrate forecasts
///
/// Stores nothing. Send all leads of a run together: `pooled` and `auto` read the neighbouring ones.
#[utoipa::path(post, path = "/v1/predict", tag = "forecasts", params(SourceParam, Asking, ReadOptions),
    responses((status = OK, description = "A prediction for each forecast", body = Predictions)))]
async fn predict(
    State(app): AppState,
    params: Params,
    Rows(input): Rows,
) -> Result<Response, Problem> {
    let (Query(SourceParam { source }), Query(asking), Query(options)) = params;
    let (batch, mut reading, _turn) = read_batch(&app, input, options).await?;
    let (_, predictions) = calibrate(&app, &source, &asking, &batch, &mut reading).await?;
    respond(Predictions {
        predictions,
        warnings: reading.warnings,
        skipped_rows: reading.skipped_rows,
        stored: None,
    })
    .await
}

/// Calibrate forecasts and store them
///
/// Like /v1/predict, and stores the forecasts and what was issued, for the live record.
#[utoipa::path(post, path = "/v1/forecasts", tag = "forecasts", params(SourceParam, Asking, MergeParam, ReadOptions),
    responses((status = OK, description = "A prediction for each forecast", body = Predictions)))]
async fn issue_forecasts(
    State(app): AppState,
    params: Params,
    Query(MergeParam { merge }): Query<MergeParam>,
    Rows(input): Rows,
) -> Result<Response, Problem> {
    let (Query(SourceParam { source }), Query(asking), Query(options)) = params;
    let options = ReadOptions { merge, ..options };
    let (batch, mut reading, turn) = read_batch(&app, input, options.clone()).await?;
    let _turn = if turn.is_some() { turn } else { app.heavy.acquire().await.ok() };
    // What is issued rests on all that was stored before, through whichever API process.
    app.serving.sync().await;
    let whole =
        if merge { joined_with_stored(&app, &source, &batch).await? } else { batch.clone() };
    let (method, predictions) = calibrate(&app, &source, &asking, &whole, &mut reading).await?;

    let upload = Upload {
        source: &source,
        options: &options,
        dry_run: false,
        issuing: Some(Issuing { method, predictions: &predictions }),
    };
    let stored = app.store().upload(upload, move |sink| {
        for Case { place, station, forecast, .. } in &batch.cases {
            sink(*place, Record::Forecast(station.clone(), forecast.clone(), None))?;
        }
        Ok(reading)
    });
    let stored = Box::new(stored.await?);
    app.serving.sync().await;
    let (warnings, skipped_rows) =
        (stored.reading.warnings.clone(), stored.reading.skipped_rows.clone());
    respond(Predictions { predictions, warnings, skipped_rows, stored: Some(stored) }).await
}

/// Each of the `parts` as the forecast that it will be a part of.
async fn joined_with_stored(
    app: &App,
    source: &SourceId,
    parts: &Batch,
) -> Result<Arc<Batch>, Problem> {
    let mut positions = HashMap::new();
    let mut sent: Vec<(Place, &StationId, Forecast)> = Vec::new();
    for Case { place, station, forecast, .. } in &parts.cases {
        let position =
            *positions.entry((station, forecast.init_time, forecast.lead)).or_insert(sent.len());
        match sent.get_mut(position) {
            Some((.., earlier)) => *earlier = earlier.with(forecast),
            None => sent.push((*place, station, forecast.clone())),
        }
    }
    let keys: Vec<_> =
        sent.iter().map(|(_, station, part)| (*station, part.init_time, part.lead)).collect();
    for (position, stored) in app.store().stored_forecasts(source, &keys).await? {
        sent[position].2 = stored.with(&sent[position].2);
    }
    let cases = sent.into_iter().map(|(place, station, forecast)| {
        let case = forecast.has_cloud().then(|| Case::new(place, station.clone(), forecast));
        case.ok_or_else(|| nothing_to_merge_into().in_row(place.row))
    });
    Ok(Arc::new(Batch::new(cases.collect::<Result<_, _>>()?)))
}

/// A station's latest run, calibrated
///
/// All leads of the newest run that has begun, each with the raw ensemble's probabilities beside it.
#[utoipa::path(get, path = "/v1/stations/{id}/forecast", tag = "forecasts",
    params(("id" = StationId, Path), SourceParam, Asking),
    responses((status = OK, description = "A prediction for each lead", body = Predictions)))]
async fn latest_forecast(
    State(app): AppState,
    Id(id): Id<StationId>,
    Query(SourceParam { source }): Query<SourceParam>,
    Query(asking): Query<Asking>,
) -> Result<Response, Problem> {
    let batch = latest_run(&app, &source, &id).await?;
    let (_, mut predictions) =
        calibrate(&app, &source, &asking, &batch, &mut Reading::default()).await?;
    for (prediction, case) in predictions.iter_mut().zip(&batch.cases) {
        prediction.raw_pmf = Some(case.summary.raw_pmf());
        prediction.notes.extend(note_on_age(prediction.init_time));
    }
    respond(Predictions {
        predictions,
        warnings: Vec::new(),
        skipped_rows: Vec::new(),
        stored: None,
    })
    .await
}

/// For a station's latest run, if that is not a current one.
pub fn note_on_age(init_time: Time) -> Option<String> {
    match Utc::now() - init_time {
        age if age >= OLD_RUN => {
            Some(format!("the station's newest run is {} days old", age.num_days()))
        }
        age if age < TimeDelta::zero() => {
            Some("this run has not begun, and the station has no other".into())
        }
        _ => None,
    }
}

pub async fn latest_run(
    app: &App,
    source: &SourceId,
    id: &StationId,
) -> Result<Arc<Batch>, Problem> {
    let source = app.source(source).await?;
    let entry = super::stations::find(app, source.key, id).await?;
    let missing = || {
        Problem::not_found(
            format!("source `{}` has no forecast for station `{id}`", source.id),
            "send one to /v1/forecasts",
        )
    };
    let run = app.store().latest_run(source.key, entry.key, Utc::now()).await?;
    if run.is_empty() {
        return Err(missing());
    }
    let cases = (1..)
        .zip(run)
        .map(|(row, forecast)| Case::new(Place { file: 0, row }, id.clone(), forecast));
    Ok(Arc::new(Batch::new(cases.collect())))
}

/// Reads a body of forecasts. A large one first waits for its turn, which the caller then holds.
pub async fn read_batch(
    app: &App,
    input: Input,
    options: ReadOptions,
) -> Result<(Arc<Batch>, Reading, Option<tokio::sync::SemaphorePermit<'_>>), Problem> {
    let (store, max_batch) = (app.store().clone(), app.settings.max_batch);
    let is_light = input.size() <= INLINE_BYTES && input.is_plain_text();
    let read = move || {
        if let Some(forecasts) =
            input.canonical_forecasts(&options).filter(|all| all.len() <= max_batch)
        {
            let reading = Reading::of_json(forecasts.iter().map(|(.., forecast)| forecast));
            let cases = forecasts
                .into_iter()
                .map(|(place, station, forecast)| Case::new(place, station, forecast));
            return Ok((Arc::new(Batch::new(cases.collect())), reading));
        }
        let mut cases = Vec::new();
        let reader = Reader {
            subject: Subject::Forecasts,
            options: &options,
            stored_stations: &|| store.stations_blocking(),
        };
        let reading = reader.read(vec![input], &mut |place, record| match record {
            _ if cases.len() == max_batch => Err(ReadError::from(OverLimit(format!(
                "the batch has more than {max_batch} forecasts"
            )))
            .into()),
            Record::Forecast(station, forecast, _) => {
                cases.push(Case::new(place, station, forecast));
                Ok(())
            }
            _ => Ok(()),
        })?;
        Ok::<_, ReadError>((Arc::new(Batch::new(cases)), reading))
    };
    let turn = if is_light { None } else { app.heavy.acquire().await.ok() };
    let (batch, reading) = if is_light { read() } else { compute::on_own_thread(read).await? }?;
    Ok((batch, reading, turn))
}

/// The method asked for, and a prediction for each case.
pub async fn calibrate(
    app: &App,
    id: &SourceId,
    asking: &Asking,
    batch: &Arc<Batch>,
    reading: &mut Reading,
) -> Result<(Method, Vec<Prediction>), Problem> {
    let source = app.serving.snapshot().sources.get(id).cloned().unwrap_or_else(|| {
        let hint = id.hint(app.serving.snapshot().sources.keys());
        reading.warn(format!("source `{id}` had no data, and so no models{hint}"));
        Arc::new(Source::unstored(id.clone()))
    });
    let method = asking.method.unwrap_or(source.settings.default_method);
    let answers =
        Predictor { serving: &app.serving, source: &source, method, strict: asking.strict }
            .answer(batch)
            .await?;

    let (mut predictions, mut faults) = (Vec::with_capacity(answers.len()), Vec::new());
    for (case, answer) in batch.cases.iter().zip(answers) {
        match answer {
            Ok(answer) => predictions.push(Prediction::new(
                case.station.clone(),
                &case.summary,
                answer,
                asking.oktas,
            )),
            Err(Uncalibrated(reasons)) if faults.len() < MAX_LISTED_FAULTS => {
                let fault =
                    Fault::new(reasons.join("; "), "train the method, or leave out `strict=true`");
                faults.push(*fault.in_row(case.place.row).in_field("method"));
            }
            Err(_) => break,
        }
    }
    if !faults.is_empty() {
        return Err(Refusal(faults).into());
    }
    app.metrics.count_predictions(method, &predictions);
    Ok((method, predictions))
}

async fn respond(answer: Predictions) -> Result<Response, Problem> {
    let is_light = answer.predictions.len() <= INLINE_PREDICTIONS;
    let write = move || Json(answer).into_response();
    Ok(if is_light { write() } else { compute::on_request_pool(write).await? })
}
