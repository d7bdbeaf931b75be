//! Why a model is trained, which is also why the one before it is out of date.

use std::fmt;

use serde::{Deserialize, Serialize};

/// It is stored with models and waiting jobs, so a name never changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum TrainingReason {
    Corrected,
    Deleted,
    BackFilled,
    Settings,
    Members,
    Leads,
    RunHours,
    Inputs,
    Stations,
    Growth,
    NewYear,
    First,
    Positions,
    Unrecorded,
}

impl TrainingReason {
    /// Whether the model learnt from pairs that it would no longer be given.
    pub(crate) fn invalidates(self) -> bool {
        self <= Self::Settings
    }

    /// Whether the model before is known to be out of date, so that its answers say so.
    pub(crate) fn outdates(self) -> bool {
        self <= Self::NewYear
    }
}

impl fmt::Display for TrainingReason {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Corrected => "pairs in its training window were corrected",
            Self::Deleted => "pairs in its training window were deleted",
            Self::BackFilled => "pairs were added to its training window",
            Self::Settings => "the source's settings have changed",
            Self::Members => "the ensemble's size has changed",
            Self::Leads => "there are leads of which it saw little or nothing",
            Self::RunHours => "there are run hours of which it saw little or nothing",
            Self::Inputs => "there are predictors of which it saw little or nothing",
            Self::Stations => "there are stations of which it saw little or nothing",
            Self::Growth => "the history has grown",
            Self::NewYear => "a new year has begun",
            Self::First => "there are enough pairs for a first model",
            Self::Positions => "stations' positions have changed",
            Self::Unrecorded => "it has no record of what it learnt from",
        })
    }
}
