//! What the retraining schedule has found, as a status shows it.

use std::collections::BTreeSet;

use chrono::{DateTime, Utc};
use oktacast_science::{methods::Method, retraining, training::TrainingReason};
use serde::Serialize;
use utoipa::ToSchema;

use super::schema;

/// One method's models. A local method has one for each station, run hour, lead and season.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = MethodStanding)]
pub struct MethodSummary {
    #[schema(value_type = schema::Method)]
    pub method: Method,
    /// Whether the schedule trains it.
    pub scheduled: bool,
    /// Models that answer today.
    pub answering: u64,
    /// Those of them that are known to be out of date.
    pub out_of_date: u64,
    #[schema(value_type = BTreeSet<schema::TrainingReason>)]
    pub out_of_date_because: BTreeSet<TrainingReason>,
    /// Newest models that were held back or retired, and so do not answer.
    pub out_of_use: u64,
    /// Where the newest answering model's window ends.
    pub trained_until: Option<DateTime<Utc>>,
    /// Models that wait to be trained.
    pub due: u64,
    #[schema(value_type = BTreeSet<schema::TrainingReason>)]
    pub due_because: BTreeSet<TrainingReason>,
    pub lacking: Option<PairShortfall>,
    /// At the present rate of pairs, about when one is next added or renewed within the year.
    pub next_expected: Option<DateTime<Utc>>,
}

impl From<retraining::MethodSummary> for MethodSummary {
    fn from(summary: retraining::MethodSummary) -> Self {
        let retraining::MethodSummary {
            method,
            scheduled,
            answering,
            out_of_date,
            out_of_date_because,
            out_of_use,
            trained_until,
            due,
            due_because,
            lacking,
            next_expected,
        } = summary;
        Self {
            method,
            scheduled,
            answering,
            out_of_date,
            out_of_date_because,
            out_of_use,
            trained_until,
            due,
            due_because,
            lacking: lacking.map(Into::into),
            next_expected,
        }
    }
}

/// Models that cannot be trained yet.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Lack)]
pub struct PairShortfall {
    pub models: u64,
    /// The pairs that one needs.
    pub pairs_needed: u64,
    /// The pairs that the nearest of them still lacks.
    pub fewest_pairs: u64,
    /// The pairs that the furthest lacks.
    pub most_pairs: u64,
}

impl From<retraining::PairShortfall> for PairShortfall {
    fn from(pairs: retraining::PairShortfall) -> Self {
        let retraining::PairShortfall { models, pairs_needed, fewest_pairs, most_pairs } = pairs;
        Self { models, pairs_needed, fewest_pairs, most_pairs }
    }
}
