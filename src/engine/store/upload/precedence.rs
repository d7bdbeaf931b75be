//! Which of two observations of one station and time stands, where more than their order decides.

use oktacast_formats::{Fault, ReadError, Reading};
use sqlx::PgConnection;

use super::{UploadError, staging::Staging};
use crate::store::{StationKey, okta_kinds};

const MAX_NAMED: usize = 10;

const DROP_OUTRANKED: &str = "
    UPDATE staged SET okta = NULL WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM (
            SELECT ctid, highest_precedence < max(lowest_precedence) OVER (PARTITION BY station, valid_time) AS is_outranked
            FROM staged WHERE okta IS NOT NULL
        ) AS compared WHERE is_outranked))";

/// Each staged observation `s` with the stored one `o`. $1 maps staged station numbers to keys.
macro_rules! rivals {
    () => {
        " FROM staged s, LATERAL (
              SELECT ctid, * FROM observations
              WHERE station = ($1::integer[])[s.station] AND valid_time = s.valid_time LIMIT 1
          ) AS o WHERE s.okta IS NOT NULL AND "
    };
}
const COUNT_DIFFERING: &str = concat!("SELECT count(*)", rivals!(), "o.okta <> s.okta");
const COUNT_OUTRANKED: &str = concat!(
    "SELECT count(*)",
    rivals!(),
    "o.okta <> s.okta AND o.metar = s.metar AND o.rank > s.rank"
);
const DROP_OTHER_KIND: &str = concat!(
    "UPDATE staged SET okta = NULL WHERE ctid = ANY (ARRAY(SELECT s.ctid",
    rivals!(),
    "o.okta <> s.okta AND o.metar <> s.metar))"
);
/// The upsert has locked these rows, and left them as they were.
const RAISE_RANKS: &str = concat!(
    "UPDATE observations SET rank = raised.rank FROM (SELECT o.ctid AS row, s.rank",
    rivals!(),
    "o.okta = s.okta AND o.metar = s.metar AND coalesce(o.rank, -32768) < s.rank) AS raised
     WHERE observations.ctid = raised.row"
);

pub async fn within_upload(
    connection: &mut PgConnection,
    staging: &Staging,
    reading: &mut Reading,
) -> sqlx::Result<()> {
    if staging.has_ranks || staging.stations.iter().any(|station| station.kinds.is_mixed()) {
        let dropped = sqlx::raw_sql(DROP_OUTRANKED).execute(connection).await?.rows_affected();
        if dropped > 0 {
            reading.warn(format!(
                "reports left out for a correction, a report nearer the hour or total cloud cover in the same upload: {dropped}"
            ));
        }
    }
    Ok(())
}

pub async fn against_stored(
    connection: &mut PgConnection,
    staging: &Staging,
    keys: &[StationKey],
    reading: &mut Reading,
) -> Result<(), UploadError> {
    if staging.observations == 0 {
        return Ok(());
    }
    let count = |query| sqlx::query_scalar::<_, i64>(query).bind(keys);
    if let Some(column) = &reading.guessed_observations
        && let differing @ 1.. = count(COUNT_DIFFERING).fetch_one(&mut *connection).await?
    {
        let cause =
            format!("it may be a forecast, and would replace {differing} stored observations");
        let hint = format!(
            "give a forecast's run as `init_time`, or for observations give `columns={column}:okta`"
        );
        return Err(ReadError::from(Fault::new(cause, hint).in_field(column)).into());
    }
    if staging.has_ranks
        && let kept @ 1.. = count(COUNT_OUTRANKED).fetch_one(&mut *connection).await?
    {
        reading.warn(format!(
            "reports left out, as a correction or a report nearer the hour is stored: {kept}"
        ));
    }

    let stored = okta_kinds::of_stations(&mut *connection, keys).await?;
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
        let dropped =
            sqlx::query(DROP_OTHER_KIND).bind(keys).execute(connection).await?.rows_affected();
        if dropped > 0 {
            reading.warn(format!(
                "observations left out, as one of the other kind is stored for their time: {dropped}; to \
                 change a station's kind, first delete its observations"
            ));
        }
    }
    Ok(())
}

/// A correction that agrees with what is stored must still keep the original from coming back.
pub async fn raise_ranks(connection: &mut PgConnection, keys: &[StationKey]) -> sqlx::Result<()> {
    sqlx::query(RAISE_RANKS).bind(keys).execute(connection).await.map(drop)
}
