//! API keys. Only a key's SHA-256 is stored, which is enough for 192 random bits.

use chrono::{DateTime, Utc};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};
use sqlx::PgPool;

use super::{Result, Write, changes, from_json, name_of};

/// Each scope includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    /// Read everything, and predict.
    Read,
    /// Also upload, issue forecasts, and start and cancel jobs.
    Write,
    /// Also change settings, delete, and retire and restore models.
    Admin,
}

impl std::fmt::Display for Scope {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(&name_of(*self).unwrap_or_default())
    }
}

#[derive(Clone, Debug)]
pub struct ApiKey {
    pub id: i32,
    pub name: String,
    pub scope: Scope,
    pub created_at: DateTime<Utc>,
    pub revoked: bool,
    pub sha256: Vec<u8>,
}

impl ApiKey {
    pub fn digest(secret: &str) -> [u8; 32] {
        Sha256::digest(secret).into()
    }
}

#[derive(Clone, Debug)]
pub struct ApiKeys {
    pub(super) pool: PgPool,
}

impl ApiKeys {
    /// Returns the new key's id and its secret, which cannot be had again.
    pub async fn create(&self, name: &str, scope: Scope) -> Result<(i32, String)> {
        let secret = format!("okta_{}", hex::encode(rand::random::<[u8; 24]>()));
        let mut write = Write::begin(&self.pool).await?;
        let id = sqlx::query_scalar!(
            "INSERT INTO api_keys (name, scope, sha256) VALUES ($1, $2, $3) RETURNING id",
            name,
            name_of(scope),
            &ApiKey::digest(&secret)[..],
        )
        .fetch_one(write.under_revision().await?)
        .await?;
        changes::next_revision(&mut write).await?;
        write.commit().await?;
        Ok((id, secret))
    }

    /// False if there is no such key.
    pub async fn revoke(&self, id: i32) -> Result<bool> {
        let mut write = Write::begin(&self.pool).await?;
        let revoked = sqlx::query!(
            "UPDATE api_keys SET revoked_at = coalesce(revoked_at, now()) WHERE id = $1",
            id
        )
        .execute(write.under_revision().await?)
        .await?;
        changes::next_revision(&mut write).await?;
        write.commit().await?;
        Ok(revoked.rows_affected() > 0)
    }

    pub async fn all(&self) -> Result<Vec<ApiKey>> {
        let rows = sqlx::query!(
            "SELECT id, name, scope, sha256, created_at, revoked_at FROM api_keys ORDER BY id"
        )
        .fetch_all(&self.pool)
        .await?;
        let keys = rows.into_iter().map(|row| {
            let (scope, revoked) = (from_json(row.scope)?, row.revoked_at.is_some());
            Ok(ApiKey {
                id: row.id,
                name: row.name,
                scope,
                created_at: row.created_at,
                revoked,
                sha256: row.sha256,
            })
        });
        keys.collect()
    }
}
