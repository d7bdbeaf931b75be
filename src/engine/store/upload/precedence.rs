//! Staged observations that meet another of their station, time and kind.

use std::collections::HashMap;

use oktacast_science::instruments::Truth;

use super::UploadTransaction;
use crate::store::{Result, StationKey, truths};

/// An observation without a rank neither outranks another nor is outranked.
const DROP_OUTRANKED: &str = "
    UPDATE staged SET okta = NULL WHERE ctid = ANY (ARRAY(
        SELECT ctid FROM (
            SELECT ctid, rank < max(rank) OVER (PARTITION BY station, valid_time, kind) AS is_outranked
            FROM staged WHERE okta IS NOT NULL
        ) AS compared WHERE is_outranked))";

/// Each staged observation `s` with the stored one `o`. $1 maps staged station numbers to keys.
macro_rules! rivals {
    () => {
        " FROM staged s, LATERAL (
              SELECT ctid, * FROM observations
              WHERE station = ($1::integer[])[s.station] AND valid_time = s.valid_time AND kind = s.kind LIMIT 1
          ) AS o WHERE s.okta IS NOT NULL AND "
    };
}
const COUNT_DIFFERING: &str = concat!("SELECT count(*)", rivals!(), "o.okta <> s.okta");
const COUNT_OUTRANKED: &str =
    concat!("SELECT count(*)", rivals!(), "o.okta <> s.okta AND o.rank > s.rank");
/// The upsert has locked these rows, and left them as they were.
const RAISE_RANKS: &str = concat!(
    "UPDATE observations SET rank = raised.rank FROM (SELECT o.ctid AS row, s.rank",
    rivals!(),
    "o.okta = s.okta AND coalesce(o.rank, -32768) < s.rank) AS raised
     WHERE observations.ctid = raised.row"
);

impl UploadTransaction {
    /// Returns how many another of the same upload outranks.
    pub async fn drop_outranked_observations(&mut self) -> Result<u64> {
        Ok(sqlx::raw_sql(DROP_OUTRANKED).execute(self.write.connection()).await?.rows_affected())
    }

    pub async fn count_differing_from_stored(&mut self, keys: &[StationKey]) -> Result<i64> {
        sqlx::query_scalar(COUNT_DIFFERING).bind(keys).fetch_one(self.write.connection()).await
    }

    pub async fn count_outranked_by_stored(&mut self, keys: &[StationKey]) -> Result<i64> {
        sqlx::query_scalar(COUNT_OUTRANKED).bind(keys).fetch_one(self.write.connection()).await
    }

    pub async fn stored_truths(
        &mut self,
        keys: &[StationKey],
    ) -> Result<HashMap<StationKey, Truth>> {
        truths::of_stations(self.write.connection(), keys).await
    }

    /// A correction that agrees with what is stored must still keep the original from coming back.
    pub async fn raise_ranks(&mut self, keys: &[StationKey]) -> Result<()> {
        sqlx::query(RAISE_RANKS).bind(keys).execute(self.write.connection()).await.map(drop)
    }
}
