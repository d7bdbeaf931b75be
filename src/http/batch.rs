//! A request's forecasts, read within the budget.

use std::sync::Arc;

use oktacast_engine::{
    compute,
    serving::{Batch, Case},
    store::Stations,
    upload::stations_for_reader,
};
use oktacast_formats::{
    Input, OverLimit, ReadError, ReadOptions, Reader, Reading, Record, Subject,
};

use super::{App, Problem, budget::Permit};

/// A body this small is read faster than it could be handed to another thread.
const INLINE_BYTES: u64 = 8 << 10;
/// A batch of the largest size may have this many members and predictors in each forecast.
const VALUES_PER_FORECAST: usize = 200;
/// Up to so many forecasts and values, a batch from a binary or packed body counts as small.
const SMALL_BATCH: (usize, usize) = (1000, 50_000);

/// The caller holds the permit for as long as it holds the batch and its answers.
pub async fn read(
    app: &Arc<App>,
    input: Input,
    options: ReadOptions,
) -> Result<(Arc<Batch>, Reading, Permit), Problem> {
    let (max_batch, size) = (app.settings.max_batch, input.text_size());
    if size.is_some_and(|size| size <= INLINE_BYTES) {
        let (batch, reading) = parse(&app.store().stations, input, &options, max_batch, || {})?;
        return Ok((batch, reading, None));
    }
    let _process = if size.is_none() { app.budget.reader_process().await } else { None };
    let mut permit = app.budget.batch(size.unwrap_or(0)).await;
    let (app, runtime) = (app.clone(), tokio::runtime::Handle::current());
    let _stop_reading = input.abandon_on_drop();
    let read = compute::on_own_thread(move || {
        // A packed body may hold any number of forecasts, or none after seconds of work. So it
        // takes its share of the memory only once it needs it.
        let (batch, reading) = parse(&app.store().stations, input, &options, max_batch, || {
            if size.is_none() {
                permit = runtime.block_on(app.budget.batch(u64::MAX));
            }
        })?;
        Ok::<_, ReadError>((batch, reading, permit))
    });
    Ok(read.await??)
}

fn parse(
    stations: &Stations,
    input: Input,
    options: &ReadOptions,
    max_batch: usize,
    when_large: impl FnOnce(),
) -> Result<(Arc<Batch>, Reading), ReadError> {
    if let Some(forecasts) = input.canonical_forecasts(options).filter(|all| all.len() <= max_batch)
    {
        let reading = Reading::of_json(forecasts.iter().map(|(.., forecast)| forecast));
        let cases = forecasts
            .into_iter()
            .map(|(location, station, forecast)| Case::new(location, station, forecast));
        return Ok((Arc::new(Batch::new(cases.collect())), reading));
    }
    let (mut cases, mut values, mut when_large) = (Vec::new(), 0, Some(when_large));
    let max_values = max_batch.max(10_000).saturating_mul(VALUES_PER_FORECAST);
    let reader = Reader {
        subject: Subject::Forecasts,
        options,
        stored_stations: &|| stations_for_reader(stations),
    };
    let reading = reader.read(vec![input], &mut |location, record| {
        let Record::Forecast(station, forecast, _) = record else { return Ok(()) };
        values += forecast.ensemble.member_slots().len() + forecast.predictors.iter().count();
        cases.push(Case::new(location, station, forecast));
        let is_large = cases.len() > SMALL_BATCH.0 || values > SMALL_BATCH.1;
        when_large.take_if(|_| is_large).into_iter().for_each(|call| call());
        let limits = [(cases.len(), max_batch, "forecasts"), (values, max_values, "values")];
        match limits.into_iter().find(|(count, limit, _)| count > limit) {
            Some((_, limit, what)) => {
                Err(ReadError::from(OverLimit(format!("the batch has more than {limit} {what}")))
                    .into())
            }
            None => Ok(()),
        }
    })?;
    Ok((Arc::new(Batch::new(cases)), reading))
}
