//! A private PostgreSQL server in a data folder, for when there is no `DATABASE_URL`.
//!
//! Every command on one folder shares the server. The first starts it and the last stops it.

mod binaries;
mod cluster;
mod download;

use std::{
    fs::{self, File},
    os::unix::fs::DirBuilderExt,
    path::{Path, PathBuf},
    sync::{Arc, mpsc},
    thread::JoinHandle,
    time::Duration,
};

use anyhow::Context;
use sqlx::postgres::PgConnectOptions;

use self::cluster::Cluster;

const WATCH_INTERVAL: Duration = Duration::from_secs(2);

pub struct Settings {
    pub data_dir: PathBuf,
    pub pg_bin: Option<PathBuf>,
}

pub fn exists(data_dir: &Path) -> bool {
    data_dir.join("postgres/PG_VERSION").exists()
}

pub struct PrivateServer {
    shared: Arc<Shared>,
    /// Held shared by every process that uses the server.
    users: File,
    /// Starts the server again if it dies. Dropping the sender ends it.
    watchdog: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

struct Shared {
    cluster: Cluster,
    /// Held alone while the server is started or stopped.
    start_lock: File,
}

impl Shared {
    fn watch(&self, until: &mpsc::Receiver<()>) {
        while until.recv_timeout(WATCH_INTERVAL) == Err(mpsc::RecvTimeoutError::Timeout) {
            if self.start_lock.lock().is_ok()
                && let Err(error) = self.cluster.keep_running()
            {
                tracing::error!("cannot restart the private PostgreSQL: {error:#}");
            }
            let _ = self.start_lock.unlock();
        }
    }
}

impl PrivateServer {
    pub async fn start(settings: &Settings) -> anyhow::Result<Self> {
        let context = || format!("cannot use {} as the data folder", settings.data_dir.display());
        fs::DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&settings.data_dir)
            .with_context(context)?;
        let data_dir = settings.data_dir.canonicalize().with_context(context)?;
        let lock_file = |name| File::create(data_dir.join(name)).with_context(context);
        let (start_lock, users) = (lock_file("start.lock")?, lock_file("users.lock")?);
        start_lock.lock()?;
        users.lock_shared()?;

        let folder = data_dir.join("postgres");
        let major = fs::read_to_string(folder.join("PG_VERSION"))
            .ok()
            .and_then(|text| text.trim().parse().ok());
        let is_root = rustix::process::geteuid().is_root();
        let cache =
            if is_root { Path::new("/var/cache/oktacast") } else { &data_dir }.join("programs");
        let cluster = Cluster::open(binaries::locate(settings, major, &cache).await?, folder)?;
        cluster.start().context("cannot start the private PostgreSQL")?;
        start_lock.unlock()?;

        let (shared, (stop, stopped)) = (Arc::new(Shared { cluster, start_lock }), mpsc::channel());
        let watched = shared.clone();
        let watchdog = std::thread::spawn(move || watched.watch(&stopped));
        Ok(Self { shared, users, watchdog: Some((stop, watchdog)) })
    }

    pub fn connect_options(&self) -> PgConnectOptions {
        let options =
            PgConnectOptions::new_without_pgpass().socket(self.shared.cluster.socket_folder());
        options
            .port(5432)
            .username(cluster::USER)
            .database("postgres")
            .ssl_mode(sqlx::postgres::PgSslMode::Disable)
    }
}

impl Drop for PrivateServer {
    fn drop(&mut self) {
        if let Some((stop, watchdog)) = self.watchdog.take() {
            drop(stop);
            let _ = watchdog.join();
        }
        let is_last = self.shared.start_lock.lock().is_ok()
            && self.users.unlock().is_ok()
            && self.users.try_lock().is_ok();
        if is_last && let Err(error) = self.shared.cluster.stop() {
            tracing::warn!("cannot stop the private PostgreSQL: {error:#}");
        }
        let _ = self.users.unlock();
    }
}
