//! Takes steps from the queue and runs them.

use std::{sync::Arc, time::Duration};

use graphile_worker::{
    IntoTaskHandlerResult, TaskHandler, Worker, WorkerContext, WorkerRecoveryConfig,
};
use oktacast_science::training::{SkipReason, SkippedModel};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use super::{Work, attempts::Attempts, prune, report, schedule, skill_check, training};
use crate::{
    alerts, blends,
    database::{DatabaseFailure, DatabaseHealth, Writer},
    feeds::fetching,
    providers::ProviderClient,
    store::{JobKind, QueuedStep, StartedStep, StepResult, Store},
};

/// A step that has been started this often probably kills its worker, so it is given up.
const MAX_ATTEMPTS: i32 = 8;
const HEARTBEAT: Duration = Duration::from_secs(4);
/// A worker silent for this long has its steps handed to another.
const SILENCE: Duration = Duration::from_secs(16);
const CANCELLATION_CHECK: Duration = Duration::from_millis(500);
const SHUTDOWN_GRACE: Duration = Duration::from_secs(5);
const REPORTS_AT_ONCE: usize = 2;

/// Training steps at once: one more than the threads, so that those need not wait on the database.
fn concurrency() -> usize {
    (rayon::current_num_threads() + 1).clamp(3, 16)
}

/// The database connections that a worker may need.
pub fn connections() -> u32 {
    2 * (concurrency() + REPORTS_AT_ONCE) as u32 + 5
}

/// Works, and keeps the schedule, the feeds and the alerts, until `shutdown`. It outlasts any loss of the database.
pub async fn run(
    store: &Store,
    health: &Arc<DatabaseHealth>,
    client: &Arc<ProviderClient>,
    shutdown: CancellationToken,
) {
    crate::compute::train_in_background();
    let attempts = Attempts::default();
    let shared =
        Shared { store: store.clone(), health: health.clone(), attempts: attempts.clone() };
    let work_on = async |kind| {
        while !shutdown.is_cancelled() {
            let ended = async {
                anyhow::Ok(build(shared.clone(), kind, shutdown.clone()).await?.run().await?)
            };
            if let Err(error) = ended.await {
                tracing::warn!("the worker will start again: {error}");
                shutdown.run_until_cancelled(tokio::time::sleep(Duration::from_secs(1))).await;
            }
        }
    };
    let work = async {
        tokio::join!(
            work_on(JobKind::Training),
            work_on(JobKind::Report),
            alerts::deliver_until(&store.alerts, &shutdown)
        )
    };
    let deadline = async {
        let duties = async {
            tokio::join!(
                schedule::run_forever(store, health),
                skill_check::run_forever(store),
                prune::run_forever(store, health),
                blends::issuing::run_forever(store, health),
                alerts::check_forever(store, health),
                fetching::run_forever(store, client)
            )
        };
        shutdown.run_until_cancelled(duties).await;
        tokio::time::sleep(SHUTDOWN_GRACE + Duration::from_secs(2)).await;
    };
    tokio::select! { _ = work => {}, () = deadline => {} }
    attempts.interrupt();
    let _ = tokio::time::timeout(Duration::from_secs(4), attempts.refund(&store.steps)).await;
}

#[cfg(test)]
pub async fn train_what_is_queued(store: &Store) {
    let shared =
        Shared { store: store.clone(), health: Arc::default(), attempts: Attempts::default() };
    let worker = build(shared, JobKind::Training, CancellationToken::new());
    worker.await.unwrap().run_once().await.unwrap();
}

/// What the queue hands to each step.
#[derive(Clone, Debug)]
struct Shared {
    store: Store,
    health: Arc<DatabaseHealth>,
    attempts: Attempts,
}

async fn build(
    shared: Shared,
    kind: JobKind,
    shutdown: CancellationToken,
) -> anyhow::Result<Worker> {
    let recovery = WorkerRecoveryConfig::default()
        .enabled(true)
        .heartbeat_interval(HEARTBEAT)
        .sweep_interval(HEARTBEAT)
        .sweep_threshold(SILENCE)
        .recovery_delay(Duration::ZERO);
    let options = shared
        .store
        .steps
        .worker_options()
        .worker_recovery(recovery)
        .listen_os_shutdown_signals(false)
        .shutdown_signal(shutdown.cancelled_owned())
        .shutdown_grace_period(SHUTDOWN_GRACE)
        .shutdown_interrupted_job_retry_delay(Duration::ZERO)
        .add_extension(shared);
    let options = match kind {
        JobKind::Training => options.concurrency(concurrency()).define_job::<QueuedStep>(),
        JobKind::Report => options.concurrency(REPORTS_AT_ONCE).define_job::<QueuedReport>(),
    };
    Ok(options.init().await?)
}

#[derive(serde::Serialize, serde::Deserialize)]
struct QueuedReport(QueuedStep);

impl TaskHandler for QueuedReport {
    const IDENTIFIER: &'static str = QueuedStep::REPORT_TASK;

    async fn run(self, context: WorkerContext) -> impl IntoTaskHandlerResult {
        self.0.run(context).await
    }
}

impl TaskHandler for QueuedStep {
    const IDENTIFIER: &'static str = Self::TASK;

    /// An error makes the queue try again later, so only a failure of the database is one.
    async fn run(self, context: WorkerContext) -> impl IntoTaskHandlerResult {
        let Shared { store, health, attempts } =
            context.get_ext().ok_or_else(|| anyhow::anyhow!("the worker has no store"))?;
        attempts.refund(&store.steps).await?;
        let Some(step) = store.steps.start(self).await? else { return Ok(()) };
        attempts.begin(self);
        let result = match watched(store, &step).await {
            Ok(finished) => store.steps.finish(&step, finished).await.map_err(anyhow::Error::from),
            Err(error) => Err(error),
        };
        let failure = result.as_ref().err().and_then(DatabaseFailure::behind);
        let is_outage =
            matches!(failure, Some(DatabaseFailure::Unreachable | DatabaseFailure::NoConnection));
        attempts.end(self, is_outage);
        let database_failed = health.note_write(Writer::Steps, &result);
        match result {
            Err(error) if !is_outage && (!database_failed || step.attempt >= MAX_ATTEMPTS) => {
                tracing::error!(job = self.job, step = self.step, "a step failed: {error:#}");
                Ok(store.steps.finish(&step, failed_step(&step, &error)).await?)
            }
            result => result.map_err(|error| anyhow::anyhow!("{error:#}")),
        }
    }
}

/// Runs a step while passing on its progress, and drops it if it is no longer wanted.
async fn watched(store: &Store, step: &StartedStep) -> anyhow::Result<StepResult> {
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
                training::train_station(store, &step.source, &station, plan, abandoned).await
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
            if let Ok(false) = store.steps.is_wanted(step.id, progress).await {
                break;
            }
        }
    };
    tokio::select! {
        finished = work => finished,
        () = unwanted => Ok(StepResult::default()),
    }
}

fn failed_step(step: &StartedStep, error: &anyhow::Error) -> StepResult {
    let station = match serde_json::from_value(step.work.clone()) {
        Ok(Work::Train { station, .. }) => station,
        _ => None,
    };
    let skip =
        SkippedModel::new(station.as_ref(), None, None, SkipReason::Failed(format!("{error:#}")));
    let skips = Vec::from_iter((step.kind == JobKind::Training).then_some(skip));
    StepResult { error: Some(format!("{error:#}")), skips, ..StepResult::default() }
}
