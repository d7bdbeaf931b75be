//! `follow` and `feeds`.

use std::{collections::BTreeMap, sync::Arc};

use anyhow::ensure;
use chrono::Utc;
use clap::{Args, Subcommand};
use oktacast_engine::{
    api::Observer,
    feeds::{self, FeedState, FollowRequest, FollowedPlace},
    providers::{PROVIDERS, Provider, ProviderClient},
    store::{FeedFilter, Store},
    wording::{counted, day, listed},
};
use oktacast_science::domain::{OktaKind, StationId};

use super::{
    database::{DatabaseArgs, IfMissing},
    flags::FeedFlags,
    remark, say,
};

#[derive(Args)]
pub struct Follow {
    #[command(flatten)]
    flags: FollowFlags,
    /// Print the answer that the API would give.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    feeds: FeedFlags,
    #[command(flatten)]
    database: DatabaseArgs,
}

#[derive(Clone, Args)]
#[command(about = None, long_about = None)]
struct FollowFlags {
    /// Degrees like `44.84,-0.53` or `44.84N 0.53W`, or a station's id or name.
    #[arg(allow_hyphen_values = true)]
    place: String,
    /// The rest of the place, if it has a space and no quotes.
    #[arg(hide = true, allow_negative_numbers = true)]
    rest: Vec<String>,
    /// gefs, ifs-ens, aifs-ens, gfs, icon-eu, hrrr or ifs, or all for those that cover the place; may be repeated.
    /// Each source is named after its model. If not given, it is gefs, which has the longest archive.
    #[arg(long = "model", value_name = "MODEL", value_delimiter = ',')]
    models: Vec<String>,
    /// The place's station id; its position or its station's id if not given.
    #[arg(long, value_name = "ID")]
    name: Option<StationId>,
    /// The first day to fetch; the start of the archives if not given.
    #[arg(long, value_name = "DATE")]
    since: Option<String>,
    /// The station to calibrate on, such as LFBD, dwd:01766 or ogimet:07510, or a provider to choose from.
    /// `own` is the place's own sensor or sunlight meter, whose log may be imported before or after.
    #[arg(long, value_name = "STATION")]
    observer: Option<String>,
    /// The place's metres above sea level, to compare with the station's.
    #[arg(long, value_name = "METRES", allow_negative_numbers = true)]
    elevation: Option<f64>,
}

impl From<FollowFlags> for FollowRequest {
    fn from(flags: FollowFlags) -> Self {
        let FollowFlags { place, rest, models, name, since, observer, elevation } = flags;
        let place = [vec![place], rest].concat().join(" ");
        Self { place, model: None, models, name, since, observer, elevation }
    }
}

impl Follow {
    pub async fn run(self) -> anyhow::Result<()> {
        let request = FollowRequest::from(self.flags);
        let follow = async |store: &Store| {
            let place = feeds::follow(store, &self.feeds.client(), &request, Utc::now()).await?;
            place
                .feed
                .choice
                .warnings
                .iter()
                .for_each(|warning| remark(format_args!("warning: {warning}")));
            if self.json { say(serde_json::to_string_pretty(&place)?) } else { introduce(&place) }
        };
        self.database.with_store(IfMissing::Create, follow).await
    }
}

fn introduce(place: &FollowedPlace) -> anyhow::Result<()> {
    let feed = &place.feed;
    let in_brief = |observer: &Observer| {
        let kind =
            if observer.okta_kind == OktaKind::Metar { "METAR" } else { "total cloud cover" };
        let since =
            observer.record_since.map(|since| format!(" since {since}")).unwrap_or_default();
        let flaw = observer.flaw.as_ref().map(|flaw| format!(", but {flaw}")).unwrap_or_default();
        format!("{}: {kind} from {}{since}{flaw}", observer.describe(), observer.provider)
    };
    let observer = &feed.choice.observer;
    let about = [
        Some(in_brief(observer)),
        (observer.okta_kind == OktaKind::Metar).then(|| "METAR is cloud as the airport reports it. It may miss high cloud, and so will the forecasts.".into()),
        feed.elevation.is_none().then(|| "To see how much higher or lower it is than the place, give --elevation.".into()),
    ];
    let runners_up = feed.choice.runners_up.iter().map(in_brief).chain(["To take another, follow again with --observer ID. Once observations are in, that needs another --name.".into()]);
    let minutes = counted(seconds_to_fill(place).div_ceil(60).max(1), "minute");
    let since = place.feeds().map(|feed| feed.since).fold(feed.since, Ord::min);
    let station: String =
        form_urlencoded::byte_serialize(feed.station.as_str().as_bytes()).collect();
    let next = [
        format!(
            "Run `oktacast serve`. It fetches the history since {} in about {minutes}, and trains as that grows.",
            day(since)
        ),
        format!(
            "The forecast is at http://localhost:8080/v1/stations/{}/forecast?source={}",
            station.replace('+', "%20"),
            place.blend.as_deref().unwrap_or(feed.source.as_str())
        ),
    ];
    let ids = listed(place.feeds().map(|feed| feed.id));
    let subject = if place.other_feeds.is_empty() {
        format!("Feed {ids} follows")
    } else {
        format!("Feeds {ids} follow")
    };
    let sources = listed(place.feeds().map(|feed| &feed.source));
    say(format_args!("{subject} `{}` with {sources}.", feed.station))?;
    let (about, runners_up) = match observer.is_own() {
        true => (Vec::from_iter(feed.summary.last().cloned()), Vec::new()),
        false => (about.into_iter().flatten().collect(), runners_up.collect()),
    };
    let sections: [(&str, Vec<String>); 4] = [
        ("Observer", about),
        ("Runners-up", runners_up),
        ("Credits", credit_lines(place)),
        ("Next", next.into()),
    ];
    sections.iter().try_for_each(|(title, lines)| super::say_section(title, lines))
}

