use anyhow::Context;
use clap::{Args, Subcommand};
use oktacast_engine::{
    deletion::{self, Selection},
    sources,
    store::{Deletion, SourceKey, Store},
};
use oktacast_formats::parse_time;
use oktacast_science::domain::{OktaKind, SourceId, StationId, Time};

use super::{
    database::{DatabaseArgs, IfMissing},
    remark, say,
};

#[derive(Args)]
pub struct Delete {
    #[command(subcommand)]
    what: What,
    /// Count what would be deleted, and delete nothing.
    #[arg(long, global = true)]
    dry_run: bool,
    /// Print the answer that the API would give.
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    database: DatabaseArgs,
}

#[derive(Subcommand)]
enum What {
    /// A source's forecasts by the start of their run, and what was issued for them.
    Forecasts {
        #[arg(long, default_value = "default")]
        source: SourceId,
        #[command(flatten)]
        selection: SelectionFlags,
    },
    /// Observations, which serve every source.
    Observations {
        /// Only at the stations where this source has forecasts.
        #[arg(long)]
        source: Option<SourceId>,
        /// Only those of this kind.
        #[arg(long, value_name = "total|metar|sensor|sunlight")]
        okta_kind: Option<OktaKind>,
        #[command(flatten)]
        selection: SelectionFlags,
    },
    /// A station with its observations, and its forecasts and models in every source.
    Station { id: StationId },
    /// A source with its forecasts, models, jobs and reports.
    Source { id: SourceId },
}

#[derive(Clone, Args)]
#[command(about = None, long_about = None)]
struct SelectionFlags {
    /// All stations if not given.
    #[arg(long, value_name = "ID")]
    station: Option<StationId>,
    /// From this time on: the start of a forecast's run, or the time of an observation.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    from: Option<Time>,
    /// Up to this time, and without it.
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Time>,
    /// Needed where no station and no time is given, to say that everything is meant.
    #[arg(long)]
    all: bool,
}

impl From<SelectionFlags> for Selection {
    fn from(flags: SelectionFlags) -> Self {
        let SelectionFlags { station, from, until, all } = flags;
        Self { station, from, until, all }
    }
}

impl Delete {
    pub async fn run(self) -> anyhow::Result<()> {
        let delete = async |store: &Store| {
            let deleted =
                deletion::delete(&store.deletions, self.deletion(store).await?, self.dry_run)
                    .await?;
            if self.json {
                return say(serde_json::to_string_pretty(&deleted)?);
            }
            deleted.warnings.iter().for_each(|warning| remark(format_args!("warning: {warning}")));
            let mut counts = deleted.counts().into_iter().filter(|&(_, count)| count > 0);
            counts.try_for_each(|(what, count)| say(format_args!("{what}: {count}")))?;
            if self.dry_run { say("dry run: nothing was deleted") } else { Ok(()) }
        };
        self.database.with_store(IfMissing::Refuse, delete).await
    }

    async fn deletion(&self, store: &Store) -> anyhow::Result<Deletion> {
        let source_key = async |id| anyhow::Ok(sources::find(&store.sources, id).await??.key);
        let station_key = async |id: &StationId| {
            let found = store
                .stations
                .entries(SourceKey::NONE, Some(std::slice::from_ref(id)))
                .await?
                .pop();
            anyhow::Ok(found.with_context(|| format!("there is no station `{id}`"))?.key)
        };
        let selected = async |flags: &SelectionFlags| {
            let selection = Selection::from(flags.clone());
            let window = selection.window(self.dry_run)?;
            match &selection.station {
                Some(id) => anyhow::Ok((Some(station_key(id).await?), window)),
                None => Ok((None, window)),
            }
        };
        Ok(match &self.what {
            What::Forecasts { source, selection } => {
                let (station, runs) = selected(selection).await?;
                Deletion::Forecasts { source: source_key(source).await?, station, runs }
            }
            What::Observations { source, okta_kind, selection } => {
                let (station, times) = selected(selection).await?;
                let source = if let Some(id) = source { Some(source_key(id).await?) } else { None };
                Deletion::Observations { source, station, times, kind: *okta_kind }
            }
            What::Station { id } => Deletion::Station(station_key(id).await?),
            What::Source { id } => Deletion::Source(source_key(id).await?),
        })
    }
}
