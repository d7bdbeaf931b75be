//! `alerts`: rules that post to a webhook.

use anyhow::Context;
use clap::{Args, Subcommand};
use oktacast_engine::{
    alerts::{self, Alert, AlertRequest},
    store::{AlertFilter, Store},
    wording::moment,
};
use oktacast_science::{
    domain::{SourceId, StationId},
    forecasting::{PeriodKind, Twilight},
};

use super::{
    database::{DatabaseArgs, IfMissing},
    flags::one_of,
    say,
};

#[derive(Args)]
pub struct Alerts {
    /// [default: list]
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    database: DatabaseArgs,
}

#[derive(Subcommand)]
enum Action {
    /// Make an alert. A running worker sends its messages.
    #[command(visible_alias = "add")]
    Create(RuleFlags),
    /// Show each alert, and how its deliveries go.
    List,
    /// Delete an alert, with its undelivered messages.
    Delete { id: i64 },
}

#[derive(Args)]
struct RuleFlags {
    station: StationId,
    /// The webhook, to which the messages are posted as JSON.
    #[arg(long)]
    url: String,
    /// [default: night]
    #[arg(long, value_parser = one_of(PeriodKind::BOTH, PeriodKind::name))]
    period: Option<PeriodKind>,
    /// The clear hours in a row that are wanted [default: the period must be clear throughout].
    #[arg(long, value_name = "HOURS")]
    clear_for_hours: Option<u8>,
    /// The chance of that must be above this, from 0 to 1.
    #[arg(long, value_name = "CHANCE", default_value_t = 0.7)]
    above: f64,
    /// Only periods that are under way or begin within so many hours count [default: 24].
    #[arg(long, value_name = "HOURS")]
    within_hours: Option<u16>,
    /// How dark a night is [default: nautical].
    #[arg(long, value_parser = one_of(Twilight::ALL, Twilight::name))]
    twilight: Option<Twilight>,
    /// The forecast system [default: the one that the outlook chooses].
    #[arg(long)]
    source: Option<SourceId>,
}

impl Alerts {
    pub async fn run(self) -> anyhow::Result<()> {
        let act = async |store: &Store| match self.action.unwrap_or(Action::List) {
            Action::Create(RuleFlags {
                station,
                url,
                period,
                clear_for_hours,
                above,
                within_hours,
                twilight,
                source,
            }) => {
                let request = AlertRequest {
                    station,
                    period,
                    clear_for_hours,
                    above,
                    within_hours,
                    twilight,
                    source,
                    url,
                };
                say(alerts::create(store, request).await?.summary)
            }
            Action::List => list(store).await,
            Action::Delete { id } => {
                let found =
                    Alert::all(store, AlertFilter { id: Some(id), station: None }).await?.pop();
                let alert = found.with_context(|| {
                    format!("there is no alert {id}; see `oktacast alerts list`")
                })?;
                store.alerts.delete(id).await?;
                say(format_args!("alert {id} for `{}` is deleted", alert.station))
            }
        };
        self.database.with_store(IfMissing::Refuse, act).await
    }
}

async fn list(store: &Store) -> anyhow::Result<()> {
    let alerts = Alert::all(store, AlertFilter::default()).await?;
    if alerts.is_empty() {
        return say("There is no alert. `oktacast alerts create STATION --url URL` makes one.");
    }
    alerts.into_iter().try_for_each(|alert| {
        let delivered = alert.last_delivered_at.map(|time| {
            format!("Its last message was delivered at {}.", moment(time, chrono::Utc::now()))
        });
        say(Vec::from_iter([alert.summary].into_iter().chain(delivered).chain(alert.problems))
            .join("\n  "))
    })
}
