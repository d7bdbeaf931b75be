//! All that oktacast does behind its routes and commands. This crate is no public interface.

pub mod alerts;
pub mod api;
mod archive;
pub mod blends;
pub mod compute;
pub mod database;
pub mod deletion;
pub mod export;
pub mod feeds;
pub mod jobs;
mod outbound;
pub mod products;
pub mod providers;
pub mod render;
pub mod serving;
pub mod sources;
#[cfg(test)]
#[path = "../../tests/stand_ins/mod.rs"]
mod stand_ins;
pub mod stations;
pub mod status;
pub mod store;
mod stored_formats;
pub mod time_range;
pub mod time_zones;
pub mod upload;
pub mod wording;
