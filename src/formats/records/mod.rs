//! The records that every format is converted to, and the checks that all of them pass.

pub mod collector;
pub mod durations;
pub mod hourly;
pub mod members;
pub mod omissions;
pub mod option_usage;
pub mod plausibility;
pub mod precedence;
pub mod predictors;
pub mod record;
pub mod station_ids;
pub mod summary;
pub mod times;
pub mod units;
pub mod zones;
