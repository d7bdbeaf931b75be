//! Leases on the providers, which keep all processes to one rate.

use std::time::Duration;

use sqlx::PgPool;

use super::{Result, from_json, to_json};
use crate::providers::{Provider, RateLimitState};

#[derive(Clone, Debug)]
pub struct ProviderLeases {
    pub(super) pool: PgPool,
}

impl ProviderLeases {
    /// As the last lease left it.
    pub(crate) async fn rate_limit_state(&self, provider: &Provider) -> Result<RateLimitState> {
        let rate_limit_state =
            sqlx::query_scalar!("SELECT standing FROM providers WHERE name = $1", provider.name);
        rate_limit_state
            .fetch_optional(&self.pool)
            .await?
            .map_or(Ok(RateLimitState::default()), from_json)
    }

    /// The lease's number and the rate-limit state, unless another holds it or it is too early.
    pub async fn acquire(
        &self,
        provider: &Provider,
        length: Duration,
    ) -> Result<Option<(i64, RateLimitState)>> {
        let taken = sqlx::query!(
            "INSERT INTO providers AS old (name, free_at) VALUES ($1, clock_timestamp() + make_interval(secs => $2))
             ON CONFLICT (name) DO UPDATE SET free_at = excluded.free_at, turn = old.turn + 1
             WHERE old.free_at <= clock_timestamp() RETURNING turn, standing",
            provider.name, length.as_secs_f64(),
        );
        taken
            .fetch_optional(&self.pool)
            .await?
            .map(|row| Ok((row.turn, from_json(row.standing)?)))
            .transpose()
    }

    /// Lets the next lease start no sooner than after `rest`, and with a `rate_limit_state` ends this one.
    /// False if this one has run out and gone to another.
    pub async fn extend(
        &self,
        provider: &Provider,
        lease: i64,
        rest: Duration,
        rate_limit_state: Option<&RateLimitState>,
    ) -> Result<bool> {
        let held = sqlx::query!(
            "UPDATE providers SET free_at = clock_timestamp() + make_interval(secs => $3), standing = coalesce($4, standing),
                 turn = turn + ($4 IS NOT NULL)::integer
             WHERE name = $1 AND turn = $2",
            provider.name, lease, rest.as_secs_f64(),
            rate_limit_state.map(to_json).transpose()?,
        );
        Ok(held.execute(&self.pool).await?.rows_affected() > 0)
    }
}
