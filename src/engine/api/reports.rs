//! Verification reports, and the request for one.

use chrono::{DateTime, NaiveDate, Utc};
use oktacast_science::{
    domain::{LeadTime, OktaKind, Season, SourceId, StationId},
    verification::{self, ReportKind, Score, ScoredMethod},
};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Contingency, Drift, EventScores, SpellScores, SunlightScores, convert_all, schema};

/// What a report covers.
#[derive(Clone, Debug, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
#[schema(examples(json!({"methods": ["raw", "polr"], "from_year": 2015, "reference": "raw"})))]
pub struct ReportSpec {
    #[serde(default)]
    #[schema(value_type = schema::ReportKind)]
    pub kind: ReportKind,
    /// In a live record, the methods that were asked for at issue, and `raw`. `METHOD@SOURCE` is that method
    /// on another source.
    #[schema(value_type = Vec<schema::ScoredMethod>, min_items = 1, max_items = 64)]
    pub methods: Vec<ScoredMethod>,
    /// `raw` if it is among the methods, else the first of them.
    #[schema(value_type = Option<schema::ScoredMethod>)]
    pub reference: Option<ScoredMethod>,
    /// The first year to score.
    #[schema(minimum = 1900, maximum = 2199)]
    pub from_year: Option<i32>,
    /// The last year to score.
    #[schema(minimum = 1900, maximum = 2199)]
    pub to_year: Option<i32>,
    /// Score valid times from this one on.
    pub from: Option<DateTime<Utc>>,
    /// Score valid times before this one.
    pub until: Option<DateTime<Utc>>,
    /// All, if not given.
    #[schema(value_type = Option<Vec<schema::StationId>>)]
    pub stations: Option<Vec<StationId>>,
    /// All, if not given.
    #[schema(value_type = Option<Vec<schema::LeadTime>>)]
    pub leads: Option<Vec<LeadTime>>,
    /// In a backtest, score `stations` as if they were new: no model sees their observations.
    #[serde(default)]
    pub as_new_stations: bool,
    /// In a backtest, retrain every so many days in place of every year. If not given, it is 30 for
    /// an archive that has no year to learn from and test on.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<u16>, minimum = 1, maximum = 65535)]
    pub refresh_days: Option<std::num::NonZeroU16>,
    /// Score each run as it was known so many hours after its start, and only its later leads. In a backtest,
    /// a negative number stands for observations that come that late.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(minimum = -2400, maximum = 2400)]
    pub issued_after_hours: Option<i32>,
    /// In a blend's backtest, the UTC hours at which it is issued; 0, 6, 12 and 18 if not given.
    #[serde(default)]
    #[schema(value_type = Option<Vec<u32>>, min_items = 1)]
    pub issue_hours: Option<Vec<u8>>,
}

impl From<ReportSpec> for verification::ReportSpec {
    fn from(spec: ReportSpec) -> Self {
        let ReportSpec {
            kind,
            methods,
            reference,
            from_year,
            to_year,
            from,
            until,
            stations,
            leads,
            as_new_stations,
            refresh_days,
            issued_after_hours,
            issue_hours,
        } = spec;
        Self {
            kind,
            methods,
            reference,
            from_year,
            to_year,
            from,
            until,
            stations,
            leads,
            as_new_stations,
            refresh_days,
            issued_after_hours,
            issue_hours,
        }
    }
}

/// Methods compared on the cases that all of them cover.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Report {
    pub format_version: u32,
    /// The id of the report and its job. A command-line backtest has none.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub id: Option<i64>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<schema::SourceId>)]
    pub source: Option<SourceId>,
    /// The data are simulated, so the scores show no real skill.
    pub simulated: bool,
    #[schema(value_type = schema::ReportKind)]
    pub kind: ReportKind,
    /// The days between a backtest's trainings. Null if it trains once a year, or not at all.
    #[serde(default)]
    pub refresh_days: Option<u16>,
    /// Each run was scored as it was known so many hours after its start.
    #[serde(default)]
    pub issued_after_hours: Option<i32>,
    /// In a blend's backtest, the UTC hours at which it was issued.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<u32>>)]
    pub issue_hours: Option<Vec<u8>>,
    #[schema(value_type = Vec<schema::ScoredMethod>)]
    pub methods: Vec<ScoredMethod>,
    /// The method that skill is measured against.
    #[schema(value_type = schema::ScoredMethod)]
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
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub by_run_hour: Vec<MeanScores>,
    /// By the UTC hour of the valid time, likewise.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub by_hour: Vec<MeanScores>,
    /// For each method, for a clear and for an overcast sky, likewise.
    #[serde(skip_serializing_if = "Vec::is_empty")]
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
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<schema::OktaKind>, required = false)]
    pub truths: Vec<OktaKind>,
    /// For each station that is calibrated on sunlight, and each method.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub sunlight: Vec<SunlightScores>,
}

