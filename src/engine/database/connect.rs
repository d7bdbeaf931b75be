//! Connecting and migrating.

use std::time::Duration;

use anyhow::{Context, bail, ensure};
use sqlx::{
    ConnectOptions, Connection, PgConnection,
    migrate::{MigrateError, Migrator},
    postgres::{PgConnectOptions, PgPoolOptions},
};

use super::{DatabaseFailure, url};
use crate::store::{
    Store,
    schema::{self, Rights},
};

const ACQUIRE_TIMEOUT: Duration = Duration::from_secs(10);
/// The pool tests a connection when it comes back, and need not do so again within this time.
const JUST_USED: Duration = Duration::from_millis(5);
/// How long a starting process waits for a database that is starting too.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(15);
/// A database that has been looked at, and not yet touched.
pub struct InspectedDatabase {
    options: PgConnectOptions,
    connection: PgConnection,
    pub holds_oktacast: bool,
}

impl InspectedDatabase {
    pub async fn connect(options: PgConnectOptions) -> anyhow::Result<Self> {
        // PgBouncer refuses extra_float_digits, which binary results have no use for.
        let options = options
            .application_name("oktacast")
            .extra_float_digits(None)
            .disable_statement_logging();
        let mut connection = first_connection(&options).await?;
        let holds_oktacast = schema::holds_oktacast(&mut connection).await?;
        Ok(Self { options, connection, holds_oktacast })
    }

    /// Brings the schema up to date. Any number of processes may do so at once.
    pub async fn open(self, migrator: &Migrator, connections: u32) -> anyhow::Result<Store> {
        let Self { options, connection: mut guard, .. } = self;
        let name = url::name(&options);
        let pool = PgPoolOptions::new()
            .max_connections(connections)
            .acquire_timeout(ACQUIRE_TIMEOUT)
            .test_before_acquire(false)
            .before_acquire(|connection, used| {
                Box::pin(async move {
                    if used.idle_for > JUST_USED {
                        connection.ping().await?;
                    }
                    Ok(true)
                })
            })
            .after_connect(|connection, _| Box::pin(schema::configure_session(connection)))
            .connect_lazy_with(options);
        let store = Store::new(pool);

        schema::lock_for_migration(&mut guard).await?;
        migrate(&mut guard, migrator)
            .await
            .with_context(|| format!("cannot use the database {name}"))?;
        if !store.is_read_only().await? {
            store.steps.migrate_queue().await.context("cannot migrate the job queue")?;
        }
        guard.close().await?;
        Ok(store)
    }
}

async fn migrate(connection: &mut PgConnection, migrator: &Migrator) -> anyhow::Result<()> {
    let encoding = schema::encoding(connection).await?;
    let unfit = (encoding != "UTF8" && encoding != "SQL_ASCII").then(|| {
        format!(
            "its encoding is {encoding}, which cannot hold every station's name; make one with \
             `CREATE DATABASE oktacast ENCODING 'UTF8' TEMPLATE template0`"
        )
    });
    if schema::holds_oktacast(connection).await? {
        unfit.inspect(|unfit| tracing::warn!("the database is of limited use: {unfit}"));
        // Nothing is written where nothing is needed, so that a read-only database can be opened.
        let applied = schema::applied_migrations(connection).await?;
        if migrator.iter().map(|own| (own.version, own.checksum.to_vec())).eq(applied) {
            return Ok(());
        }
    } else {
        unfit.map_or(Ok(()), |unfit| Err(anyhow::anyhow!(unfit)))?;
        check_can_create(connection).await?;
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
async fn check_can_create(connection: &mut PgConnection) -> anyhow::Result<()> {
    let mut taken = schema::existing_tables(connection).await?;
    // A first start that was cut short leaves this one, empty.
    if taken.pop_if(|name| name == "_sqlx_migrations").is_some()
        && schema::has_any_migration(connection).await?
    {
        taken.push("_sqlx_migrations".into());
    }
    ensure!(
        taken.is_empty(),
        "it has another application's table `{}`; give oktacast a database of its own",
        taken.join("`, `")
    );
    let Rights { user, database, schema, in_schema, in_database } =
        schema::rights(connection).await?;
    ensure!(
        in_schema && in_database,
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
            bail!("cannot connect to the database {} ({error}); {hint}", url::name(options));
        }
    }
}
