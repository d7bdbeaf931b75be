//! Which stations have total cloud cover, and which have METAR.

use std::collections::HashMap;

use oktacast_science::domain::{OktaKind, OktaKinds};
use sqlx::{PgConnection, PgExecutor};

use super::{Result, StationKey};

pub(super) fn kind_of(is_metar: bool) -> OktaKind {
    if is_metar { OktaKind::Metar } else { OktaKind::Total }
}

/// By key. Stations without observations are absent.
pub(super) async fn of_stations(
    executor: impl PgExecutor<'_>,
    keys: &[StationKey],
) -> Result<HashMap<StationKey, OktaKinds>> {
    let rows = sqlx::query!(
        r#"SELECT station, array_agg(metar) AS "kinds!" FROM okta_kinds WHERE station = ANY ($1) GROUP BY station"#,
        keys as _
    );
    let rows = rows.fetch_all(executor).await?.into_iter();
    Ok(rows
        .map(|row| (StationKey(row.station), row.kinds.into_iter().map(kind_of).collect()))
        .collect())
}

/// Notes those of the `sent` kinds that are new to their station and were really stored.
pub(super) async fn add(
    connection: &mut PgConnection,
    sent: impl Iterator<Item = (StationKey, OktaKind)>,
) -> Result<()> {
    let (stations, kinds): (Vec<StationKey>, Vec<bool>) =
        sent.map(|(key, kind)| (key, kind == OktaKind::Metar)).unzip();
    if stations.is_empty() {
        return Ok(());
    }
    sqlx::query!(
        "INSERT INTO okta_kinds SELECT unnoted.* FROM (
             SELECT * FROM unnest($1::integer[], $2::boolean[]) AS sent (station, metar)
             EXCEPT SELECT * FROM okta_kinds WHERE station = ANY ($1)
         ) AS unnoted, LATERAL (
             SELECT FROM observations WHERE station = unnoted.station AND metar = unnoted.metar
             ORDER BY valid_time DESC LIMIT 1
         ) AS found",
        &stations as _,
        &kinds,
    )
    .execute(connection)
    .await
    .map(drop)
}

/// Forgets the kinds of which these stations have no observation left.
pub(super) async fn forget_removed(
    connection: &mut PgConnection,
    stations: &[StationKey],
) -> Result<()> {
    sqlx::query!(
        "DELETE FROM okta_kinds k WHERE station = ANY ($1) AND (
             SELECT true FROM observations WHERE station = k.station AND metar = k.metar
             ORDER BY valid_time DESC LIMIT 1
         ) IS NULL",
        stations as _
    )
    .execute(connection)
    .await
    .map(drop)
}
