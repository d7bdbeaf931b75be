//! A feed's status, in figures for programs and in sentences for people.

use std::collections::HashMap;

use anyhow::Context;
use chrono::{DateTime, Utc};
use oktacast_science::{
    domain::{OktaKind, SourceId, Station, StationId, Time},
    instruments::Truth,
};
use serde::Serialize;
use utoipa::ToSchema;

use super::fetching::wanted_since;
use crate::{
    api::{Credit, Gap, ObserverChoice, convert_all, schema},
    providers::{
        self, FetchProgress, PROVIDERS, Provider, RateLimitState, WeatherModel, observer::Observer,
    },
    store::{Feed, FeedFilter, Store},
    wording::{counted, day, listed, moment},
};

const LISTED_GAPS: usize = 100;
/// What a reply and its storing are taken to need, until that has been measured.
const USUAL_SECONDS: f64 = 0.5;

/// By provider. They tell of outages.
type ProviderStates = HashMap<&'static str, RateLimitState>;

/// A place that is followed with one model.
#[derive(Debug, Serialize, ToSchema)]
#[schema(as = Feed)]
pub struct FeedState {
    pub id: i64,
    /// It is named after the model.
    #[schema(value_type = schema::SourceId)]
    pub source: SourceId,
    /// The place's station id.
    #[schema(value_type = schema::StationId)]
    pub station: StationId,
    pub latitude: Option<f64>,
    pub longitude: Option<f64>,
    pub elevation: Option<f64>,
    pub since: DateTime<Utc>,
    pub created_at: DateTime<Utc>,
    /// The kind of observation that the place is calibrated on.
    #[schema(value_type = schema::OktaKind)]
    pub truth: OktaKind,
    #[serde(flatten)]
    pub choice: ObserverChoice,
    pub forecasts: StreamState,
    pub observations: StreamState,
    pub credits: Vec<Credit>,
    /// The status of the two, in plain words.
    pub summary: Vec<String>,
}

/// The fetching of a feed's forecasts, or of its observations.
#[derive(Debug, Default, Serialize, ToSchema)]
pub struct StreamState {
    pub provider: String,
    pub last_success_at: Option<DateTime<Utc>>,
    /// In the provider's words, where it gave any.
    pub last_error: Option<String>,
    pub last_error_at: Option<DateTime<Utc>>,
    /// Whether the last request failed, or the provider has since been found to be down.
    pub failing: bool,
    /// The share of the history that has been asked for, 0 to 1.
    pub progress: f64,
    /// An estimate, if the provider keeps answering and has no other place to serve.
    pub seconds_left: u64,
    /// The latest 100 stretches that the provider lacks or refused. For observations, of two days or more.
    pub gaps: Vec<Gap>,
    pub gap_count: usize,
    /// Runs that are due, and still missing or incomplete. They are asked for again.
    pub awaited_runs: Vec<DateTime<Utc>>,
    /// The cover values that the stored runs lack, because they were out of range.
    pub dropped_values: u64,
    /// For observations: the time of the station's last report, if it has gone silent.
    pub silent_since: Option<DateTime<Utc>>,
}

impl StreamState {
    /// `requests` is how many the whole history takes.
    fn new(
        provider: &Provider,
        progress: &FetchProgress,
        requests: f64,
        outage: Option<&(Time, String)>,
    ) -> Self {
        let left = progress.requests_left.map_or(requests, f64::from).min(requests);
        let seconds = progress
            .seconds_per_request
            .unwrap_or(provider.rate_limit.gap.as_secs_f64() + USUAL_SECONDS);
        let (last_error_at, last_error) = progress.last_error.as_ref().max(outage).cloned().unzip();
        Self {
            provider: provider.name.into(),
            last_success_at: progress.last_success,
            last_error,
            last_error_at,
            failing: progress.is_failing || outage.is_some(),
            progress: 1.0 - left / requests,
            seconds_left: (left * seconds).ceil() as u64,
            gaps: convert_all(
                progress.gaps[progress.gaps.len().saturating_sub(LISTED_GAPS)..].into(),
            ),
            gap_count: progress.gaps.len(),
            awaited_runs: Vec::new(),
            dropped_values: 0,
            silent_since: None,
        }
    }

    /// Of a place's own instrument, from which nothing is fetched.
    fn of_uploads() -> Self {
        Self { provider: Observer::OWN.into(), progress: 1.0, ..Self::default() }
    }

