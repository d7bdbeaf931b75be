//! The live record, reduced to the one finding that an operator must act on.

use chrono::{DateTime, NaiveDate, TimeDelta, Utc};
use serde::{Deserialize, Serialize};

use super::{
    IssuedArchive, OtherSources, ReportKind, ReportSpec,
    drift::{Drift, RECENT},
    live_record,
};
use crate::{domain::Time, methods::Method, training::TrainingSettings};

/// The recent days, and a whole year before them.
const PERIOD: TimeDelta = TimeDelta::days(430);

/// Whether the skill of what was issued has fallen, as after an upgrade of the weather model.
#[derive(Debug, Serialize, Deserialize)]
pub struct SkillCheck {
    pub checked_at: DateTime<Utc>,
    /// The method whose issued forecasts were compared with `raw`.
    pub method: Method,
    /// Those with 20 scored days both in their last 60 and before them.
    pub stations_tested: usize,
    pub fallen: Vec<Drift>,
    /// The first of the last 60 days.
    pub recent_from: Option<NaiveDate>,
}

impl SkillCheck {
    /// What was issued before `train_from` is of another weather model, and does not count.
    pub fn run(
        record: &dyn IssuedArchive,
        method: Method,
        settings: &TrainingSettings,
        now: Time,
    ) -> anyhow::Result<Self> {
        let last = record.span().map_or(now, |(_, last)| last.min(now));
        let spec = ReportSpec {
            kind: ReportKind::Live,
            methods: vec![method.into(), Method::Raw.into()],
            from: settings.train_from.max(Some(last - PERIOD)),
            ..ReportSpec::default()
        };
        // The window only sets the floor of `raw`, and a short one spares reading years of pairs.
        let settings = TrainingSettings { window_years: 1, ..settings.clone() };
        let report = live_record(record, &spec, &settings, &OtherSources::default(), &|_, _| {})?;
        Ok(Self {
            checked_at: now,
            method,
            stations_tested: report.drift.len(),
            fallen: report.drift.into_iter().filter(|drift| drift.flagged).collect(),
            recent_from: report.last_day.and_then(|day| day.checked_sub_days(RECENT)?.succ_opt()),
        })
    }
}
