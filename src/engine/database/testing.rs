//! A database of a test's own.

use sqlx::PgPool;

use super::{
    InspectedDatabase,
    private::{PrivateServer, Settings},
};
use crate::store::Store;

pub struct TestDatabase {
    pub store: Store,
    /// For looking behind the store's back.
    pub pool: PgPool,
    _server: PrivateServer,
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
        Self { store, pool, _server: server, _folder: folder }
    }
}
