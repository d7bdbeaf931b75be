//! What is stored as it was sent, and looks like a mistake.

use oktacast_formats::Reading;
use oktacast_science::domain::{Time, rfc3339};

use super::staging::Staging;
use crate::store::{
    SourceKey, StationKey,
    upload::{Losses, UploadTransaction},
};

/// A batch's precipitation this many times off the source's history is likely in another unit.
const UNIT_MISTAKE: f64 = 200.0;

pub async fn of_losses(
    transaction: &mut UploadTransaction,
    source: SourceKey,
    keys: &[StationKey],
    (first, last): (Time, Time),
    reading: &mut Reading,
) -> sqlx::Result<()> {
    let losses = transaction.losses(source, keys, first, last).await?;
    if let Some(Losses { forecasts, hres, ctrl, members, precip, predictors }) = losses {
        let lost = [
            (members, "members"),
            (hres, "HRES values"),
            (ctrl, "CTRL values"),
            (precip, "precipitation values"),
            (predictors, "sets of predictors"),
        ];
        let lost = lost
            .into_iter()
            .filter(|&(count, _)| count > 0)
            .map(|(count, what)| format!("{count} {what}"));
        reading.warn(format!(
            "{forecasts} stored forecasts are replaced by ones that hold less, and lose {}; to add to a stored \
             forecast, use `merge=true` (--merge)",
            lost.collect::<Vec<_>>().join(", ")
        ));
    }
    Ok(())
}

pub fn of_the_future(staging: &Staging, reading: &mut Reading) {
    let kinds = [
        (
            staging.future_runs,
            "forecasts are of runs that have not begun",
            "they do not count as a station's latest run",
        ),
        (
            staging.future_observations,
            "rows have observations dated in the future",
            "they pair like any other",
        ),
    ];
    for ((count, latest), what, effect) in kinds.into_iter().filter(|((count, _), ..)| *count > 0) {
        reading.warn(format!(
            "{count} {what}, up to {}, and {effect}; if the dates are wrong, see `oktacast delete --help`",
            rfc3339(latest)
        ));
    }
}

pub async fn of_precip_scale(
    transaction: &mut UploadTransaction,
    source: SourceKey,
    reading: &mut Reading,
) -> sqlx::Result<()> {
    let Some(batch) = reading.wet_mean() else { return Ok(()) };
    if let Some(history) = transaction.stored_wet_mean(source).await?
        && (batch / history).max(history / batch) >= UNIT_MISTAKE
    {
        reading.warn(format!(
            "where it is wet, precipitation averages {batch:.3e} mm here and {history:.3e} mm in this \
             source's history; if the unit changed, send it again with the right `precip_unit`"
        ));
    }
    Ok(())
}
