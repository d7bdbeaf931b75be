//! Connecting and migrating.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use sqlx::{
    ConnectOptions, Connection, PgConnection,
    migrate::MigrateError,
    postgres::{PgConnectOptions, PgPoolOptions},
};

use super::{DatabaseFailure, Store, address};

const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a starting process waits for a database that is starting too.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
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

/// A database that has been looked at, and not yet touched.
pub struct Inspected {
    options: PgConnectOptions,
    connection: PgConnection,
    pub holds_oktacast: bool,
}

impl Inspected {
    pub async fn connect(options: PgConnectOptions) -> anyhow::Result<Self> {
        // PgBouncer refuses extra_float_digits, which binary results have no use for.
        let options = options
            .application_name("oktacast")
            .extra_float_digits(None)
            .disable_statement_logging();
        let mut connection = first_connection(&options).await?;
        let holds_oktacast = holds_oktacast(&mut connection).await?;
        Ok(Self { options, connection, holds_oktacast })
    }

    /// Brings the schema up to date. Any number of processes may do so at once.
    pub async fn open(self, connections: u32) -> anyhow::Result<Store> {
        let Self { options, connection: mut guard, .. } = self;
        let name = address::name(&options);
        let pool = PgPoolOptions::new()
            .max_connections(connections)
            .acquire_timeout(ACQUIRE_TIMEOUT)
            .after_connect(|connection, _| {
                Box::pin(async {
                    sqlx::raw_sql(SESSION_SETTINGS).execute(&mut *connection).await?;
                    // It ends a query whose client has gone. PostgreSQL 13 and some systems lack it.
                    let _ = sqlx::raw_sql("SET client_connection_check_interval = '1s'")
                        .execute(connection)
                        .await;
                    Ok(())
                })
            })
            .connect_lazy_with(options);
        let store = Store { pool, health: Default::default() };

        sqlx::raw_sql("SET client_min_messages = warning; SET statement_timeout = 0")
            .execute(&mut guard)
            .await?;
        sqlx::query("SELECT pg_advisory_lock($1)").bind(MIGRATION_LOCK).execute(&mut guard).await?;
        migrate(&mut guard).await.with_context(|| format!("cannot use the database {name}"))?;
        if !store.is_read_only().await? {
            store.queue().migrate().await.context("cannot migrate the job queue")?;
        }
        guard.close().await?;
        Ok(store)
    }
}

