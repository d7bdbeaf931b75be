//! The statements that set up a connection, and that look at a database before it is migrated.

use std::time::Duration;

use sqlx::PgConnection;

use super::{Result, Store};

const MIGRATION_LOCK: i64 = i64::from_be_bytes(*b"oktacast");

/// The timeouts make the server drop a client that was cut off, and with it any locks it held.
const SESSION_SETTINGS: &str = "
    SET idle_in_transaction_session_timeout = '20s';
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 3; SET tcp_keepalives_count = 3;
    SET tcp_user_timeout = '30s';
    SET client_min_messages = warning; SET jit = off";

/// Those of the first migration, any of which another application may have.
const TABLES: [&str; 15] = [
    "sources",
    "stations",
    "forecasts",
    "observations",
    "issued_predictions",
    "coverage",
    "jobs",
    "job_steps",
    "job_skips",
    "models",
    "reports",
    "api_keys",
    "revision",
    "changes",
    "_sqlx_migrations",
];

pub async fn configure_session(connection: &mut PgConnection) -> Result<()> {
    sqlx::raw_sql(SESSION_SETTINGS).execute(&mut *connection).await?;
    // It ends a query whose client has gone. PostgreSQL 13 and some systems lack it.
    let _ = sqlx::raw_sql("SET client_connection_check_interval = '1s'").execute(connection).await;
    Ok(())
}

/// The lock lasts until the connection closes.
pub async fn lock_for_migration(connection: &mut PgConnection) -> Result<()> {
    sqlx::raw_sql("SET client_min_messages = warning; SET statement_timeout = 0")
        .execute(&mut *connection)
        .await?;
    sqlx::query("SELECT pg_advisory_lock($1)")
        .bind(MIGRATION_LOCK)
        .execute(connection)
        .await
        .map(drop)
}

pub async fn holds_oktacast(connection: &mut PgConnection) -> Result<bool> {
    Ok(existing_tables(connection).await?.len() == TABLES.len())
}

pub async fn existing_tables(connection: &mut PgConnection) -> Result<Vec<String>> {
    sqlx::query_scalar!(
        r#"SELECT name AS "name!" FROM unnest($1::text[]) AS name WHERE to_regclass(name) IS NOT NULL"#,
        &TABLES[..] as &[&str]
    )
    .fetch_all(connection)
    .await
}

pub async fn encoding(connection: &mut PgConnection) -> Result<String> {
    sqlx::query_scalar!(r#"SELECT current_setting('server_encoding') AS "name!""#)
        .fetch_one(connection)
        .await
}

/// Each one's version and checksum, in order.
pub async fn applied_migrations(connection: &mut PgConnection) -> Result<Vec<(i64, Vec<u8>)>> {
    sqlx::query_as("SELECT version, checksum FROM _sqlx_migrations ORDER BY version")
        .fetch_all(connection)
        .await
}

pub async fn has_any_migration(connection: &mut PgConnection) -> Result<bool> {
    sqlx::query_scalar("SELECT EXISTS (SELECT FROM _sqlx_migrations)").fetch_one(connection).await
}

/// Whether the user may create objects in the schema and in the database.
pub struct Rights {
    pub user: String,
    pub database: String,
    pub schema: String,
    pub in_schema: bool,
    pub in_database: bool,
}

pub async fn rights(connection: &mut PgConnection) -> Result<Rights> {
    let rights = sqlx::query_as!(
        Rights,
        r#"SELECT current_user::text AS "user!", current_database()::text AS "database!",
                  coalesce(current_schema(), 'public')::text AS "schema!",
                  coalesce(has_schema_privilege(current_schema(), 'CREATE'), false) AS "in_schema!",
                  has_database_privilege(current_database(), 'CREATE') AS "in_database!""#
    );
    rights.fetch_one(connection).await
}

impl Store {
    pub(crate) async fn is_read_only(&self) -> Result<bool> {
        sqlx::query_scalar!(r#"SELECT current_setting('transaction_read_only')::boolean AS "is!""#)
            .fetch_one(&self.pool)
            .await
    }

    pub async fn close(&self) {
        // A connection to an unreachable server may never close.
        let _ = tokio::time::timeout(Duration::from_secs(2), self.pool.close()).await;
    }
}
