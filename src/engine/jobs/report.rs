//! The one step of a report.

use oktacast_science::{
    training::Timings,
    verification::{
        Backtest, OtherSource, OtherSources, Report, ReportKind, ReportSpec, live_record,
    },
};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::{
    archive::StoreArchive,
    compute, sources,
    store::{JobProgress, Source, StepResult, Store},
};

pub async fn make_report(
    store: &Store,
    (id, source): (i64, Source),
    spec: ReportSpec,
    progress: watch::Sender<Option<JobProgress>>,
    abandoned: CancellationToken,
) -> anyhow::Result<StepResult> {
    let mut named = Vec::new();
    for id in spec.other_sources() {
        let other = sources::find(&store.sources, &id).await??;
        named.push((StoreArchive::new(store, &other, abandoned.clone()).await?, other));
    }
    let archive = StoreArchive::new(store, &source, abandoned).await?;
    let report = compute::in_background(move || {
        let progress = &|done, total| {
            progress.send_replace(Some(JobProgress { done: done as i32, total: total as i32 }));
        };
        let (spec, settings) = (&spec, &source.settings.training);
        let sources = named.iter().map(|(archive, other)| OtherSource {
            id: other.id.clone(),
            archive,
            live_record: Some(archive),
            settings: &other.settings.training,
            available_after: other.settings.delay(),
        });
        let others =
            &OtherSources { sources: sources.collect(), available_after: source.settings.delay() };
        let report = match spec.kind {
            ReportKind::Live => live_record(&archive, spec, settings, others, progress),
            ReportKind::Backtest => Backtest {
                archive: &archive,
                spec,
                settings,
                progress,
                timings: &Timings::default(),
            }
            .run_beside(others, &mut |_| Ok(())),
        }?;
        anyhow::Ok(Report {
            id: Some(id),
            source: Some(source.id),
            simulated: source.settings.simulated
                || report.simulated
                || named.iter().any(|(_, other)| other.settings.simulated),
            ..report
        })
    });
    Ok(StepResult { report: Some(report.await??), ..StepResult::default() })
}
