use oktacast_science::verification::Report;
use sqlx::PgConnection;

use super::{Jobs, Result};

pub(super) async fn insert(connection: &mut PgConnection, id: i64, report: &Report) -> Result<()> {
    let document =
        serde_json::to_string(report).map_err(|error| sqlx::Error::Encode(error.into()))?;
    sqlx::query!("INSERT INTO reports (id, document) VALUES ($1, $2::text::json)", id, document)
        .execute(connection)
        .await?;
    Ok(())
}

impl Jobs {
    /// A finished report, as the JSON text that was stored.
    pub async fn report(&self, id: i64) -> Result<Option<String>> {
        sqlx::query_scalar!(
            r#"SELECT document::text AS "document!" FROM reports WHERE id = $1"#,
            id
        )
        .fetch_optional(&self.pool)
        .await
    }
}
