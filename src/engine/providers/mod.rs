//! Providers of forecasts and observations: how each is asked, and what to ask for next.
//! Nothing here knows of the database, and every decision is a function of facts and the time.

mod backoff;
mod client;
mod failure;
mod observation_ledger;
pub(crate) mod observer;
mod open_ranges;
mod progress;
mod provider;
mod rate_limit;
mod run_ledger;
mod services;
mod session;

pub use self::{
    client::{FeedSettings, ProviderClient, parse_provider_url},
    provider::{Credit, Provider},
    services::PROVIDERS,
};
pub(crate) use self::{
    failure::FetchError,
    observation_ledger::ObservationLedger,
    progress::{FetchProgress, Gap, NextFetch},
    provider::{CheckTarget, FetchedRun, ObservationNetwork, ProviderStation, WeatherModel},
    rate_limit::{RateLimitState, RequestKind},
    run_ledger::RunLedger,
    session::ProviderSession,
};
