//! The one step of a report.

use oktacast_science::{
    training::Timings,
    verification::{Backtest, Report, ReportKind, ReportSpec, live_record},
};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::{
    archive::StoreArchive,
    compute,
    store::{JobProgress, Source, StepResult, Store},
};

pub async fn make_report(
    store: &Store,
    (id, source): (i64, Source),
    spec: ReportSpec,
    progress: watch::Sender<Option<JobProgress>>,
    abandoned: CancellationToken,
) -> anyhow::Result<StepResult> {
    let archive = StoreArchive::new(store, &source, abandoned).await?;
    let report = compute::in_background(move || {
        let progress = &|done, total| {
            progress.send_replace(Some(JobProgress { done: done as i32, total: total as i32 }));
        };
        let (spec, settings) = (&spec, &source.settings.training);
        let report = match spec.kind {
            ReportKind::Live => live_record(&archive, spec, settings, progress),
            ReportKind::Backtest => Backtest {
                archive: &archive,
                spec,
                settings,
                progress,
                timings: &Timings::default(),
            }
            .run(&mut |_| Ok(())),
        }?;
        anyhow::Ok(Report {
            id: Some(id),
            source: Some(source.id),
            simulated: source.settings.simulated || report.simulated,
            ..report
        })
    });
    Ok(StepResult { report: Some(report.await??), ..StepResult::default() })
}