impl From<verification::Report> for Report {
    fn from(report: verification::Report) -> Self {
        let verification::Report {
            format_version,
            id,
            source,
            simulated,
            kind,
            refresh_days,
            issued_after_hours,
            issue_hours,
            methods,
            reference,
            cases,
            stations,
            first_day,
            last_day,
            left_out,
            warnings,
            summary,
            by_lead,
            by_season,
            by_station,
            by_run_hour,
            by_hour,
            contingency,
            tests,
            events,
            spells,
            drift,
            truths,
            sunlight,
        } = report;
        Self {
            format_version,
            id,
            source,
            simulated,
            kind,
            refresh_days,
            issued_after_hours,
            issue_hours,
            methods,
            reference,
            cases,
            stations,
            first_day,
            last_day,
            left_out: convert_all(left_out),
            warnings,
            summary: convert_all(summary),
            by_lead: convert_all(by_lead),
            by_season: convert_all(by_season),
            by_station: convert_all(by_station),
            by_run_hour: convert_all(by_run_hour),
            by_hour: convert_all(by_hour),
            contingency: convert_all(contingency),
            tests: convert_all(tests),
            events: convert_all(events),
            spells: convert_all(spells),
            drift: convert_all(drift),
            truths,
            sunlight: convert_all(sunlight),
        }
    }
}

/// Forecasts of the period that were not scored. Each counts once, under its first reason.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct LeftOut {
    pub reason: String,
    pub cases: u64,
}

impl From<verification::LeftOut> for LeftOut {
    fn from(out: verification::LeftOut) -> Self {
        let verification::LeftOut { reason, cases } = out;
        Self { reason, cases }
    }
}

/// One method's mean scores on a group of cases. Intervals are 95 %, and null with under 10 days.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = Scores)]
pub struct MeanScores {
    #[schema(value_type = schema::ScoredMethod)]
    pub method: ScoredMethod,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<schema::LeadTime>)]
    pub lead_hours: Option<LeadTime>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<schema::Season>)]
    pub season: Option<Season>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<schema::StationId>)]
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

impl From<verification::MeanScores> for MeanScores {
    fn from(scores: verification::MeanScores) -> Self {
        let verification::MeanScores {
            method,
            lead_hours,
            season,
            station,
            run_hour,
            hour,
            cases,
            crps,
            logs,
            mae,
            bias,
            crps_skill,
            logs_skill,
            crps_interval,
            logs_interval,
            crps_skill_interval,
            logs_skill_interval,
            pit,
            sharpness,
        } = scores;
        Self {
            method,
            lead_hours,
            season,
            station,
            run_hour,
            hour,
            cases,
            crps,
            logs,
            mae,
            bias,
            crps_skill,
            logs_skill,
            crps_interval,
            logs_interval,
            crps_skill_interval,
            logs_skill_interval,
            pit,
            sharpness,
        }
    }
}

/// Diebold–Mariano tests of two methods at each station, after Benjamini–Hochberg at 5 %.
#[derive(Clone, Debug, Serialize, ToSchema)]
#[schema(as = PairTest)]
pub struct MethodComparison {
    #[schema(value_type = schema::LeadTime)]
    pub lead_hours: LeadTime,
    #[schema(value_type = schema::Score)]
    pub score: Score,
    #[schema(value_type = schema::ScoredMethod)]
    pub first: ScoredMethod,
    #[schema(value_type = schema::ScoredMethod)]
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

impl From<verification::MethodComparison> for MethodComparison {
    fn from(test: verification::MethodComparison) -> Self {
        let verification::MethodComparison {
            lead_hours,
            score,
            first,
            second,
            stations_tested,
            stations_untested,
            first_better,
            second_better,
            share_significant,
            reason,
        } = test;
        Self {
            lead_hours,
            score,
            first,
            second,
            stations_tested,
            stations_untested,
            first_better,
            second_better,
            share_significant,
            reason,
        }
    }
}
