//! The vocabulary of cloud forecasting: oktas, forecasts, features and scores.

mod cover_correlation;
mod ensemble;
mod features;
mod forecast;
mod history;
mod lead_time;
mod names;
mod okta;
mod okta_kind;
mod parts;
mod pmf;
mod precip_statistics;
mod scores;
mod season;
mod station;
pub(crate) mod sun;
mod window;

pub use cover_correlation::{AnticorrelatedStations, CoverCorrelation};
pub use ensemble::Ensemble;
pub use features::{Feature, Features};
pub(crate) use forecast::layouts_agree;
pub use forecast::{Forecast, ForecastSummary, Predictors};
pub(crate) use history::Pair;
pub use history::{Archive, Observation, StationHistory};
pub use lead_time::LeadTime;
pub use names::{SourceId, StationId};
pub use okta::{OKTAS, Okta, SkyReport};
pub use okta_kind::{OktaKind, OktaKinds};
pub use parts::MergedForecast;
pub use pmf::Pmf;
pub(crate) use pmf::ProbabilityFloor;
pub use precip_statistics::PrecipStatistics;
pub use season::Season;
pub use station::{Position, Station};
pub use window::{Time, Window, YEARS, check_year, midnight, new_year, rfc3339};
