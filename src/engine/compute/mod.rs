//! Where CPU work runs, so that it never holds up tokio's threads.

#[cfg(target_os = "linux")]
mod yielding;

use std::{
    num::NonZeroUsize,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::{
        LazyLock,
        atomic::{AtomicBool, Ordering},
    },
};

use anyhow::{Context, anyhow};
use tokio::sync::oneshot;

/// Requests have a pool of their own, so they never queue behind training.
static REQUESTS: LazyLock<Result<rayon::ThreadPool, rayon::ThreadPoolBuildError>> =
    LazyLock::new(|| {
        rayon::ThreadPoolBuilder::new().thread_name(|index| format!("request-{index}")).build()
    });

static MAY_YIELD: AtomicBool = AtomicBool::new(true);

/// Turns off the timer signal that makes training yield, which would stop a debugger at every step
/// and distort a profile.
pub fn never_yield() {
    MAY_YIELD.store(false, Ordering::Relaxed);
}

/// Sizes the pool that training and verification use.
pub fn configure(threads: Option<NonZeroUsize>) -> anyhow::Result<()> {
    let builder = rayon::ThreadPoolBuilder::new().num_threads(threads.map_or(0, NonZeroUsize::get));
    builder
        .thread_name(|index| format!("training-{index}"))
        .build_global()
        .context("cannot start the training threads")
}

/// From now on that pool yields to requests. A command that its user waits for keeps its full share.
pub fn train_in_background() {
    rayon::spawn_broadcast(|_| start_yielding());
}

fn start_yielding() {
    if !MAY_YIELD.load(Ordering::Relaxed) {
        return;
    }
    #[cfg(target_os = "linux")]
    if let Err(error) = yielding::start_yielding() {
        static WARNING: std::sync::Once = std::sync::Once::new();
        WARNING.call_once(|| tracing::warn!("training cannot yield to requests: {error}"));
    }
}

/// Like [`on_own_thread`], for a worker's long computations, which yield to requests.
pub fn in_background<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = anyhow::Result<T>> {
    on_own_thread(|| {
        start_yielding();
        work()
    })
}

/// For a request's share of CPU work.
pub async fn on_request_pool<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> anyhow::Result<T> {
    let (task, result) = guarded(work);
    REQUESTS
        .as_ref()
        .map_err(|error| anyhow!("cannot start the request threads: {error}"))?
        .spawn(task);
    result.await
}

/// For work that waits on a channel or the database between computing. It starts at once, and its
/// parallel parts run on the training pool.
pub fn on_own_thread<T: Send + 'static>(
    work: impl FnOnce() -> T + Send + 'static,
) -> impl Future<Output = anyhow::Result<T>> {
    let (task, result) = guarded(work);
    let spawned = std::thread::Builder::new().spawn(task);
    async {
        spawned.context("cannot start a thread")?;
        result.await
    }
}

/// A task that may use the runtime's handles, and its result, with a panic turned into an error.
fn guarded<T>(
    work: impl FnOnce() -> T,
) -> (impl FnOnce(), impl Future<Output = anyhow::Result<T>>) {
    let (sender, receiver) = oneshot::channel();
    let runtime = tokio::runtime::Handle::current();
    let task = move || {
        let _entered = runtime.enter();
        let _ = sender.send(catch_unwind(AssertUnwindSafe(work)));
    };
    let result = async {
        receiver.await?.map_err(|panic| {
            let text = panic
                .downcast_ref::<String>()
                .map(String::as_str)
                .or(panic.downcast_ref::<&str>().copied());
            anyhow!("internal error: {}", text.unwrap_or("a panic"))
        })
    };
    (task, result)
}
