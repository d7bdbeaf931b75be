//! Keys that one upload gives twice. Equal rows count once, and different ones are faults.

use oktacast_formats::{ReadOptions, Reading};

use super::{UploadError, staging::Staging};
use crate::store::upload::{KeyConflict, UploadTransaction};

/// Leaves each forecast key once and each observation key with one okta, or refuses the upload.
/// Returns whether that changed any staged row.
pub async fn resolve(
    transaction: &mut UploadTransaction,
    staging: &Staging,
    reading: &mut Reading,
    options: &ReadOptions,
) -> Result<bool, UploadError> {
    // Parts of one forecast are joined later.
    let has_repeats = staging.may_repeat_forecasts
        && !options.merge
        && transaction.has_repeated_forecasts().await?;
    let (mut forecasts, mut observations) = (Vec::new(), Vec::new());
    if has_repeats {
        forecasts = transaction.forecast_conflicts().await?;
    }
    if staging.observations > 1 {
        observations = transaction.observation_conflicts().await?;
    }
    let fault = |&KeyConflict { rows, station, time, lead_hours }| {
        reading.key_conflict(rows, &staging.stations[station].id, time, lead_hours)
    };
    let faults = forecasts.iter().chain(&observations).map(fault).collect();
    reading.settle(faults, options)?;

    if !observations.is_empty() {
        transaction.drop_conflicting_observations().await?;
    }
    if has_repeats {
        transaction.drop_repeated_forecasts().await?;
    }
    Ok(has_repeats || !observations.is_empty())
}
