//! A database of a test's own.

use std::{
    io::Write,
    sync::mpsc,
    thread::{self, JoinHandle},
    time::Duration,
};

use sqlx::PgPool;

use super::{
    InspectedDatabase,
    private::{PrivateServer, Settings},
};
use crate::store::Store;

/// A test with a database ends within this time, whatever it waits for.
const DEADLINE: Duration = Duration::from_secs(900);

pub struct TestDatabase {
    pub store: Store,
    /// For looking behind the store's back.
    pub pool: PgPool,
    /// Dropping the sender ends the thread, which then stops the server.
    watchdog: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
    _folder: tempfile::TempDir,
}

impl TestDatabase {
    pub async fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let settings = Settings { data_dir: folder.path().into(), pg_bin: None };
        let server = PrivateServer::start(&settings).await.unwrap();
        let found = InspectedDatabase::connect(server.connect_options()).await.unwrap();
        let store = found.open(&sqlx::migrate!("../../migrations"), 12).await.unwrap();
        let pool = PgPool::connect_lazy_with(server.connect_options());
        Self { store, pool, watchdog: Some(watch(server)), _folder: folder }
    }
}

/// A test that hangs cannot be failed from outside, so this ends the whole run and names it.
fn watch(server: PrivateServer) -> (mpsc::Sender<()>, JoinHandle<()>) {
    let test = thread::current().name().unwrap_or("a test").to_owned();
    let (running, ended) = mpsc::channel();
    let watchdog = thread::spawn(move || {
        let is_late = ended.recv_timeout(DEADLINE) == Err(mpsc::RecvTimeoutError::Timeout);
        drop(server);
        if is_late {
            // `eprintln!` would be captured, and lost with the process.
            let _ = writeln!(std::io::stderr(), "{test} did not end within {DEADLINE:?}");
            std::process::exit(1);
        }
    });
    (running, watchdog)
}

impl Drop for TestDatabase {
    fn drop(&mut self) {
        if let Some((running, watchdog)) = self.watchdog.take() {
            drop(running);
            let _ = watchdog.join();
        }
    }
}
