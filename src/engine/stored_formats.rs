//! Every type that is serialized into the database.
//!
//! What a release has stored must open in every later one. So in these types, and in those that
//! they hold, a field may be added with a default, and a Rust name may change only with a
//! `#[serde(rename)]` that keeps the stored one.
//!
//! These are stored as postcard bytes, in which the order of fields counts and names do not:
//!
//! | Type | Column | To change it |
//! | --- | --- | --- |
//! | `training::Model`, with all that it holds | `models.payload` | Add a version in `training/codec.rs`. |
//! | `training::TrainingRecord` | `models.packed_basis` | Have a migration set the column to null. |
//! | `training::Inventory` | `inventories.content` | Have a migration mark all coverage as changed. |
//! | `domain::ForecastSummary`, packed | `summaries.content` | Have a migration empty the table, and mark all coverage as changed. |
//! | `retraining::TalliesByWindow` | `reviews.holdings` | Have a migration delete the reviews. |

use oktacast_science::{
    methods::Tuning,
    retraining::{Debounce, TrainingOrder, TrainingSummary},
    training::{SkippedModel, TrainingReason, TrainingRecord, Validation},
    verification::{Report, SkillCheck},
};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    alerts::Rule,
    jobs::Work,
    providers::{ObservationLedger, RateLimitState, RunLedger, observer::ObserverChoice},
    sources::SourceSettings,
    store::{JobKind, JobStatus, ModelStatus, QueuedStep, Scope},
};

/// The store writes no other type as JSON.
pub(crate) trait StoredFormat: Serialize + DeserializeOwned {}

impl<T: StoredFormat> StoredFormat for Vec<T> {}

macro_rules! stored_formats {
    ($($name:ident,)*) => {
        $(impl StoredFormat for $name {})*

        /// Each has examples in stored_formats.json, which must come out as they went in.
        #[test]
        fn no_stored_name_has_changed() {
            let all: serde_json::Value = serde_json::from_str(include_str!("stored_formats.json")).unwrap();
            $(for example in all[stringify!($name)].as_array().expect(stringify!($name)) {
                let read: $name = serde_json::from_value(example.clone()).expect(stringify!($name));
                assert_eq!(&serde_json::to_value(read).unwrap(), example, stringify!($name));
            })*
        }
    };
}

stored_formats! {
    SourceSettings,    // sources.settings, jobs.settings
    JobKind,           // jobs.kind
    JobStatus,         // jobs.status
    Work,              // job_steps.work
    QueuedStep,        // the queue's payload
    SkippedModel,      // job_skips.skip
    Report,            // reports.document
    ModelStatus,       // models.status
    Tuning,            // models.tuning
    Validation,        // models.assessment
    TrainingRecord,    // models.basis
    TrainingReason,    // models.outdated, pair_changes.reason
    TrainingSummary,   // reviews.standing
    TrainingOrder,     // reviews.orders, reviews.ordered
    Debounce,          // schedules.waiting
    SkillCheck,        // schedules.skill
    ObserverChoice,    // places.choice
    ObservationLedger, // places.ledger
    RunLedger,         // feeds.ledger
    RateLimitState,    // providers.standing
    Scope,             // api_keys.scope
    Rule,              // alerts.rule
}
