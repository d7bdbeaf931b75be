//! Workers watch the live record for falling skill, with no report asked for.

use std::time::{Duration, Instant};

use chrono::Utc;
use oktacast_science::verification::SkillCheck;
use tokio_util::sync::CancellationToken;

use crate::{
    archive::StoreArchive,
    compute,
    store::{Source, Store},
};

const INTERVAL: Duration = Duration::from_secs(5);
/// The pause after a check is this many times as long as the check, within these bounds.
const PAUSE_FACTOR: u32 = 100;
const PAUSES: [Duration; 2] = [Duration::from_secs(15), Duration::from_secs(86_400)];

pub async fn run_forever(store: &Store) {
    loop {
        tokio::time::sleep(INTERVAL).await;
        // The schedule's loop logs the database's absence.
        for source in store.sources.all().await.unwrap_or_default() {
            if let Ok(true) = store.schedules.claim_skill_check(source.key).await
                && let Err(error) = check(store, &source).await
            {
                tracing::warn!("the check of `{}` for falling skill failed: {error:#}", source.id);
            }
        }
    }
}

async fn check(store: &Store, source: &Source) -> anyhow::Result<()> {
    let (started, revision) = (Instant::now(), store.changes.revision().await?);
    let Some(source) = store.sources.find(&source.id).await? else { return Ok(()) };
    let mut found = None;
    if let Some(method) = store.issued.usual_method(source.key).await? {
        let abandoned = CancellationToken::new();
        let _abandon_on_drop = abandoned.clone().drop_guard();
        let archive = StoreArchive::new(store, &source, abandoned).await?;
        let settings = source.settings.training;
        let work = move || SkillCheck::run(&archive, method, &settings, Utc::now());
        found = Some(compute::in_background(work).await??);
    }
    let pause = (started.elapsed() * PAUSE_FACTOR).clamp(PAUSES[0], PAUSES[1]);
    Ok(store.schedules.save_skill_check(source.key, revision, found.as_ref(), pause).await?)
}
