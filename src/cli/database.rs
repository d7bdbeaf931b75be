//! Which database a command uses.

use std::{
    path::{Path, PathBuf},
    sync::Arc,
};

use anyhow::{anyhow, ensure};
use clap::Args;
use oktacast_engine::{
    database::{
        DatabaseHealth, InspectedDatabase,
        private::{self, PrivateServer},
        url,
    },
    store::Store,
    upload::UploadError,
};
use sqlx::migrate::Migrator;

use super::signals::shutdown_signal;

/// They are embedded here, and not in the engine, since a package holds only files under its own folder.
static MIGRATIONS: Migrator = sqlx::migrate!();

const DEFAULT_DATA_DIR: &str = "oktacast-data";

#[derive(Args)]
#[command(next_help_heading = "Database")]
pub struct DatabaseArgs {
    /// The PostgreSQL to use. Without it, a private one runs in --data-dir.
    #[arg(long, global = true, env = "DATABASE_URL", value_name = "URL", hide_env_values = true)]
    database_url: Option<String>,
    /// The folder of the private PostgreSQL [default: oktacast-data].
    #[arg(long, global = true, env = "OKTACAST_DATA_DIR", value_name = "DIR")]
    data_dir: Option<PathBuf>,
    /// The folder of PostgreSQL's server programs. If given, no other is searched or downloaded.
    #[arg(long, global = true, env = "OKTACAST_PG_BIN", value_name = "DIR")]
    pg_bin: Option<PathBuf>,
}

/// What a command does where there is no database of oktacast's yet.
#[derive(Clone, Copy, PartialEq)]
pub enum IfMissing {
    Create,
    Refuse,
    /// Work on an empty one, and throw it away.
    Pretend,
}

/// An open store, and the private server behind it if there is one.
pub struct Database {
    pub store: Store,
    pub health: Arc<DatabaseHealth>,
    pub name: String,
    _server: Option<PrivateServer>,
    _scratch: Option<tempfile::TempDir>,
}

impl DatabaseArgs {
    fn data_dir(&self) -> PathBuf {
        let folder = self.data_dir.as_deref().unwrap_or(Path::new(DEFAULT_DATA_DIR));
        std::path::absolute(folder).unwrap_or(folder.into())
    }

    /// A private database in a subfolder, whatever DATABASE_URL says.
    pub async fn open_apart(&self, subfolder: &str, connections: u32) -> anyhow::Result<Database> {
        self.open_private(self.data_dir().join(subfolder), connections).await
    }

    async fn open_private(&self, data_dir: PathBuf, connections: u32) -> anyhow::Result<Database> {
        let name = format!("in {}", data_dir.display());
        let server =
            PrivateServer::start(&private::Settings { data_dir, pg_bin: self.pg_bin.clone() })
                .await?;
        let store = InspectedDatabase::connect(server.connect_options())
            .await?
            .open(&MIGRATIONS, connections)
            .await?;
        Ok(Database { store, health: Arc::default(), name, _server: Some(server), _scratch: None })
    }

    pub async fn open(&self, if_missing: IfMissing, connections: u32) -> anyhow::Result<Database> {
        let url = self.database_url.clone().or_else(|| std::env::var("OKTACAST_DATABASE_URL").ok());
        let (name, exists, remote) = match url.filter(|url| !url.trim().is_empty()) {
            None => (
                format!("in {}", self.data_dir().display()),
                private::exists(&self.data_dir()),
                None,
            ),
            Some(url) => {
                let options = url::parse(&url)?;
                let (name, found) =
                    (url::name(&options), InspectedDatabase::connect(options).await?);
                ensure!(
                    found.holds_oktacast || self.data_dir.is_none(),
                    "both DATABASE_URL and --data-dir are given, and the database {name} does not hold oktacast; \
                     it was left untouched. Unset DATABASE_URL to use the folder, or leave out --data-dir."
                );
                (name, found.holds_oktacast, Some(found))
            }
        };
        ensure!(
            exists || if_missing != IfMissing::Refuse,
            "there is no database of oktacast's {}; check --data-dir and DATABASE_URL, or make one with \
             `oktacast migrate`",
            if remote.is_some() { format!("in {name}") } else { name }
        );
        if !exists && if_missing == IfMissing::Pretend {
            let scratch = tempfile::tempdir()?;
            let database = self.open_private(scratch.path().into(), connections).await?;
            let name =
                format!("{name}, which is not set up yet, so an empty one was used in its place");
            return Ok(Database { name, _scratch: Some(scratch), ..database });
        }
        let database = match remote {
            None => self.open_private(self.data_dir(), connections).await?,
            Some(found) => {
                let note = if self.data_dir.is_some() { ", and not --data-dir" } else { "" };
                let store = found.open(&MIGRATIONS, connections).await?;
                Database {
                    store,
                    health: Arc::default(),
                    name: format!("{name}{note}"),
                    _server: None,
                    _scratch: None,
                }
            }
        };
        if !exists {
            tracing::warn!("made a new, empty oktacast database {}", database.name);
        }
        Ok(database)
    }

    /// Runs a short command. An interrupt ends it, and still stops a private server.
    pub async fn with_store(
        &self,
        if_missing: IfMissing,
        command: impl AsyncFnOnce(&Store) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let interrupted = shutdown_signal()?;
        let database = self.open(if_missing, 3).await?;
        let result = interrupted.run_until_cancelled(command(&database.store)).await;
        database.store.close().await;
        let result = result.unwrap_or_else(|| Err(anyhow!("interrupted")));
        // A fault in a file is the same in any database.
        if !result
            .as_ref()
            .is_err_and(|error| matches!(error.downcast_ref(), Some(UploadError::Read(_))))
        {
            super::remark(format_args!("database: {}", database.name));
        }
        result
    }
}
