//! Public archives of forecasts and observations: how each is asked, and what to ask for next.
//! Nothing here knows of the database, and every decision is a function of facts and the time.

pub mod choice;
mod failure;
mod health;
mod holes;
mod observations;
mod pace;
mod provider;
mod providers;
mod retry;
mod runs;
mod session;
mod settings;

pub use self::{
    failure::Failure,
    health::{Gap, Health, Next},
    observations::ObservationLedger,
    pace::Standing,
    provider::{Credit, Model, Network, Observed, Provider, Run, Site, Trial},
    providers::PROVIDERS,
    runs::RunLedger,
    session::Session,
    settings::{FeedSettings, Reach},
};
