//! `serve` and `worker`.

use std::{net::SocketAddr, num::NonZeroUsize, sync::Arc, time::Duration};

use anyhow::Context;
use clap::Args;
use oktacast_engine::{compute, jobs::worker, serving::ServingCache};
use tokio::net::TcpListener;
use tokio_util::sync::CancellationToken;

use super::{
    database::{Database, DatabaseArgs, IfMissing},
    flags::FeedFlags,
    say,
    signals::shutdown_signal,
};
use crate::http::{self, ApiSettings};

const SHUTDOWN_GRACE: Duration = Duration::from_secs(20);

#[derive(Args)]
pub struct Worker {
    /// Threads for training and verification [default: one per core].
    #[arg(long, env = "OKTACAST_THREADS", value_name = "N")]
    threads: Option<NonZeroUsize>,
    /// Turn off the timer signal that makes training yield to requests, for debuggers and profilers.
    #[arg(long, env = "OKTACAST_NO_YIELD", value_parser = clap::builder::FalseyValueParser::new())]
    no_yield: bool,
    #[command(flatten)]
    pub database: DatabaseArgs,
    #[command(flatten)]
    pub feeds: FeedFlags,
}

impl Worker {
    /// Starts the training threads, and returns the connections that a worker may need.
    fn prepare(&self) -> anyhow::Result<u32> {
        compute::configure(self.threads)?;
        if self.no_yield {
            compute::never_yield();
        }
        Ok(worker::connections())
    }

    pub async fn run(self) -> anyhow::Result<()> {
        let shutdown = shutdown_signal()?;
        let database = self.database.open(IfMissing::Create, self.prepare()?).await?;
        tracing::info!("database: {}", database.name);
        tracing::info!("the worker is waiting for jobs");
        worker::run(&database.store, &database.health, &self.feeds.client(), shutdown).await;
        database.store.close().await;
        Ok(())
    }
}

#[derive(Args)]
pub struct Server {
    /// The address to listen on. Any but a loopback address needs an API key to exist.
    #[arg(
        long,
        env = "OKTACAST_LISTEN",
        value_name = "ADDRESS:PORT",
        default_value = "127.0.0.1:8080"
    )]
    listen: String,
    #[command(flatten)]
    pub worker: Worker,
    #[command(flatten)]
    api: ApiSettings,
}

impl Server {
    /// Takes the port first, so that a busy one is reported at once.
    pub async fn bind(&self) -> anyhow::Result<(TcpListener, u32)> {
        let listener = TcpListener::bind(&self.listen).await;
        let listener = listener.with_context(|| {
            format!("cannot listen on {}; choose another address with --listen", self.listen)
        })?;
        Ok((listener, http::CONNECTIONS + self.worker.prepare()?))
    }

    /// Serves until `shutdown`, then lets the requests under way finish.
    pub async fn serve(
        &self,
        listener: TcpListener,
        Database { store, health, .. }: &Database,
        shutdown: &CancellationToken,
        announce: impl FnOnce(SocketAddr) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let address = listener.local_addr()?;
        let serving =
            Arc::new(ServingCache::new(store.clone(), u64::from(self.api.cache_mb) << 20).await?);
        let on_loopback = address.ip().is_loopback();
        anyhow::ensure!(
            on_loopback || serving.snapshot().keys.values().any(|key| !key.revoked),
            "{address} can be reached from other machines, and there is no API key to guard it; make one with \
             `oktacast keys create NAME --scope admin`, or listen on 127.0.0.1"
        );
        let router = http::router(
            serving.clone(),
            health.clone(),
            self.api.clone(),
            self.worker.feeds.client(),
            on_loopback,
        );
        let requests =
            http::connections::serve(listener, router, self.api.idle_timeout(), shutdown.clone());
        announce(address)?;
        let overdue = async {
            shutdown.run_until_cancelled(serving.follow_forever()).await;
            tracing::info!("shutting down");
            tokio::time::sleep(SHUTDOWN_GRACE).await;
        };
        tokio::select! {
            () = requests => {}
            () = overdue => tracing::warn!("requests still under way were dropped"),
        }
        Ok(())
    }
}

/// Runs `main` beside a worker, and stops the worker when it ends.
pub async fn with_worker(
    Database { store, health, .. }: &Database,
    feeds: &FeedFlags,
    shutdown: &CancellationToken,
    main: impl Future<Output = anyhow::Result<()>>,
) -> anyhow::Result<()> {
    let main = async {
        let _stop_the_worker = shutdown.drop_guard_ref();
        main.await
    };
    let client = feeds.client();
    tokio::join!(main, worker::run(store, health, &client, shutdown.clone())).0
}

#[derive(Args)]
pub struct Serve {
    /// Leave jobs and the schedule to `oktacast worker`.
    #[arg(long, env = "OKTACAST_NO_WORKER", value_parser = clap::builder::FalseyValueParser::new())]
    no_worker: bool,
    #[command(flatten)]
    server: Server,
}

impl Serve {
    pub async fn run(self) -> anyhow::Result<()> {
        let shutdown = shutdown_signal()?;
        let (listener, connections) = self.server.bind().await?;
        let database = self.server.worker.database.open(IfMissing::Create, connections).await?;
        tracing::info!("database: {}", database.name);
        let announce = |address| say(format_args!("oktacast is listening on http://{address}"));
        let api = self.server.serve(listener, &database, &shutdown, announce);
        let result = if self.no_worker {
            api.await
        } else {
            with_worker(&database, &self.server.worker.feeds, &shutdown, api).await
        };
        database.store.close().await;
        result
    }
}
