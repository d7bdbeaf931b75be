//! Reading the runs that a blend's forecasts are made from.

use chrono::{DurationRound, TimeDelta};
use oktacast_science::{
    blending::{BlendInput, BlendInputs, RUNS_READ},
    domain::{Forecast, Time, Window},
};

use crate::store::{Forecasts, InputSource, Result, SeriesKey, StationKey};

/// All that the blend's forecasts for the valid times in `window` read.
pub async fn history(
    forecasts: &Forecasts,
    inputs: &[InputSource],
    station: StationKey,
    window: Window,
) -> Result<BlendInputs> {
    let mut all = Vec::new();
    for InputSource { key, id, available_after } in inputs {
        let (series, mut own) = (SeriesKey { source: *key, station }, Vec::new());
        // Whole runs, the short ones too, since each counts among the few newest that are read.
        if let Some(start) = forecasts.first_run_reaching(series, window.start).await? {
            own = forecasts.summaries(series, Window { start, ..window }).await?;
        }
        all.push(BlendInput::new(id.clone(), *available_after, own));
    }
    Ok(BlendInputs(all))
}

/// For each station, all that the latest issue as of `now` reads.
pub async fn latest(
    forecasts: &Forecasts,
    inputs: &[InputSource],
    stations: &[StationKey],
    now: Time,
) -> Result<Vec<BlendInputs>> {
    let hour = now.duration_trunc(TimeDelta::hours(1)).unwrap_or(now);
    let wanted = stations.iter().flat_map(|&station| {
        inputs.iter().map(move |input| {
            (SeriesKey { source: input.key, station }, hour - input.available_after)
        })
    });
    let wanted = Vec::from_iter(wanted);
    let mut found = vec![Vec::new(); wanted.len()];
    let keep = |position: usize, forecast: Forecast| found[position].push(forecast.summary());
    forecasts.for_each_of_newest_runs(&wanted, RUNS_READ as i32, keep).await?;

    let mut found = found.into_iter();
    let at_station = |_| {
        let each = inputs.iter().zip(&mut found);
        BlendInputs(
            each.map(|(input, own)| BlendInput::new(input.id.clone(), input.available_after, own))
                .collect(),
        )
    };
    Ok(stations.iter().map(at_station).collect())
}
