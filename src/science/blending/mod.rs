//! A blend: one forecast for every hour, from the runs of several sources and the observations.
//!
//! A blend stores no forecasts. They are made from its inputs' runs whenever they are needed, in
//! training, in a backtest and in the service alike, and each uses only the runs that were
//! available at its hour of issue. That hour is its `init_time`.

mod archive;
mod input;
mod inputs;
mod interpolation;

pub(crate) use self::interpolation::Interpolated;
pub use self::{
    archive::{ArchiveInput, BlendArchive, InputArchive},
    input::BlendInput,
    inputs::{BlendInputs, UsedRun},
};

/// The pooled model has room for this many.
pub const MAX_INPUTS: usize = 8;
/// Of each input, a forecast reads the newest run and the three before it.
pub const RUNS_READ: usize = 4;
/// A change to an input's forecast can change the blend's this long before its valid time.
pub const INFLUENCE: chrono::TimeDelta = chrono::TimeDelta::days(2);