impl Store {
    pub async fn is_read_only(&self) -> super::Result<bool> {
        sqlx::query_scalar!(r#"SELECT current_setting('transaction_read_only')::boolean AS "is!""#)
            .fetch_one(&self.pool)
            .await
    }

    pub async fn close(&self) {
        // A connection to an unreachable server may never close.
        let _ = tokio::time::timeout(Duration::from_secs(2), self.pool.close()).await;
    }
}

async fn holds_oktacast(connection: &mut PgConnection) -> sqlx::Result<bool> {
    Ok(existing_tables(connection).await?.len() == TABLES.len())
}

async fn existing_tables(connection: &mut PgConnection) -> sqlx::Result<Vec<String>> {
    sqlx::query_scalar!(
        r#"SELECT name AS "name!" FROM unnest($1::text[]) AS name WHERE to_regclass(name) IS NOT NULL"#,
        &TABLES[..] as &[&str]
    )
    .fetch_all(connection)
    .await
}

async fn migrate(connection: &mut PgConnection) -> anyhow::Result<()> {
    let migrator = sqlx::migrate!();
    let encoding = sqlx::query_scalar!(r#"SELECT current_setting('server_encoding') AS "name!""#);
    let encoding = encoding.fetch_one(&mut *connection).await?;
    let unfit = (encoding != "UTF8" && encoding != "SQL_ASCII").then(|| {
        format!(
            "its encoding is {encoding}, which cannot hold every station's name; make one with \
             `CREATE DATABASE oktacast ENCODING 'UTF8' TEMPLATE template0`"
        )
    });
    if holds_oktacast(connection).await? {
        unfit.inspect(|unfit| tracing::warn!("the database is of limited use: {unfit}"));
        // Nothing is written where nothing is needed, so that a read-only database can be opened.
        let applied =
            sqlx::query_as("SELECT version, checksum FROM _sqlx_migrations ORDER BY version");
        let applied: Vec<(i64, Vec<u8>)> = applied.fetch_all(&mut *connection).await?;
        if migrator.iter().map(|own| (own.version, own.checksum.to_vec())).eq(applied) {
            return Ok(());
        }
    } else {
        unfit.map_or(Ok(()), |unfit| Err(anyhow::anyhow!(unfit)))?;
        check_room(connection).await?;
    }
    match migrator.run(connection).await {
        Ok(()) => Ok(()),
        Err(MigrateError::VersionMissing(version)) if version <= 9999 => {
            bail!("it was written by a newer release of oktacast; upgrade this one")
        }
        Err(MigrateError::VersionMissing(_) | MigrateError::VersionMismatch(_)) => {
            bail!(
                "another application keeps its migrations there; give oktacast a database of its own"
            )
        }
        Err(MigrateError::Execute(error) | MigrateError::ExecuteMigration(error, _)) => {
            let hint = DatabaseFailure::of(&error).map(|failure| format!("; {}", failure.hint()));
            bail!("its schema cannot be brought up to date ({error}){}", hint.unwrap_or_default())
        }
        Err(error) => Err(error.into()),
    }
}

/// Refuses, before anything is made, a database in which the first migration would fail.
async fn check_room(connection: &mut PgConnection) -> anyhow::Result<()> {
    let mut taken = existing_tables(connection).await?;
    // A first start that was cut short leaves this one, empty.
    if taken.pop_if(|name| name == "_sqlx_migrations").is_some() {
        let used = sqlx::query_scalar("SELECT EXISTS (SELECT FROM _sqlx_migrations)");
        taken.extend(bool::then(used.fetch_one(&mut *connection).await?, || {
            "_sqlx_migrations".into()
        }));
    }
    ensure!(
        taken.is_empty(),
        "it has another application's table `{}`; give oktacast a database of its own",
        taken.join("`, `")
    );
    let rights = sqlx::query!(
        r#"SELECT current_user::text AS "user!", current_database()::text AS "database!",
                  coalesce(current_schema(), 'public')::text AS "schema!",
                  coalesce(has_schema_privilege(current_schema(), 'CREATE'), false) AS "in_schema!",
                  has_database_privilege(current_database(), 'CREATE') AS "in_database!""#
    );
    let rights = rights.fetch_one(connection).await?;
    let (user, database, schema) = (rights.user, rights.database, rights.schema);
    ensure!(
        rights.in_schema && rights.in_database,
        "the user `{user}` lacks the rights to create oktacast's tables; run `GRANT ALL ON SCHEMA {schema} TO {user}` \
         and `GRANT CREATE ON DATABASE {database} TO {user}` in it"
    );
    Ok(())
}

async fn first_connection(options: &PgConnectOptions) -> anyhow::Result<PgConnection> {
    let deadline = tokio::time::Instant::now() + CONNECT_TIMEOUT;
    loop {
        let attempt = tokio::time::timeout(CONNECT_TIMEOUT, options.connect()).await;
        let error =
            match attempt.unwrap_or(Err(sqlx::Error::Io(std::io::ErrorKind::TimedOut.into()))) {
                Ok(connection) => return Ok(connection),
                Err(error) => error,
            };
        let failure = DatabaseFailure::of(&error);
        if matches!(failure, Some(DatabaseFailure::Unreachable | DatabaseFailure::Overloaded))
            && tokio::time::Instant::now() < deadline
        {
            tokio::time::sleep(Duration::from_millis(250)).await;
        } else {
            let hint = failure
                .filter(|&failure| failure == DatabaseFailure::Tls)
                .map(DatabaseFailure::hint);
            let hint = hint.unwrap_or("check DATABASE_URL and that the server runs");
            bail!("cannot connect to the database {} ({error}); {hint}", address::name(options));
        }
    }
}
