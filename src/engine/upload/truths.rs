//! Warnings about what an upload's observations mean for the kind that their stations are calibrated on.

use oktacast_formats::{ReadOptions, Reading};
use oktacast_science::{domain::OktaKind, instruments::Truth};

use super::staging::{StagedStation, Staging};
use crate::store::{Result, StationKey, upload::UploadTransaction};

const MAX_NAMED: usize = 10;
const SET_TRUTH: &str =
    "set the station's `truth` with PATCH /v1/stations/{id} or `oktacast station`";

pub async fn warn(
    transaction: &mut UploadTransaction,
    staging: &Staging,
    keys: &[StationKey],
    options: &ReadOptions,
    reading: &mut Reading,
) -> Result<()> {
    if staging.observations + staging.measurements == 0 {
        return Ok(());
    }
    let stored = transaction.stored_truths(keys).await?;
    let mut warnings: Vec<(String, Vec<&str>)> = Vec::new();
    for (staged, key) in staging.stations.iter().zip(keys) {
        for warning in of_station(staged, stored.get(key).copied().unwrap_or_default(), options) {
            match warnings.iter_mut().find(|(own, _)| *own == warning) {
                Some((_, ids)) => ids.push(staged.id.as_str()),
                None => warnings.push((warning, vec![staged.id.as_str()])),
            }
        }
    }
    for (warning, ids) in warnings.into_iter().take(MAX_NAMED) {
        let more = if ids.len() > MAX_NAMED { " and more" } else { "" };
        reading.warn(format!(
            "at `{}`{more}, {warning}",
            ids[..ids.len().min(MAX_NAMED)].join("`, `")
        ));
    }
    Ok(())
}

fn of_station(staged: &StagedStation, before: Truth, options: &ReadOptions) -> Vec<String> {
    let after = Truth { held: before.held.with(staged.kinds.iter()), ..before };
    let (old, new) = (before.kind().name(), after.kind().name());
    let mut warnings = Vec::new();
    if after.used().is_mixed() && staged.kinds.iter().any(|kind| !kind.is_instrument()) {
        warnings.push(format!(
            "METAR and total cloud cover are mixed, which blurs what models learn; to use one kind alone, {SET_TRUTH}"
        ));
    } else if old != new && before.kind().is_instrument() {
        warnings.push(format!(
            "the station is now calibrated on `{new}` in place of `{old}`; to go back, {SET_TRUTH}"
        ));
    }
    // Once a truth is set, the user has chosen.
    let unused = staged
        .kinds
        .iter()
        .filter(|&kind| !after.used().has(kind) && after.settings.truth.is_none());
    warnings.extend(unused.map(|kind| {
        format!("`{}` is stored and not used, since the station is calibrated on `{new}`; to use it, {SET_TRUTH}", kind.name())
    }));
    let given =
        options.sensor_scale().ok().flatten().filter(|_| staged.kinds.has(OktaKind::Sensor));
    if let Some(stored) =
        before.settings.sensor_scale.filter(|&stored| given.is_some_and(|given| given != stored))
    {
        warnings.push(format!(
            "`clear_at` and `overcast_at` were {} and {}, and the new ones hold for the stored readings too",
            stored.clear_at, stored.overcast_at
        ));
    }
    warnings
}
