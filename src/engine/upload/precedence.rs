//! Observations that are left out for another of their station and time, and the warnings about them.

use oktacast_formats::{Fault, ReadError, Reading};

use super::{UploadError, staging::Staging};
use crate::store::{StationKey, upload::UploadTransaction};

const MAX_NAMED: usize = 10;

pub async fn within_upload(
    transaction: &mut UploadTransaction,
    staging: &Staging,
    reading: &mut Reading,
) -> sqlx::Result<()> {
    if staging.has_ranks || staging.stations.iter().any(|station| station.kinds.is_mixed()) {
        let dropped = transaction.drop_outranked_observations().await?;
        if dropped > 0 {
            reading.warn(format!(
                "reports left out for a correction, a report nearer the hour or total cloud cover in the same upload: {dropped}"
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

    let stored = transaction.stored_kinds(keys).await?;
    let mixed = staging.stations.iter().zip(keys).filter(|(staged, key)| {
        let stored = stored.get(key).copied().unwrap_or_default();
        staged.kinds.iter().next().is_some() && staged.kinds.with(stored.iter()).is_mixed()
    });
    let mixed: Vec<&str> = mixed.map(|(staged, _)| staged.id.as_str()).collect();
    if !mixed.is_empty() {
        let more = if mixed.len() > MAX_NAMED { " and more" } else { "" };
        reading.warn(format!(
            "METAR and total cloud cover are mixed at `{}`{more}, which blurs what models learn; give one \
             kind its own id with `station`, or state or pick the kind with `okta_kind`",
            mixed[..mixed.len().min(MAX_NAMED)].join("`, `")
        ));
        let dropped = transaction.drop_other_kind(keys).await?;
        if dropped > 0 {
            reading.warn(format!(
                "observations left out, as one of the other kind is stored for their time: {dropped}; to \
                 change a station's kind, first delete its observations"
            ));
        }
    }
    Ok(())
}
