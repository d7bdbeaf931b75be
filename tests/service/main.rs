//! The built program, driven as its users drive it, on a real PostgreSQL.

mod access;
mod alerts;
mod blends;
mod calibration_limits;
mod command_line;
mod comparisons;
mod compatibility;
mod contention;
mod database;
mod faults;
mod feeds;
mod forecasts;
mod instruments;
mod isolation;
mod jobs;
mod limits;
mod okta_kinds;
mod openapi;
mod outlook;
mod parts;
mod private_database;
mod races;
mod record;
mod reference;
mod reports;
mod serial_order;
#[path = "../stand_ins/mod.rs"]
mod stand_ins;
mod status;
mod support;
mod undo;
mod uploads;
mod user_errors;
