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
            own = forecasts.summaries(series, Window { start, ..window }, start).await?;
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
    let mut all = vec![BlendInputs(Vec::new()); stations.len()];
    for InputSource { key, id, available_after } in inputs {
        let mut by_station = vec![Vec::new(); stations.len()];
        let keep =
            |position: usize, forecast: Forecast| by_station[position].push(forecast.summary());
        forecasts
            .for_each_of_newest_runs(
                *key,
                stations,
                hour - *available_after,
                RUNS_READ as i32,
                keep,
            )
            .await?;
        for (blend, own) in all.iter_mut().zip(by_station) {
            blend.0.push(BlendInput::new(id.clone(), *available_after, own));
        }
    }
    Ok(all)
}
