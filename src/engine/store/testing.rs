//! A database of a test's own.

use sqlx::PgPool;

use super::{
    Inspected, Store,
    private::{PrivateServer, Settings},
};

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
        let store =
            Inspected::connect(server.connect_options()).await.unwrap().open(12).await.unwrap();
        let pool = PgPool::connect_lazy_with(server.connect_options());
        Self { store, pool, _server: server, _folder: folder }
    }
}
