//! The parts of a report beyond its mean scores, and the check for falling skill.

use chrono::{DateTime, NaiveDate, Utc};
use oktacast_science::{
    domain::StationId,
    methods::Method,
    verification::{self, LeadDependence, ScoredMethod, Sky},
};
use serde::Serialize;
use utoipa::ToSchema;

use super::{convert_all, schema};

/// How well one method forecasts that there are at most `max_okta` oktas.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct EventScores {
    #[schema(value_type = schema::ScoredMethod)]
    pub method: ScoredMethod,
    pub max_okta: u8,
    /// How often the event occurred.
    pub frequency: f64,
    /// reliability − resolution + uncertainty + within_bins.
    pub brier: f64,
    pub reliability: f64,
    pub resolution: f64,
    pub uncertainty: f64,
    /// What sorting the probabilities into ten bins leaves over.
    pub within_bins: f64,
    /// The bins that hold cases.
    pub reliability_diagram: Vec<ReliabilityPoint>,
    /// False alarm rate and hit rate at probability thresholds from 1 down to 0 in steps of 0.05.
    /// Empty if the event always or never occurred.
    pub roc: Vec<[f64; 2]>,
    /// The area under the ROC curve, at steps of 0.01.
    pub roc_area: Option<f64>,
}

impl From<verification::EventScores> for EventScores {
    fn from(scores: verification::EventScores) -> Self {
        let verification::EventScores {
            method,
            max_okta,
            frequency,
            brier,
            reliability,
            resolution,
            uncertainty,
            within_bins,
            reliability_diagram,
            roc,
            roc_area,
        } = scores;
        Self {
            method,
            max_okta,
            frequency,
            brier,
            reliability,
            resolution,
            uncertainty,
            within_bins,
            reliability_diagram: convert_all(reliability_diagram),
            roc,
            roc_area,
        }
    }
}

#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct ReliabilityPoint {
    pub mean_probability: f64,
    pub observed_frequency: f64,
    pub cases: u64,
}

impl From<verification::ReliabilityPoint> for ReliabilityPoint {
    fn from(point: verification::ReliabilityPoint) -> Self {
        let verification::ReliabilityPoint { mean_probability, observed_frequency, cases } = point;
        Self { mean_probability, observed_frequency, cases }
    }
}

/// A spell is four scored leads of a run in a row, or all if it has two or three. Clear is 0 to 2 oktas.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct SpellScores {
    #[schema(value_type = schema::ScoredMethod)]
    pub method: ScoredMethod,
    #[schema(value_type = schema::LeadDependence)]
    pub tie: LeadDependence,
    pub spells: u64,
    /// The share of spells that were clear at all leads, its mean forecast chance, and that chance's Brier score.
    pub observed_all: f64,
    pub mean_p_all: f64,
    pub brier_all: f64,
    /// The same for clear at one or more.
    pub observed_any: f64,
    pub mean_p_any: f64,
    pub brier_any: f64,
    /// Of order one half, as a mean over the pairs of leads up to four apart.
    pub variogram_score: f64,
}

impl From<verification::SpellScores> for SpellScores {
    fn from(scores: verification::SpellScores) -> Self {
        let verification::SpellScores {
            method,
            tie,
            spells,
            observed_all,
            mean_p_all,
            brier_all,
            observed_any,
            mean_p_any,
            brier_any,
            variogram_score,
        } = scores;
        Self {
            method,
            tie,
            spells,
            observed_all,
            mean_p_all,
            brier_all,
            observed_any,
            mean_p_any,
            brier_any,
            variogram_score,
        }
    }
}

/// A method's CRPS skill in a station's last 60 days, against its skill before.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Drift {
    #[schema(value_type = schema::StationId)]
    pub station: StationId,
    #[schema(value_type = schema::ScoredMethod)]
    pub method: ScoredMethod,
    pub earlier_skill: f64,
    pub recent_skill: f64,
    /// One-sided, before the adjustment across stations.
    pub p_value: f64,
    /// The skill fell by at least 0.05, significantly after Benjamini–Hochberg at 5 %.
    pub flagged: bool,
}

impl From<verification::Drift> for Drift {
    fn from(drift: verification::Drift) -> Self {
        let verification::Drift { station, method, earlier_skill, recent_skill, p_value, flagged } =
            drift;
        Self { station, method, earlier_skill, recent_skill, p_value, flagged }
    }
}

/// Whether the skill of what was issued has fallen, as after an upgrade of the weather model.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct SkillCheck {
    pub checked_at: DateTime<Utc>,
    /// The method whose issued forecasts were compared with `raw`.
    #[schema(value_type = schema::Method)]
    pub method: Method,
    /// Those with 20 scored days both in their last 60 and before them.
    pub stations_tested: usize,
    pub fallen: Vec<Drift>,
    /// The first of the last 60 days.
    pub recent_from: Option<NaiveDate>,
}

impl From<verification::SkillCheck> for SkillCheck {
    fn from(check: verification::SkillCheck) -> Self {
        let verification::SkillCheck { checked_at, method, stations_tested, fallen, recent_from } =
            check;
        Self { checked_at, method, stations_tested, fallen: convert_all(fallen), recent_from }
    }
}

/// One method at a station that is calibrated on sunlight, over the daylight hours and in the meter's unit.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct SunlightScores {
    #[schema(value_type = schema::StationId)]
    pub station: StationId,
    #[schema(value_type = schema::ScoredMethod)]
    pub method: ScoredMethod,
    pub cases: u64,
    /// The mean of what the meter showed.
    pub mean_observed: f64,
    /// The mean pinball loss of the quantiles at 1, 2, … 99 %.
    pub pinball: f64,
    /// The share of the hours between the quantiles at 25 and 75 %.
    pub coverage_50: f64,
    /// Likewise at 10 and 90 %.
    pub coverage_80: f64,
    /// Likewise at 5 and 95 %.
    pub coverage_90: f64,
}

impl From<verification::SunlightScores> for SunlightScores {
    fn from(scores: verification::SunlightScores) -> Self {
        let verification::SunlightScores {
            station,
            method,
            cases,
            mean_observed,
            pinball,
            coverage_50,
            coverage_80,
            coverage_90,
        } = scores;
        Self {
            station,
            method,
            cases,
            mean_observed,
            pinball,
            coverage_50,
            coverage_80,
            coverage_90,
        }
    }
}

/// A method forecasts a clear sky when its median is at most 2 oktas, and an overcast one when that is 7 or 8.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Contingency {
    #[schema(value_type = schema::ScoredMethod)]
    pub method: ScoredMethod,
    #[schema(value_type = schema::Sky)]
    pub sky: Sky,
    pub hits: u64,
    pub false_alarms: u64,
    pub misses: u64,
    pub correct_negatives: u64,
    /// The share of the cases with that sky in which it was forecast.
    pub hit_rate: Option<f64>,
    /// The share of its forecasts that were wrong.
    pub false_alarm_ratio: Option<f64>,
    /// Heidke's: 1 if all are right, and 0 if as many are as by chance.
    pub heidke_skill: Option<f64>,
}

impl From<verification::Contingency> for Contingency {
    fn from(table: verification::Contingency) -> Self {
        let verification::Contingency {
            method,
            sky,
            hits,
            false_alarms,
            misses,
            correct_negatives,
            hit_rate,
            false_alarm_ratio,
            heidke_skill,
        } = table;
        Self {
            method,
            sky,
            hits,
            false_alarms,
            misses,
            correct_negatives,
            hit_rate,
            false_alarm_ratio,
            heidke_skill,
        }
    }
}
