use anyhow::Context;
use chrono::Utc;
use clap::Args;
use oktacast_engine::{
    database::DatabaseHealth,
    serving::ServingCache,
    sources, status,
    store::{Source, Store},
};
use oktacast_science::domain::{SourceId, StationId};

use super::{
    database::{DatabaseArgs, IfMissing},
    say, say_section,
};

const CACHE_BYTES: u64 = 64 << 20;

#[derive(Args)]
pub struct Status {
    /// One station, in place of the whole source.
    station: Option<StationId>,
    /// The forecast system [default: each that has forecasts].
    #[arg(long)]
    source: Option<SourceId>,
    /// Print what the API would answer: one object for each source.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    database: DatabaseArgs,
}

impl Status {
    pub async fn run(self) -> anyhow::Result<()> {
        self.database.with_store(IfMissing::Refuse, async |store| self.print(store).await).await
    }

    async fn print(&self, store: &Store) -> anyhow::Result<()> {
        let sources = match &self.source {
            Some(id) => vec![sources::find(&store.sources, id).await??],
            None => store.sources.all().await?,
        };
        let mut all = Vec::new();
        for source in &sources {
            all.push(of(store, source, self.station.as_ref(), status::REVIEW_TIMEOUT).await?);
        }
        let is_used = |status: &status::Status| status.stations > 0 || !status.feeds.is_empty();
        let has_any = all.iter().any(is_used);
        all.iter().filter(|status| is_used(status) || !has_any).try_for_each(|status| {
            if self.json {
                return say(serde_json::to_string_pretty(status)?);
            }
            let station = status.station.iter().map(|id| format!(", station {id}"));
            say(format_args!("Source {}{}", status.source, station.collect::<String>()))?;
            status.summary.sections().try_for_each(|(title, lines)| say_section(title, lines))
        })
    }
}

pub async fn of(
    store: &Store,
    source: &Source,
    station: Option<&StationId>,
    timeout: std::time::Duration,
) -> anyhow::Result<status::Status> {
    let mut entry = None;
    if let Some(id) = station {
        let found = store.stations.entries(source.key, Some(std::slice::from_ref(id))).await?.pop();
        entry = Some(found.with_context(|| format!("there is no station `{id}`"))?);
    }
    let serving = ServingCache::new(store.clone(), CACHE_BYTES).await?;
    status::Status::of(
        &serving,
        &DatabaseHealth::default(),
        source,
        entry.as_ref(),
        timeout,
        Utc::now(),
    )
    .await
}