    fn sentences(&self, what: &str, now: Time) -> impl Iterator<Item = String> {
        let provider = &self.provider;
        let success = self.last_success_at.map_or("have not been fetched yet".into(), |at| {
            format!("were last fetched at {}", moment(at, now))
        });
        let filling = if self.progress < 1.0 {
            let minutes = counted(self.seconds_left.div_ceil(60).max(1), "minute");
            format!(
                "{:.0} % of the history is in, and the rest takes about {minutes}",
                (100.0 * self.progress).floor()
            )
        } else {
            "the history is in".into()
        };
        let error = self.last_error.as_ref().zip(self.last_error_at).map(|(message, at)| {
            let state = if self.failing { "is failing, last" } else { "last failed" };
            format!("{provider} {state} at {}: {message}", moment(at, now))
        });
        let gaps = (self.gap_count > 0).then(|| {
            let stretch = |gap: &Gap| {
                format!(
                    "{} to {}{}",
                    day(gap.from),
                    day(gap.until),
                    if gap.refused { " (refused)" } else { "" }
                )
            };
            format!(
                "They have {}, lately {}.",
                counted(self.gap_count as u64, "gap"),
                listed(self.gaps.iter().rev().take(3).map(stretch))
            )
        });
        let awaited = (!self.awaited_runs.is_empty()).then(|| {
            format!(
                "Still missing or incomplete, and asked for again: the runs of {}.",
                listed(self.awaited_runs.iter().map(|run| run.format("%F %H UTC")))
            )
        });
        let dropped = (self.dropped_values > 0).then(|| {
            format!(
                "They lack {} that lay out of range.",
                counted(self.dropped_values, "cover value")
            )
        });
        let silence = self.silent_since.map(|last| {
            format!(
                "The station has gone silent: it has reported no cloud since {}.",
                moment(last, now)
            )
        });
        let fetched = Some(format!("{what} from {provider} {success}; {filling}."));
        [fetched, gaps, awaited, dropped, silence, error].into_iter().flatten()
    }
}

impl FeedState {
    fn new(
        mut feed: Feed,
        truth: Truth,
        states: &ProviderStates,
        now: Time,
    ) -> anyhow::Result<Self> {
        if feed.choice.observer.is_own() {
            feed.choice.observer = Observer::own(truth.kind());
        }
        let (since, observer) = (wanted_since(&feed, now), &feed.choice.observer);
        let (provider, model) =
            WeatherModel::named(feed.source.id.as_str()).map_err(anyhow::Error::msg)?;
        let requests = |span: chrono::TimeDelta| {
            ((now - since).as_seconds_f64() / span.as_seconds_f64()).ceil().max(1.0)
        };
        let outage = |provider: &Provider, model| states.get(provider.name)?.outage(model);
        let run_requests = requests(model.every * model.runs_per_request as i32);
        let forecasts = StreamState {
            awaited_runs: feed.runs.awaited(),
            dropped_values: feed.runs.dropped_values(),
            ..StreamState::new(
                provider,
                &feed.runs.progress,
                run_requests,
                outage(provider, Some(model.name)),
            )
        };
        let Station { id: station, latitude, longitude, elevation, .. } = feed.station;
        let mut summary = Vec::from_iter(forecasts.sentences("Forecasts", now));
        let mut observations = StreamState::of_uploads();
        if observer.is_own() {
            summary.push(match truth.held.iter().any(OktaKind::is_instrument) {
                true => "Observations come from the logs that are uploaded for its own instrument."
                    .into(),
                false => format!(
                    "Its own instrument has no log yet; upload one for the station `{station}`."
                ),
            });
        } else {
            let provider = Provider::named(&observer.provider).map_err(anyhow::Error::msg)?;
            let network = provider.network.as_ref().context("the provider has no stations")?;
            observations = StreamState {
                silent_since: feed.observations.silent_since(network),
                ..StreamState::new(
                    provider,
                    &feed.observations.progress,
                    requests(network.span),
                    outage(provider, None),
                )
            };
            summary.extend(observations.sentences("Observations", now));
        }
        Ok(Self {
            id: feed.id,
            credits: convert_all(providers::Credit::all(&[&feed.source.id], &observer.provider)),
            source: feed.source.id,
            station,
            latitude,
            longitude,
            elevation,
            since: feed.since,
            created_at: feed.created_at,
            truth: truth.kind(),

            choice: feed.choice.into(),
            forecasts,
            observations,
            summary,
        })
    }

    pub async fn all(store: &Store, filter: FeedFilter, now: Time) -> anyhow::Result<Vec<Self>> {
        let (feeds, mut states) = (store.feeds.matching(filter).await?, ProviderStates::new());
        for provider in PROVIDERS.into_iter().filter(|_| !feeds.is_empty()) {
            states.insert(provider.name, store.leases.rate_limit_state(provider).await?);
        }
        let truths = store
            .stations
            .truths(&Vec::from_iter(feeds.iter().map(|feed| feed.station_key)))
            .await?;
        let state = |feed: Feed| {
            let truth = truths.get(&feed.station_key).copied().unwrap_or_default();
            Self::new(feed, truth, &states, now)
        };
        feeds.into_iter().map(state).collect()
    }

    pub fn heading(&self) -> String {
        let observer = if self.truth.is_instrument() {
            Observer::own(self.truth).into()
        } else {
            self.choice.observer.clone()
        };
        format!(
            "Feed {} follows `{}` with {}, calibrated on {}.",
            self.id,
            self.station,
            self.source,
            observer.describe()
        )
    }
}
