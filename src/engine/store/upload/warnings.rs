//! What is stored as it was sent, and looks like a mistake.

use oktacast_formats::Reading;
use oktacast_science::domain::{Time, rfc3339};
use sqlx::PgConnection;

use super::staging::Staging;
use crate::store::{SourceKey, StationKey};

/// A batch's precipitation this many times off the source's history is likely in another unit.
const UNIT_MISTAKE: f64 = 200.0;

/// The stored forecasts that lose something, and what they lose. A missing member's bytes are NaN's.
const LOSSES: &str = r"
    SELECT count(*), count(*) FILTER (WHERE hres), count(*) FILTER (WHERE ctrl), sum(members)::bigint,
           count(*) FILTER (WHERE precip), count(*) FILTER (WHERE predictors)
    FROM (
        SELECT lost.* FROM staged s, LATERAL (
            SELECT hres IS NOT NULL AND s.hres IS NULL AS hres, ctrl IS NOT NULL AND s.ctrl IS NULL AS ctrl,
                   precip IS NOT NULL AND s.precip IS NULL AS precip,
                   CASE WHEN predictors IS NOT NULL THEN EXISTS (
                       SELECT FROM jsonb_object_keys(predictors) AS name WHERE s.predictors -> name IS NULL
                   ) ELSE false END AS predictors,
                   CASE WHEN length(s.members) < length(members) OR position('\x0000c07f'::bytea IN s.members) > 0 THEN (
                       SELECT count(*) FROM generate_series(1, length(members), 4) AS at
                       WHERE substr(members, at, 4) <> '\x0000c07f' AND substr(s.members, at, 4) IN ('', '\x0000c07f')
                   ) ELSE 0 END AS members
            FROM forecasts WHERE source = $1 AND station = ($2::integer[])[s.station]
                AND init_time = s.init_time AND lead_hours = s.lead_hours LIMIT 1
        ) AS lost WHERE s.init_time IS NOT NULL AND s.valid_time BETWEEN $3 AND $4
    ) AS replaced WHERE hres OR ctrl OR precip OR predictors OR members > 0 HAVING count(*) > 0";

pub async fn of_losses(
    connection: &mut PgConnection,
    source: SourceKey,
    keys: &[StationKey],
    (first, last): (Time, Time),
    reading: &mut Reading,
) -> sqlx::Result<()> {
    let losses = sqlx::query_as::<_, (i64, i64, i64, i64, i64, i64)>(LOSSES)
        .bind(source)
        .bind(keys)
        .bind(first)
        .bind(last);
    if let Some((forecasts, hres, ctrl, members, precip, predictors)) =
        losses.fetch_optional(connection).await?
    {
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
    connection: &mut PgConnection,
    source: SourceKey,
    reading: &mut Reading,
) -> sqlx::Result<()> {
    let Some(batch) = reading.wet_mean() else { return Ok(()) };
    let history = sqlx::query_scalar!(
        "SELECT avg(precip) FROM (
             SELECT precip FROM forecasts WHERE source = $1 ORDER BY station, init_time LIMIT 10000
         ) AS sample WHERE precip > 0 HAVING count(*) >= 10",
        source as _,
    );
    if let Some(history) = history.fetch_optional(connection).await?.flatten()
        && (batch / history).max(history / batch) >= UNIT_MISTAKE
    {
        reading.warn(format!(
            "where it is wet, precipitation averages {batch:.3e} mm here and {history:.3e} mm in this \
             source's history; if the unit changed, send it again with the right `precip_unit`"
        ));
    }
    Ok(())
}
