//! What must follow when forecasts or observations have been removed.

use oktacast_science::{
    domain::{LeadTime, Time},
    training::TrainingReason,
};

use super::{
    ChangedRange, ModelOwner, Result, SourceKey, StationKey, Write, blends, changes, outdating,
    truths,
};

/// For the forecasts of a `source`, or without one for observations. It takes the revision's lock.
pub(super) async fn follow(
    write: &mut Write,
    source: Option<SourceKey>,
    removed: &[ChangedRange],
) -> Result<()> {
    if removed.is_empty() {
        return Ok(());
    }
    outdating::mark(write, source, removed, TrainingReason::Deleted).await?;
    let (stations, firsts): (Vec<StationKey>, Vec<Time>) =
        removed.iter().map(|range| (range.station, range.first)).unzip();
    sqlx::query!(
        "UPDATE coverage SET changed_from = least(changed_from, first)
         FROM unnest($2::integer[], $3::timestamptz[]) AS removed (key, first)
         WHERE station = key AND coalesce(source = $1, true)",
        source as _,
        &stations as _,
        &firsts,
    )
    .execute(write.under_revision().await?)
    .await?;
    if let Some(source) = source {
        shrink_coverage(write, source, &stations).await?;
        outdating::withdraw_without_forecasts(write, source, &stations).await?;
        let blends = blends::with_input(write.connection(), source).await?;
        let changed = Vec::from_iter(stations.iter().copied().zip(firsts));
        blends::update_coverage(write, &blends, &changed).await?;
    } else {
        truths::forget_removed(write, &stations).await?;
    }
    let changed =
        Vec::from_iter(stations.into_iter().map(ModelOwner::Station).chain([ModelOwner::Shared]));
    changes::announce(write, &changed).await
}

async fn shrink_coverage(
    write: &mut Write,
    source: SourceKey,
    stations: &[StationKey],
) -> Result<()> {
    sqlx::query!(
        "WITH runs AS (
             SELECT key, (SELECT min(init_time) FROM forecasts WHERE source = $1 AND station = key) AS first,
                         (SELECT max(init_time) FROM forecasts WHERE source = $1 AND station = key) AS last
             FROM unnest($2::integer[]) AS key
         ), emptied AS (
             SELECT key FROM runs WHERE first IS NULL
         ), uncovered AS (
             DELETE FROM coverage WHERE source = $1 AND station IN (SELECT key FROM emptied)
         ), unreviewed AS (
             DELETE FROM reviews WHERE source = $1 AND station IN (SELECT key FROM emptied)
         )
         UPDATE coverage SET last_run = last,
             first_valid = (SELECT min(init_time + lead_hours * interval '1 hour') FROM forecasts
                            WHERE source = $1 AND station = key AND init_time <= first + make_interval(hours => $3)),
             last_valid = (SELECT max(init_time + lead_hours * interval '1 hour') FROM forecasts
                           WHERE source = $1 AND station = key AND init_time >= last - make_interval(hours => $3))
         FROM runs WHERE source = $1 AND station = key AND first IS NOT NULL",
        source as _,
        stations as _,
        i32::from(LeadTime::MAX.hours()),
    )
    .execute(write.under_revision().await?)
    .await?;
    Ok(())
}
