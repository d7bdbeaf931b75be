//! The report, which is also a stored format: fields may be added with a default, never changed.

use chrono::NaiveDate;
use serde::{Deserialize, Serialize};

use super::{
    Contingency, ReportKind, ScoredMethod, SpellScores, SunlightScores, drift::Drift,
    events::EventScores,
};
use crate::domain::{LeadTime, OktaKind, Season, SourceId, StationId};

pub const FORMAT_VERSION: u32 = 1;
/// The false discovery rate at which stations count as significant.
pub const SIGNIFICANCE: f64 = 0.05;

/// Methods compared on the cases that all of them cover.
#[derive(Debug, Serialize, Deserialize)]
pub struct Report {
    pub format_version: u32,
    /// The id of the report and its job. A command-line backtest has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<i64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub source: Option<SourceId>,
    /// The data are simulated, so the scores show no real skill.
    pub simulated: bool,
    pub kind: ReportKind,
    /// The days between a backtest's trainings. Null if it trains once a year, or not at all.
    #[serde(default)]
    pub refresh_days: Option<u16>,
    /// Each run was scored as it was known so many hours after its start.
    #[serde(default)]
    pub issued_after_hours: Option<i32>,
    /// In a blend's backtest, the UTC hours at which it was issued.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub issue_hours: Option<Vec<u8>>,
    pub methods: Vec<ScoredMethod>,
    /// The method that skill is measured against.
    pub reference: ScoredMethod,
    pub cases: u64,
    pub stations: usize,
    pub first_day: Option<NaiveDate>,
    pub last_day: Option<NaiveDate>,
    pub left_out: Vec<LeftOut>,
    /// Why it has no case, if it has none, whether the observations run against the forecasts, and
    /// whether it rests on METAR.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub warnings: Vec<String>,
    /// One row per method, over all cases.
    pub summary: Vec<MeanScores>,
    pub by_lead: Vec<MeanScores>,
    pub by_season: Vec<MeanScores>,
    pub by_station: Vec<MeanScores>,
    /// By the UTC hour of the run's start. Reports of earlier releases have none.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub by_run_hour: Vec<MeanScores>,
    /// By the UTC hour of the valid time, likewise.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub by_hour: Vec<MeanScores>,
    /// For each method, for a clear and for an overcast sky, likewise.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub contingency: Vec<Contingency>,
    /// For each lead, score and pair of methods.
    pub tests: Vec<MethodComparison>,
    /// For each method and okta threshold.
    pub events: Vec<EventScores>,
    /// In a backtest of several leads: how each method's scenarios do.
    #[serde(default)]
    pub spells: Vec<SpellScores>,
    /// In a live record: each station's recent skill beside its earlier skill.
    pub drift: Vec<Drift>,
    /// The kinds of observation that it scores against. Reports of earlier releases do not say.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub truths: Vec<OktaKind>,
    /// For each station that is calibrated on sunlight, and each method.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sunlight: Vec<SunlightScores>,
}

impl Report {
    /// For a report with no case.
    pub fn why_empty(&self) -> String {
        let reasons = self.left_out.iter().take(10);
        let reasons: String =
            reasons.map(|out| format!("\n{} forecasts: {}", out.cases, out.reason)).collect();
        let rest = match self.kind {
            _ if !reasons.is_empty() => reasons,
            ReportKind::Live => {
                ": none was issued for that period, those stations and leads".into()
            }
            ReportKind::Backtest => {
                ": that period, those stations and leads have no forecast".into()
            }
        };
        format!("no observed forecast of the period can be answered by all of the methods{rest}")
    }
}

/// Forecasts of the period that were not scored. Each counts once, under its first reason.
#[derive(Debug, Serialize, Deserialize)]
pub struct LeftOut {
    pub reason: String,
    pub cases: u64,
}

/// One method's mean scores on a group of cases. Intervals are 95 %, and null with under 10 days.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MeanScores {
    pub method: ScoredMethod,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub lead_hours: Option<LeadTime>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub season: Option<Season>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub station: Option<StationId>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub run_hour: Option<u8>,
    /// The UTC hour of the valid time.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub hour: Option<u8>,
    pub cases: u64,
    pub crps: f64,
    pub logs: f64,
    /// The mean absolute error of the median, in oktas. Reports of earlier releases have none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub mae: Option<f64>,
    /// The mean okta of the forecasts less that of the observations, likewise.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub bias: Option<f64>,
    /// 1 − CRPS / the reference's CRPS.
    pub crps_skill: Option<f64>,
    pub logs_skill: Option<f64>,
    pub crps_interval: Option<[f64; 2]>,
    pub logs_interval: Option<[f64; 2]>,
    pub crps_skill_interval: Option<[f64; 2]>,
    pub logs_skill_interval: Option<[f64; 2]>,
    /// In the summary and by lead: the cases in each tenth of the PIT.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pit: Vec<u64>,
    /// In the summary and by lead: the mean standard deviation of the forecast cloud fraction.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub sharpness: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Score {
    Crps,
    Logs,
}

impl Score {
    pub const BOTH: [Self; 2] = [Self::Crps, Self::Logs];

    pub fn label(self) -> &'static str {
        ["CRPS", "LogS"][self as usize]
    }
}

impl MeanScores {
    pub fn mean(&self, score: Score) -> (f64, Option<[f64; 2]>) {
        [(self.crps, self.crps_interval), (self.logs, self.logs_interval)][score as usize]
    }

    pub fn skill(&self, score: Score) -> (Option<f64>, Option<[f64; 2]>) {
        [(self.crps_skill, self.crps_skill_interval), (self.logs_skill, self.logs_skill_interval)]
            [score as usize]
    }
}

/// Diebold–Mariano tests of two methods at each station, after Benjamini–Hochberg at 5 %.
#[derive(Debug, Serialize, Deserialize)]
pub struct MethodComparison {
    pub lead_hours: LeadTime,
    pub score: Score,
    pub first: ScoredMethod,
    pub second: ScoredMethod,
    pub stations_tested: usize,
    pub stations_untested: usize,
    /// Stations where the first method is significantly better.
    pub first_better: usize,
    pub second_better: usize,
    /// The share of tested stations that differ significantly; null if none could be tested.
    pub share_significant: Option<f64>,
    /// Why some stations could not be tested.
    pub reason: Option<String>,
}
