//! Which database a command uses.

use std::path::PathBuf;

use anyhow::anyhow;
use clap::Args;
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

use crate::store::{
    Store,
    private::{self, PrivateServer},
};

#[derive(Args)]
#[command(next_help_heading = "Database")]
pub struct DatabaseArgs {
    /// The PostgreSQL to use. Without it, a private one runs in --data-dir.
    #[arg(long, global = true, env = "DATABASE_URL", value_name = "URL", hide_env_values = true)]
    database_url: Option<String>,
    /// The folder of the private PostgreSQL.
    #[arg(
        long,
        global = true,
        env = "OKTACAST_DATA_DIR",
        value_name = "DIR",
        default_value = "oktacast-data"
    )]
    data_dir: PathBuf,
    /// The folder of PostgreSQL's server programs. If given, no other is searched or downloaded.
    #[arg(long, global = true, env = "OKTACAST_PG_BIN", value_name = "DIR")]
    pg_bin: Option<PathBuf>,
}

/// An open store, and the private server behind it if there is one.
pub struct Database {
    pub store: Store,
    _server: Option<PrivateServer>,
}

impl DatabaseArgs {
    /// A private database in a subfolder, whatever DATABASE_URL says.
    pub async fn open_apart(&self, subfolder: &str, connections: u32) -> anyhow::Result<Database> {
        let settings = private::Settings {
            data_dir: self.data_dir.join(subfolder),
            pg_bin: self.pg_bin.clone(),
        };
        let server = PrivateServer::start(&settings).await?;
        Ok(Database {
            store: Store::open(server.connect_options(), connections).await?,
            _server: Some(server),
        })
    }

    pub async fn open(&self, connections: u32) -> anyhow::Result<Database> {
        let url = self.database_url.clone().or_else(|| std::env::var("OKTACAST_DATABASE_URL").ok());
        let Some(url) = url.filter(|url| !url.trim().is_empty()) else {
            return self.open_apart("", connections).await;
        };
        // The parser's own message could quote the password.
        let options = url.parse().ok().filter(|_| url.starts_with("postgres"));
        let options = options.ok_or_else(|| {
            anyhow!(
                "DATABASE_URL is not valid; write it like postgres://USER:PASSWORD@HOST/DATABASE"
            )
        })?;
        Ok(Database { store: Store::open(options, connections).await?, _server: None })
    }

    /// Runs a short command. An interrupt ends it, and still stops a private server.
    pub async fn with_store(
        &self,
        command: impl AsyncFnOnce(&Store) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let interrupted = shutdown_signal()?;
        let database = self.open(3).await?;
        let result = interrupted.run_until_cancelled(command(&database.store)).await;
        database.store.close().await;
        result.unwrap_or_else(|| Err(anyhow!("interrupted")))
    }
}

/// Cancelled by Ctrl-C or SIGTERM.
pub fn shutdown_signal() -> std::io::Result<CancellationToken> {
    let token = CancellationToken::new();
    for kind in [SignalKind::interrupt(), SignalKind::terminate()] {
        let (mut signal, token) = (signal(kind)?, token.clone());
        tokio::spawn(async move {
            signal.recv().await;
            token.cancel();
        });
    }
    Ok(token)
}
