//! Accepting connections, and closing those that do nothing.

use std::{
    convert::Infallible,
    pin::pin,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use axum::{Router, body::Body};
use http_body_util::BodyExt;
use hyper::{server::conn::http1, service::Service};
use hyper_util::{
    rt::{TokioIo, TokioTimer},
    service::TowerToHyperService,
};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use tokio::{
    net::{TcpListener, TcpStream},
    sync::{Notify, Semaphore},
};
use tokio_io_timeout::TimeoutWriter;
use tokio_util::sync::CancellationToken;

const MAX_CONNECTIONS: u64 = 4096;
/// File descriptors for the database and the like. A connection takes two, with its spooled body.
const OTHER_FILES: u64 = 128;
/// What a connection may buffer, which is also the largest request head.
const BUFFER_BYTES: usize = 64 << 10;
/// When all are taken, a connection that has had no request for this long makes room.
const IDLE_WHEN_FULL: Duration = Duration::from_millis(500);
const RETRY: Duration = Duration::from_millis(100);
const LOG_INTERVAL: Duration = Duration::from_secs(10);

struct Shared {
    router: TowerToHyperService<Router>,
    /// How long a client may take over a request's head, stay idle, or take nothing of an answer.
    idle_timeout: Duration,
    crowded: Notify,
    shutdown: CancellationToken,
}

/// Serves until `shutdown`, and then until the requests under way have been answered.
pub async fn serve(
    listener: TcpListener,
    router: Router,
    idle_timeout: Duration,
    shutdown: CancellationToken,
) {
    let limit = connection_limit();
    let free = Arc::new(Semaphore::new(limit as usize));
    let shared = Arc::new(Shared {
        router: TowerToHyperService::new(router),
        idle_timeout,
        crowded: Notify::new(),
        shutdown,
    });
    let accept = async {
        let mut logged: Option<Instant> = None;
        loop {
            let cause = match free.clone().try_acquire_owned() {
                Err(_) => format!("all {limit} connections are taken"),
                Ok(place) => match listener.accept().await {
                    Ok((stream, _)) => {
                        let shared = shared.clone();
                        tokio::spawn(
                            async move { (serve_connection(stream, &shared).await, place) },
                        );
                        continue;
                    }
                    Err(error) if error.kind() == std::io::ErrorKind::ConnectionAborted => continue,
                    Err(error) => format!("no connection can be accepted ({error})"),
                },
            };
            if logged.is_none_or(|at| at.elapsed() > LOG_INTERVAL) {
                logged = Some(Instant::now());
                tracing::warn!("{cause}, so idle ones are being closed");
            }
            shared.crowded.notify_waiters();
            tokio::time::sleep(RETRY).await;
        }
    };
    shared.shutdown.run_until_cancelled(accept).await;
    drop(listener);
    let _all = free.acquire_many(limit).await;
}

/// Raises the limit on open files as far as is needed and allowed.
fn connection_limit() -> u32 {
    let (limit, wanted) = (getrlimit(Resource::Nofile), 2 * MAX_CONNECTIONS + OTHER_FILES);
    if limit.current.is_some_and(|current| current < wanted) {
        let _ = setrlimit(
            Resource::Nofile,
            Rlimit { current: Some(wanted.min(limit.maximum.unwrap_or(wanted))), ..limit },
        );
    }
    let files = getrlimit(Resource::Nofile).current.unwrap_or(wanted);
    (files.saturating_sub(OTHER_FILES) / 2).clamp(16, MAX_CONNECTIONS) as u32
}

/// When a connection last finished an answer.
struct Activity {
    opened: Instant,
    /// In milliseconds after `opened`, and `u64::MAX` during a request.
    idle_since: AtomicU64,
}

impl Activity {
    fn age(&self) -> u64 {
        self.opened.elapsed().as_millis() as u64
    }

    fn idle_time(&self) -> Duration {
        Duration::from_millis(self.age().saturating_sub(self.idle_since.load(Ordering::Relaxed)))
    }
}

struct Busy(Arc<Activity>);

impl Busy {
    fn new(activity: Arc<Activity>) -> Self {
        activity.idle_since.store(u64::MAX, Ordering::Relaxed);
        Self(activity)
    }
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.0.idle_since.store(self.0.age(), Ordering::Relaxed);
    }
}

async fn serve_connection(stream: TcpStream, shared: &Shared) {
    let _ = stream.set_nodelay(true);
    let mut stream = TimeoutWriter::new(stream);
    stream.set_timeout(Some(shared.idle_timeout));
    let activity = Arc::new(Activity { opened: Instant::now(), idle_since: 0.into() });
    let service = hyper::service::service_fn(|request| {
        let (busy, response) = (Busy::new(activity.clone()), shared.router.call(request));
        async move {
            // The body holds on to `busy` until it has been sent.
            let held = |body: Body| body.map_err(move |error| (&busy, error).1);
            Ok::<_, Infallible>(response.await?.map(held))
        }
    });
    let mut builder = http1::Builder::new();
    builder
        .timer(TokioTimer::new())
        .header_read_timeout(shared.idle_timeout)
        .max_buf_size(BUFFER_BYTES);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(Box::pin(stream)), service));
    // A token of its own, since each look at one takes its lock.
    let mut shutdown = pin!(shared.shutdown.child_token().cancelled_owned());
    let mut is_closing = false;
    loop {
        tokio::select! {
            biased;
            _ = &mut connection => return,
            () = &mut shutdown, if !is_closing => {
                is_closing = true;
                connection.as_mut().graceful_shutdown();
            }
            () = shared.crowded.notified() => {
                if activity.idle_time() >= IDLE_WHEN_FULL {
                    return;
                }
            }
        }
    }
}
