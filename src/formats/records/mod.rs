//! The records that every format is converted to, and the checks that all of them pass.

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
