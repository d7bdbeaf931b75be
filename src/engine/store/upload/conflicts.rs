//! Keys that one upload gives twice. Equal rows count once; different ones are faults.
//!
//! The staging table exists only at run time, so the compiler cannot check these queries.

use oktacast_formats::{ReadOptions, Reading};
use oktacast_science::domain::Time;
use sqlx::PgConnection;

use super::{UploadError, copy::unpacked, staging::Staging};

/// Each gives the first row of a key, a later one that differs, the station, a time and a lead.
const FORECAST_CONFLICTS: &str = "
    SELECT first, place, station, init_time, lead_hours FROM (
        SELECT place, station, init_time, lead_hours, first_value(place) OVER same_key AS first,
               (hres, ctrl, precip, members, predictors) IS DISTINCT FROM (
                   first_value(hres) OVER same_key, first_value(ctrl) OVER same_key,
                   first_value(precip) OVER same_key, first_value(members) OVER same_key,
                   first_value(predictors) OVER same_key) AS differs
        FROM staged WHERE init_time IS NOT NULL
        WINDOW same_key AS (PARTITION BY station, init_time, lead_hours ORDER BY place)
    ) AS compared WHERE differs ORDER BY place LIMIT 1000";
const OBSERVATION_CONFLICTS: &str = "
    SELECT min(place * 16 + okta) / 16, min(place) FILTER (WHERE okta <> first_okta), station, valid_time, NULL::smallint
    FROM staged JOIN (
        SELECT station, valid_time, min(place * 16 + okta) % 16 AS first_okta FROM staged
        WHERE okta IS NOT NULL GROUP BY 1, 2 HAVING min(okta) <> max(okta) LIMIT 1000
    ) AS conflicting USING (station, valid_time)
    WHERE okta IS NOT NULL GROUP BY station, valid_time ORDER BY 2";

/// Nothing says which of two different rows is right, so neither is kept.
const DROP_CONFLICTING_OBSERVATIONS: &str = "
    UPDATE staged SET okta = NULL WHERE (station, valid_time) IN (
        SELECT station, valid_time FROM staged GROUP BY 1, 2 HAVING min(okta) <> max(okta))";
/// A repeated row stays as a bare observation, since it may be the one that has the okta.
const DROP_REPEATED_FORECASTS: &str = "
    UPDATE staged SET init_time = NULL WHERE ctid = ANY (ARRAY(
        SELECT unnest(CASE WHEN count(DISTINCT (hres, ctrl, precip, members, predictors)) > 1
                           THEN array_agg(ctid) ELSE (array_agg(ctid ORDER BY okta NULLS LAST))[2:] END)
        FROM staged WHERE init_time IS NOT NULL
        GROUP BY station, init_time, lead_hours HAVING count(*) > 1))";
const ANY_REPEATED_FORECAST: &str = "
    SELECT EXISTS (SELECT FROM staged WHERE init_time IS NOT NULL
                   GROUP BY station, init_time, lead_hours HAVING count(*) > 1)";

/// Leaves each forecast key once and each observation key with one okta, or refuses the upload.
pub async fn settle(
    connection: &mut PgConnection,
    staging: &Staging,
    reading: &mut Reading,
    options: &ReadOptions,
) -> Result<(), UploadError> {
    // Parts of one forecast are joined later.
    let repeats = staging.may_repeat_forecasts
        && !options.merge
        && sqlx::query_scalar(ANY_REPEATED_FORECAST).fetch_one(&mut *connection).await?;
    let mut found = Vec::<(i64, i64, i32, Time, Option<i16>)>::new();
    if repeats {
        found = sqlx::query_as(FORECAST_CONFLICTS).fetch_all(&mut *connection).await?;
    }
    if staging.observations > 1 {
        found.append(&mut sqlx::query_as(OBSERVATION_CONFLICTS).fetch_all(&mut *connection).await?);
    }
    let observations_conflict = found.iter().any(|(.., lead)| lead.is_none());
    let faults = found.into_iter().map(|(first, second, station, time, lead)| {
        let station = &staging.stations[station as usize - 1].id;
        reading.key_conflict(
            [first, second].map(unpacked),
            station,
            time,
            lead.map(|hours| hours as u16),
        )
    });
    let faults = faults.collect();
    reading.settle(faults, options)?;

    for (needed, statement) in
        [(observations_conflict, DROP_CONFLICTING_OBSERVATIONS), (repeats, DROP_REPEATED_FORECASTS)]
    {
        if needed {
            sqlx::raw_sql(statement).execute(&mut *connection).await?;
        }
    }
    Ok(())
}
