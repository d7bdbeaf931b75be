//! Observations that are left out for another of their station, time and kind, and the warnings about them.

use oktacast_formats::{Fault, ReadError, Reading};

use super::{UploadError, staging::Staging};
use crate::store::{StationKey, upload::UploadTransaction};

pub async fn within_upload(
    transaction: &mut UploadTransaction,
    staging: &Staging,
    reading: &mut Reading,
) -> sqlx::Result<()> {
    if staging.has_ranks {
        let dropped = transaction.drop_outranked_observations().await?;
        if dropped > 0 {
            reading.warn(format!(
                "reports left out for a correction or a report nearer the hour in the same upload: {dropped}"
            ));
        }
    }
    Ok(())
}

pub async fn against_stored(
    transaction: &mut UploadTransaction,
    staging: &Staging,
    keys: &[StationKey],
    reading: &mut Reading,
) -> Result<(), UploadError> {
    if staging.observations == 0 {
        return Ok(());
    }

    if let Some(column) = &reading.guessed_observations
        && let differing @ 1.. = transaction.count_differing_from_stored(keys).await?
    {
        let cause =
            format!("it may be a forecast, and would replace {differing} stored observations");
        let hint = format!(
            "give a forecast's run as `init_time`, or for observations give `columns={column}:okta`"
        );
        return Err(ReadError::from(Fault::new(cause, hint).in_field(column)).into());
    }
    if staging.has_ranks
        && let kept @ 1.. = transaction.count_outranked_by_stored(keys).await?
    {
        reading.warn(format!(
            "reports left out, as a correction or a report nearer the hour is stored: {kept}"
        ));
    }

    Ok(())
}