/// Providers are asked side by side, and the feeds of one provider in turn.
fn seconds_to_fill(place: &FollowedPlace) -> u64 {
    let mut by_provider = BTreeMap::<&str, u64>::new();
    for stream in place.feeds().map(|feed| &feed.forecasts).chain([&place.feed.observations]) {
        *by_provider.entry(&stream.provider).or_default() += stream.seconds_left;
    }
    by_provider.into_values().max().unwrap_or(0)
}

/// Each credit once, and a provider's terms after its last.
fn credit_lines(place: &FollowedPlace) -> Vec<String> {
    let mut lines = Vec::new();
    for provider in PROVIDERS {
        let credits = place.feeds().flat_map(|feed| &feed.credits);
        let own = credits.filter(|own| own.provider == provider.name);
        let mut own = Vec::from_iter(own.map(|own| own.credit.to_owned()));
        own.dedup();
        if let Some(last) = own.last_mut() {
            *last = format!("{last} {}", provider.terms);
        }
        lines.extend(own);
    }
    lines
}

#[derive(Args)]
pub struct Feeds {
    #[command(subcommand)]
    action: Action,
    #[command(flatten)]
    feeds: FeedFlags,
    #[command(flatten)]
    database: DatabaseArgs,
}

#[derive(Subcommand)]
enum Action {
    /// Show the status of each feed.
    List,
    /// Stop a feed, or all of a place's. What they have fetched stays.
    Stop {
        /// A feed's id, or the name of a followed place.
        feed: String,
    },
    /// Send each provider one small request, and say whether the reply is still as expected.
    Check {
        /// [default: all]
        #[arg(value_name = "PROVIDER", value_parser = |name: &str| Provider::named(name).map(|provider| provider.name))]
        providers: Vec<&'static str>,
    },
}

impl Feeds {
    pub async fn run(self) -> anyhow::Result<()> {
        let if_missing = if matches!(self.action, Action::Check { .. }) {
            IfMissing::Pretend
        } else {
            IfMissing::Refuse
        };
        let act = async |store: &Store| match &self.action {
            Action::List => list(store).await,
            Action::Stop { feed } => stop(store, feed).await,
            Action::Check { providers } => check(store, &self.feeds.client(), providers).await,
        };
        self.database.with_store(if_missing, act).await
    }
}

async fn list(store: &Store) -> anyhow::Result<()> {
    let feeds = FeedState::all(store, FeedFilter::default(), Utc::now()).await?;
    if feeds.is_empty() {
        return say("There is no feed. `oktacast follow LAT,LON` makes one.");
    }
    feeds.iter().try_for_each(|feed| {
        say(format_args!("{}\n  {}", feed.heading(), feed.summary.join("\n  ")))
    })
}

async fn stop(store: &Store, wanted: &str) -> anyhow::Result<()> {
    let (mut feeds, id) = (store.feeds.matching(FeedFilter::default()).await?, wanted.parse().ok());
    feeds.retain(|feed| id.map_or(feed.station.id.as_str() == wanted, |id: i64| feed.id == id));
    let which = if id.is_some() { wanted.into() } else { format!("for `{wanted}`") };
    ensure!(!feeds.is_empty(), "there is no feed {which}; see `oktacast feeds list`");
    for feed in feeds {
        store.feeds.delete(feed.id).await?;
        say(format_args!(
            "`{}` is no longer followed with {}, and its data stay",
            feed.station.id, feed.source.id
        ))?;
    }
    Ok(())
}

async fn check(store: &Store, client: &Arc<ProviderClient>, names: &[&str]) -> anyhow::Result<()> {
    let mut failed = Vec::new();
    for provider in
        PROVIDERS.into_iter().filter(|provider| names.is_empty() || names.contains(&provider.name))
    {
        let checked = feeds::check(store, client, provider, Utc::now()).await?;
        failed.extend(checked.is_err().then_some(provider.name));
        say(format_args!(
            "{:<12}{}",
            provider.name,
            checked.map_or_else(
                |failure| format!("FAILED: {failure}"),
                |found| format!("ok: {found}")
            )
        ))?;
    }
    ensure!(failed.is_empty(), "not as expected: {}", failed.join(", "));
    Ok(())
}
