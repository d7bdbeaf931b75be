//! What an upload has stored.

use oktacast_formats::Reading;
use serde::Serialize;
use utoipa::ToSchema;

use crate::store;

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, ToSchema)]
pub struct Counts {
    pub new: u64,
    pub changed: u64,
    pub unchanged: u64,
}

impl From<store::upload::Counts> for Counts {
    fn from(store::upload::Counts { new, changed, unchanged }: store::upload::Counts) -> Self {
        Self { new, changed, unchanged }
    }
}

/// The top-level counts are of pairs if there are forecasts, else of observations, else of stations.
#[derive(Debug, Serialize, ToSchema)]
pub struct UploadSummary {
    #[serde(flatten)]
    pub counts: Counts,
    pub forecasts: Counts,
    pub observations: Counts,
    pub stations: Counts,
    /// Nothing was stored; the counts say what would have been.
    pub dry_run: bool,
    /// No row could be used.
    pub is_empty: bool,
    /// What comes next. Empty in a dry run.
    pub next: Vec<String>,
    #[serde(flatten)]
    pub reading: Reading,
}
