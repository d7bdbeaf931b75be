//! What every format is made into, and the checks that it passes on its way out.

pub mod durations;
pub mod effects;
pub mod hourly;
pub mod intake;
pub mod members;
pub mod omissions;
pub mod plausibility;
pub mod precedence;
pub mod predictors;
pub mod record;
pub mod station_ids;
pub mod summary;
pub mod times;
pub mod units;
pub mod zones;
