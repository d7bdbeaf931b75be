//! Marking the models whose pairs were corrected or deleted, so that their answers say so at once.
//! The next review clears the marks of those whose own pairs are untouched.

use oktacast_science::{
    domain::Time,
    training::{ModelId, TrainingReason},
};

use super::{ChangedRange, ModelOwner, Result, SourceKey, StationKey, Write, name_of};

/// Marks the stored models whose windows hold changed rows, and logs the change for those that are
/// being trained.
///
/// The rows are the forecasts of one `source`, which its blends read too, or without one observations.
/// Returns whether a shared model was marked.
pub(super) async fn mark(
    write: &mut Write,
    source: Option<SourceKey>,
    changed: &[ChangedRange],
    reason: TrainingReason,
) -> Result<bool> {
    if changed.is_empty() {
        return Ok(false);
    }
    let (stations, firsts, lasts): (Vec<StationKey>, Vec<Time>, Vec<Time>) =
        changed.iter().map(|range| (range.station, range.first, range.last)).collect();
    sqlx::query_scalar!(
        r#"WITH changed AS (
               SELECT source, station, first, last
               FROM unnest($2::integer[], $3::timestamptz[], $4::timestamptz[]) AS given (station, first, last)
               JOIN coverage USING (station) WHERE coalesce(source = $1, true) OR source IN (
                   SELECT key FROM sources WHERE settings -> 'blend' ? (SELECT id FROM sources WHERE key = $1))
           ), logged AS (
               INSERT INTO pair_changes (revision, source, station, first_valid, last_valid, reason)
               SELECT value + 1, source, station, first, last, $5 FROM changed, revision
           ), affected AS (
               SELECT id FROM changed JOIN models USING (source, station) WHERE window_start <= last AND first < window_end
               UNION SELECT id FROM changed JOIN models m ON m.source = changed.source AND m.station IS NULL
               WHERE window_start <= last AND first < window_end
           ), marked AS (
               UPDATE models SET outdated = $5
               WHERE id IN (SELECT id FROM affected) AND status = 'active' AND outdated IS DISTINCT FROM $5
               RETURNING station
           )
           SELECT EXISTS (SELECT FROM marked WHERE station IS NULL) AS "shared!""#,
        source as _,
        &stations as _,
        &firsts,
        &lasts,
        name_of(reason),
    )
    .fetch_one(write.under_revision().await?)
    .await
}

/// Leaves newly stored models as they would be, had they been stored at the `revision` whose data
/// they learnt from.
pub(super) async fn catch_up(
    write: &mut Write,
    source: SourceKey,
    owner: ModelOwner,
    models: &[ModelId],
    revision: i64,
) -> Result<()> {
    sqlx::query!(
        "WITH missed AS MATERIALIZED (
             SELECT * FROM pair_changes WHERE source = $1 AND revision > $4 AND coalesce(station = $2, true)
         )
         UPDATE models SET outdated = latest.reason FROM (
             SELECT DISTINCT ON (id) id, reason FROM models JOIN missed ON window_start <= last_valid AND first_valid < window_end
             WHERE id = ANY ($3) AND status = 'active' ORDER BY id, revision DESC
         ) AS latest WHERE models.id = latest.id",
        source as _, owner.in_models(), models,
        revision,
    )
    .execute(write.under_revision().await?)
    .await?;
    withdraw_without_forecasts(write, source, owner.station().as_slice()).await
}

/// A station with no forecast left is not reviewed any more, so its models are withdrawn here.
pub(super) async fn withdraw_without_forecasts(
    write: &mut Write,
    source: SourceKey,
    stations: &[StationKey],
) -> Result<()> {
    sqlx::query!(
        "UPDATE models SET status = 'retired', withdrawn = true, outdated = 'deleted'
         WHERE source = $1 AND status = 'active' AND station IN (
             SELECT key FROM unnest($2::integer[]) AS key
             WHERE NOT EXISTS (SELECT FROM coverage WHERE source = $1 AND station = key))",
        source as _,
        stations as _,
    )
    .execute(write.under_revision().await?)
    .await
    .map(drop)
}

/// A step that starts later reads the changed rows, so only running jobs need the log.
pub(super) async fn trim_log(write: &mut Write) -> Result<()> {
    sqlx::query!(
        "DELETE FROM pair_changes WHERE source NOT IN (
             SELECT source FROM jobs WHERE finished_at IS NULL AND status = 'running')"
    )
    .execute(write.under_revision().await?)
    .await
    .map(drop)
}
