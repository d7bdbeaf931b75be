//! What a provider's module declares.

use std::collections::BTreeSet;

use chrono::{DurationRound, TimeDelta};
use oktacast_formats::{Rank, excerpt};
use oktacast_science::domain::{Forecast, Observation, OktaKind, Position, SourceId, Time, Window};

use super::{FetchError, PROVIDERS, ProviderSession, rate_limit::RateLimit};

pub struct Provider {
    pub name: &'static str,
    pub origin: &'static str,
    pub rate_limit: RateLimit,
    pub terms: &'static str,
    /// Whether it is sent `--open-meteo-key`.
    pub takes_key: bool,
    pub models: &'static [WeatherModel],
    pub network: Option<ObservationNetwork>,
    /// Sends one small request, and says what came.
    pub check: fn(&mut ProviderSession, &CheckTarget) -> Result<String, FetchError>,
}

/// What a check asks about.
pub struct CheckTarget {
    pub place: Position,
    /// One of the provider's stations that is followed.
    pub station: Option<String>,
}

pub struct WeatherModel {
    /// It is also its source's.
    pub name: &'static str,
    /// The provider's name for it.
    pub product: &'static str,
    /// The first run with cloud cover, in Unix time.
    pub first_run: i64,
    /// From one run to the next, counted from midnight.
    pub every: TimeDelta,
    /// From a run's start until it is usually there.
    pub lag: TimeDelta,
    pub runs_per_request: usize,
    /// `None` for a global model.
    pub region: Option<Region>,
    pub credit: &'static str,
    pub fetch: FetchRuns,
}

/// Where a regional model has a grid.
pub struct Region {
    /// As it stands in a sentence.
    pub name: &'static str,
    pub contains: fn(Position) -> bool,
}

/// Those of some neighbouring runs, newest first, that the provider has.
type FetchRuns = fn(
    &mut ProviderSession,
    &WeatherModel,
    Position,
    &[Time],
) -> Result<Vec<FetchedRun>, FetchError>;

pub struct FetchedRun {
    pub start: Time,
    /// At least one.
    pub forecasts: Vec<Forecast>,
    /// But for the dropped values.
    pub is_complete: bool,
    /// The cover values that were out of range, and left out.
    pub dropped_values: u64,
}

/// Stations that observe cloud.
pub struct ObservationNetwork {
    pub kind: OktaKind,
    pub credit: &'static str,
    /// How often there is something new.
    pub every: TimeDelta,
    /// A station whose last report is older than this has gone silent.
    pub longest_silence: TimeDelta,
    /// An error in mid-reply ends it as if it were whole.
    pub may_cut_replies: bool,
    /// The most to ask for at once.
    pub span: TimeDelta,
    pub directory: Option<Directory>,
    pub fetch: fn(&mut ProviderSession, &str, Window) -> Result<FetchedObservations, FetchError>,
}

pub struct Directory {
    /// Whether it is worth asking for a place.
    pub serves: fn(Position) -> bool,
    pub list: fn(&mut ProviderSession) -> Result<Vec<ProviderStation>, FetchError>,
}

pub struct FetchedObservations {
    pub reports: Vec<(Observation, Option<Rank>)>,
    /// The stretch that they are all there is of. It may differ from the one asked for.
    pub covers: Window,
}

impl FetchedObservations {
    /// The times that have a report. Several reports may stand for one.
    pub fn hours(&self) -> BTreeSet<Time> {
        self.reports.iter().map(|(seen, _)| seen.valid_time).collect()
    }
}

/// A station in a provider's directory.
#[derive(Clone, Debug)]
pub struct ProviderStation {
    pub provider: &'static str,
    pub id: String,
    pub name: String,
    pub position: Position,
    pub elevation: Option<f64>,
    pub first_day: Option<Time>,
    /// `None` while it reports.
    pub last_day: Option<Time>,
    pub wmo_id: Option<u32>,
}

/// Whose data these are, and what may be done with them.
#[derive(Clone, Debug, PartialEq)]
pub struct Credit {
    pub provider: &'static str,
    pub credit: &'static str,
    pub terms: &'static str,
}

impl Provider {
    pub fn named(name: &str) -> Result<&'static Self, String> {
        let all = || Vec::from_iter(PROVIDERS.map(|provider| provider.name)).join(", ");
        let found = PROVIDERS.into_iter().find(|provider| provider.name.eq_ignore_ascii_case(name));
        found
            .ok_or_else(|| format!("there is no provider `{}`; there are {}", excerpt(name), all()))
    }
}

impl WeatherModel {
    pub const DEFAULT: &str = "gefs";

    pub fn all() -> impl Iterator<Item = (&'static Provider, &'static Self)> {
        PROVIDERS
            .into_iter()
            .flat_map(|provider| provider.models.iter().map(move |model| (provider, model)))
    }

    pub fn named(name: &str) -> Result<(&'static Provider, &'static Self), String> {
        let all = || Vec::from_iter(Self::all().map(|(_, model)| model.name)).join(", ");
        let found = Self::all().find(|(_, model)| model.name.eq_ignore_ascii_case(name));
        found.ok_or_else(|| format!("there is no model `{}`; there are {}", excerpt(name), all()))
    }

    pub fn covers(&self, place: Position) -> bool {
        self.region.as_ref().is_none_or(|region| (region.contains)(place))
    }

    /// The starts of its runs from `now` back to `since`.
    pub fn runs(&self, since: Time, now: Time) -> impl Iterator<Item = Time> {
        let all = std::iter::successors(now.duration_trunc(self.every).ok(), |&run| {
            Some(run - self.every)
        });
        all.take_while(move |run| *run >= since && run.timestamp() >= self.first_run)
    }
}

impl Credit {
    /// For the forecasts of those `sources` that are models', and the observations of a provider.
    pub fn all(sources: &[&SourceId], observer: &str) -> Vec<Self> {
        let of_model = WeatherModel::all()
            .filter(|(_, model)| sources.iter().any(|id| id.as_str() == model.name))
            .map(|(provider, model)| (provider, model.credit));
        let of_network = Provider::named(observer)
            .ok()
            .and_then(|provider| Some((provider, provider.network.as_ref()?.credit)));
        of_model
            .chain(of_network)
            .map(|(provider, credit)| Self {
                provider: provider.name,
                credit,
                terms: provider.terms,
            })
            .collect()
    }
}
