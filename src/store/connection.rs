//! Connecting and migrating.

use std::time::Duration;

use anyhow::Context;
use sqlx::{
    ConnectOptions, Connection,
    postgres::{PgConnectOptions, PgPoolOptions},
};

use super::{Store, is_unavailable};

const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a starting process waits for a database that is starting too.
const PATIENCE: Duration = Duration::from_secs(15);
const MIGRATION_LOCK: i64 = i64::from_be_bytes(*b"oktacast");

/// The timeouts make the server drop a client that was cut off, and with it any locks it held.
const SESSION_SETTINGS: &str = "
    SET idle_in_transaction_session_timeout = '20s';
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 3; SET tcp_keepalives_count = 3;
    SET tcp_user_timeout = '30s';
    SET client_min_messages = warning; SET jit = off";

impl Store {
    /// Connects and brings the schema up to date. Any number of processes may do so at once.
    pub async fn open(options: PgConnectOptions, connections: u32) -> anyhow::Result<Self> {
        let options = options.application_name("oktacast").disable_statement_logging();
        let mut guard = first_connection(&options).await?;
        let pool = PgPoolOptions::new()
            .max_connections(connections)
            .acquire_timeout(ACQUIRE_TIMEOUT)
            .after_connect(|connection, _| {
                Box::pin(async {
                    sqlx::raw_sql(SESSION_SETTINGS).execute(connection).await.map(drop)
                })
            })
            .connect_lazy_with(options);
        let store = Self { pool };

        sqlx::query("SELECT pg_advisory_lock($1)").bind(MIGRATION_LOCK).execute(&mut guard).await?;
        sqlx::raw_sql("SET client_min_messages = warning").execute(&mut guard).await?;
        sqlx::migrate!()
            .run(&mut guard)
            .await
            .context("cannot migrate the database; was it written by a newer release?")?;
        store.queue().migrate().await.context("cannot migrate the job queue")?;
        guard.close().await?;
        Ok(store)
    }

    pub async fn close(&self) {
        // A connection to an unreachable server may never close.
        let _ = tokio::time::timeout(Duration::from_secs(2), self.pool.close()).await;
    }
}

async fn first_connection(options: &PgConnectOptions) -> anyhow::Result<sqlx::PgConnection> {
    let deadline = tokio::time::Instant::now() + PATIENCE;
    loop {
        let attempt = tokio::time::timeout(PATIENCE, options.connect()).await;
        match attempt.unwrap_or(Err(sqlx::Error::Io(std::io::ErrorKind::TimedOut.into()))) {
            Ok(connection) => return Ok(connection),
            Err(error)
                if is_unavailable(&error)
                    && !matches!(error, sqlx::Error::Tls(_))
                    && tokio::time::Instant::now() < deadline =>
            {
                tokio::time::sleep(Duration::from_millis(250)).await;
            }
            Err(error) => anyhow::bail!(
                "cannot connect to PostgreSQL at {}:{} ({error}); check DATABASE_URL and that the server runs",
                options.get_host(),
                options.get_port()
            ),
        }
    }
}
