//! Takes steps from the queue and runs them.

use std::time::Duration;

use graphile_worker::{
    IntoTaskHandlerResult, TaskHandler, Worker, WorkerContext, WorkerRecoveryConfig,
};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::{Work, prune, report, schedule, skill_check, training};
use crate::{
    store::{Finished, JobKind, QueuedStep, StartedStep, Store, Writer},
    training::Skip,
};

/// A step that has been started this often probably kills its worker, so it is given up.
const MAX_ATTEMPTS: i32 = 8;
const HEARTBEAT: Duration = Duration::from_secs(4);
/// A worker silent for this long has its steps handed to another.
const SILENCE: Duration = Duration::from_secs(16);
const CANCELLATION_CHECK: Duration = Duration::from_millis(500);
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);

/// Steps at once: one more than the training threads, so that they need not wait on the database.
pub fn concurrency() -> usize {
    (rayon::current_num_threads() + 1).clamp(3, 16)
}

/// Works, and keeps the schedule, until `shutdown`. It outlasts any loss of the database.
pub async fn run(store: &Store, shutdown: CancellationToken) {
    let work = async {
        while !shutdown.is_cancelled() {
            let ended = async { anyhow::Ok(build(store, shutdown.clone()).await?.run().await?) };
            if let Err(error) = ended.await {
                tracing::warn!("the worker will start again: {error}");
                shutdown.run_until_cancelled(tokio::time::sleep(Duration::from_secs(1))).await;
            }
        }
    };
    let deadline = async {
        let duties = async {
            tokio::join!(
                schedule::run_forever(store),
                skill_check::run_forever(store),
                prune::run_forever(store)
            )
        };
        shutdown.run_until_cancelled(duties).await;
        tokio::time::sleep(SHUTDOWN_GRACE + Duration::from_secs(2)).await;
    };
    tokio::select! { () = work => {}, () = deadline => {} }
}

pub(super) async fn build(store: &Store, shutdown: CancellationToken) -> anyhow::Result<Worker> {
    let recovery = WorkerRecoveryConfig::default()
        .enabled(true)
        .heartbeat_interval(HEARTBEAT)
        .sweep_interval(HEARTBEAT)
        .sweep_threshold(SILENCE)
        .recovery_delay(Duration::ZERO);
    let options = store
        .worker_options()
        .concurrency(concurrency())
        .worker_recovery(recovery)
        .listen_os_shutdown_signals(false)
        .shutdown_signal(shutdown.cancelled_owned())
        .shutdown_grace_period(SHUTDOWN_GRACE)
        .shutdown_interrupted_job_retry_delay(Duration::ZERO)
        .add_extension(store.clone())
        .define_job::<QueuedStep>();
    Ok(options.init().await?)
}

impl TaskHandler for QueuedStep {
    const IDENTIFIER: &'static str = Self::TASK;

    /// An error makes the queue try again later, so only trouble with the database is one.
    async fn run(self, context: WorkerContext) -> impl IntoTaskHandlerResult {
        let store =
            context.get_ext::<Store>().ok_or_else(|| anyhow::anyhow!("the worker has no store"))?;
        let Some(step) = store.start_step(self).await? else { return Ok(()) };
        let result = match watched(store, &step).await {
            Ok(finished) => store.finish_step(&step, finished).await.map_err(anyhow::Error::from),
            Err(error) => Err(error),
        };
        let met_trouble = store.health.note_write(Writer::Steps, &result);
        match result {
            Err(error) if !met_trouble || step.attempt >= MAX_ATTEMPTS => {
                tracing::error!(job = self.job, step = self.step, "a step failed: {error:#}");
                Ok(store.finish_step(&step, failure(&step, &error)).await?)
            }
            result => result.map_err(|error| anyhow::anyhow!("{error:#}")),
        }
    }
}

/// Runs a step while passing on its progress, and drops it if it is no longer wanted.
async fn watched(store: &Store, step: &StartedStep) -> anyhow::Result<Finished> {
    anyhow::ensure!(
        step.attempt <= MAX_ATTEMPTS,
        "it was started {MAX_ATTEMPTS} times and never finished"
    );
    let (progress, latest) = watch::channel(None);
    let abandoned = CancellationToken::new();
    let _abandon_on_drop = abandoned.clone().drop_guard();
    let work = async {
        match serde_json::from_value(step.work.clone())? {
            Work::Train { station: Some(station), plan } => {
                training::train_station(store, &step.source, &station, plan).await
            }
            Work::Train { station: None, plan } => {
                training::train_shared(store, &step.source, plan, abandoned).await
            }
            Work::Report(spec) => {
                report::make_report(
                    store,
                    (step.id.job, step.source.clone()),
                    spec,
                    progress,
                    abandoned,
                )
                .await
            }
        }
    };
    let unwanted = async {
        loop {
            tokio::time::sleep(CANCELLATION_CHECK).await;
            let progress = *latest.borrow();
            if let Ok(false) = store.step_is_wanted(step.id, progress).await {
                break;
            }
        }
    };
    tokio::select! {
        finished = work => finished,
        () = unwanted => Ok(Finished::default()),
    }
}

fn failure(step: &StartedStep, error: &anyhow::Error) -> Finished {
    let station = match serde_json::from_value(step.work.clone()) {
        Ok(Work::Train { station, .. }) => station,
        _ => None,
    };
    let skip = Skip::new(station.as_ref(), None, None, format!("failed: {error:#}"));
    let skips = Vec::from_iter((step.kind == JobKind::Training).then_some(skip));
    Finished { error: Some(format!("{error:#}")), skips, ..Finished::default() }
}
