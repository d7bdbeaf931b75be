//! A request's forecasts, read within the budget.

use std::sync::Arc;

use super::{App, Problem, budget::Turn};
use crate::{
    compute,
    formats::{Input, OverLimit, ReadError, ReadOptions, Reader, Reading, Record, Subject},
    serving::{Batch, Case},
    store::Store,
};

/// A body this small is read faster than it could be handed to another thread.
const INLINE_BYTES: u64 = 8 << 10;
/// A batch of the largest size may have this many members and predictors in each forecast.
const VALUES_PER_FORECAST: usize = 200;

/// The caller holds the turn for as long as it holds the batch and its answers.
pub async fn read(
    app: &App,
    input: Input,
    options: ReadOptions,
) -> Result<(Arc<Batch>, Reading, Turn), Problem> {
    let max_batch = app.settings.max_batch;
    if input.text_size().is_some_and(|size| size <= INLINE_BYTES) {
        let (batch, reading) = parse(app.store(), input, &options, max_batch)?;
        return Ok((batch, reading, None));
    }
    let (turn, store) = (app.budget.batch(&input).await, app.store().clone());
    let _stop_reading = input.abandon_on_drop();
    let (batch, reading) =
        compute::on_own_thread(move || parse(&store, input, &options, max_batch)).await??;
    Ok((batch, reading, turn))
}

fn parse(
    store: &Store,
    input: Input,
    options: &ReadOptions,
    max_batch: usize,
) -> Result<(Arc<Batch>, Reading), ReadError> {
    if let Some(forecasts) = input.canonical_forecasts(options).filter(|all| all.len() <= max_batch)
    {
        let reading = Reading::of_json(forecasts.iter().map(|(.., forecast)| forecast));
        let cases = forecasts
            .into_iter()
            .map(|(place, station, forecast)| Case::new(place, station, forecast));
        return Ok((Arc::new(Batch::new(cases.collect())), reading));
    }
    let (mut cases, mut values) = (Vec::new(), 0);
    let max_values = max_batch.max(10_000).saturating_mul(VALUES_PER_FORECAST);
    let reader = Reader {
        subject: Subject::Forecasts,
        options,
        stored_stations: &|| store.stations_blocking(),
    };
    let reading = reader.read(vec![input], &mut |place, record| {
        let Record::Forecast(station, forecast, _) = record else { return Ok(()) };
        values += forecast.ensemble.member_slots().len() + forecast.predictors.iter().count();
        cases.push(Case::new(place, station, forecast));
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
