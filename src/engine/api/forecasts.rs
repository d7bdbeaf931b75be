//! Predictions, and an outlook's days and nights.

use chrono::{DateTime, NaiveDate, Utc};
use oktacast_science::{
    blending,
    domain::{LeadTime, Okta, Pmf, SourceId, StationId},
    forecasting::{self, Note, PeriodKind},
    methods::Method,
};
use serde::Serialize;
use utoipa::ToSchema;

use super::schema;

/// Okta probabilities for one station and valid time.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Prediction {
    #[schema(value_type = schema::StationId)]
    pub station: StationId,
    pub init_time: DateTime<Utc>,
    #[schema(value_type = schema::LeadTime)]
    pub lead_hours: LeadTime,
    pub valid_time: DateTime<Utc>,
    /// Nine probabilities, okta 0 first.
    #[schema(value_type = Vec<f64>, min_items = 9, max_items = 9)]
    pub pmf: Pmf,
    /// The method really used.
    #[schema(value_type = schema::Method)]
    pub method: Method,
    pub model_id: Option<i64>,
    /// False for the raw ensemble, and for a case unlike those that the model learnt from.
    pub calibrated: bool,
    /// Every fallback and substitution, in words.
    #[schema(value_type = Vec<String>)]
    pub notes: Vec<Note>,
    /// A stable code for each of `notes`, in the same order, such as `unseen_hour`.
    #[schema(value_type = Vec<String>)]
    pub note_codes: Vec<&'static str>,
    #[schema(value_type = u8, maximum = 8)]
    pub most_likely_okta: Okta,
    /// The expected cloud fraction, 0 to 1.
    pub mean_cover: f64,
    pub quantiles: Quantiles,
    /// The probability of 0 to 2 oktas.
    pub p_clear: f64,
    /// The probability of 7 or 8 oktas.
    pub p_overcast: f64,
    /// The probability of the oktas that the `oktas` parameter names.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub p_range: Option<f64>,
    /// On a station's latest forecast: the share of members in each okta.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Vec<f64>>)]
    pub raw_pmf: Option<Pmf>,
    /// With `as_of`: the time of the last observation that was used, if any was.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_observation: Option<DateTime<Utc>>,
    /// Its okta, or 9 for an obscured sky.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_observed_okta: Option<u8>,
}

impl From<forecasting::Prediction> for Prediction {
    fn from(prediction: forecasting::Prediction) -> Self {
        let forecasting::Prediction {
            station,
            init_time,
            lead_hours,
            valid_time,
            pmf,
            method,
            model_id,
            calibrated,
            notes,
            most_likely_okta,
            mean_cover,
            quantiles,
            p_clear,
            p_overcast,
            p_range,
            last_observation,
            last_observed_okta,
            dependence: _,
        } = prediction;
        Self {
            station,
            init_time,
            lead_hours,
            valid_time,
            pmf,
            method,
            model_id,
            calibrated,
            note_codes: Note::codes(&notes),
            notes,
            most_likely_okta,
            mean_cover,
            quantiles: quantiles.into(),
            p_clear,
            p_overcast,
            p_range,
            raw_pmf: None,
            last_observation,
            last_observed_okta,
        }
    }
}

/// The oktas at which the cumulative probability reaches 10, 25, 50, 75 and 90 %.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Quantiles {
    pub q10: u8,
    pub q25: u8,
    pub q50: u8,
    pub q75: u8,
    pub q90: u8,
}

impl From<forecasting::Quantiles> for Quantiles {
    fn from(quantiles: forecasting::Quantiles) -> Self {
        let forecasting::Quantiles { q10, q25, q50, q75, q90 } = quantiles;
        Self { q10, q25, q50, q75, q90 }
    }
}

/// One day or night. Where the question has no answer, the figures are null and `note` says why.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Period {
    #[schema(value_type = schema::PeriodKind)]
    pub kind: PeriodKind,
    /// The station's solar date. A night has that of its evening.
    pub date: NaiveDate,
    /// Null for a day on which the sun does not rise, or a night that does not get dark.
    pub start: Option<DateTime<Utc>>,
    pub end: Option<DateTime<Utc>>,
    /// It has begun, and the figures are for what is left of it.
    pub under_way: bool,
    /// The hours that the figures are for.
    pub hours: f64,
    /// The chance that it is clear at every hour within it. With the note `independent_leads`, or
    /// for a forecast that is not calibrated, only the times of the leads count.
    pub p_clear_throughout: Option<f64>,
    /// The chance that it is at one or more of them.
    pub p_clear_sometime: Option<f64>,
    /// The expected number of clear hours.
    pub clear_hours: Option<f64>,
    /// The longest stretch whose chance of being clear is near that of the best single time.
    pub best_start: Option<DateTime<Utc>>,
    pub best_end: Option<DateTime<Utc>>,
    pub p_clear_best: Option<f64>,
    /// With `clear_for_hours`: the chance of so many clear hours in a row within it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub p_clear_for_hours: Option<f64>,
    /// The longest step between the run's leads within it.
    pub step_hours: Option<i64>,
    pub note: Option<String>,
}

impl From<forecasting::Period> for Period {
    fn from(period: forecasting::Period) -> Self {
        let forecasting::Period {
            kind,
            date,
            start,
            end,
            under_way,
            hours,
            p_clear_throughout,
            p_clear_sometime,
            clear_hours,
            best_start,
            best_end,
            p_clear_best,
            p_clear_for_hours,
            step_hours,
            note,
        } = period;
        Self {
            kind,
            date,
            start,
            end,
            under_way,
            hours,
            p_clear_throughout,
            p_clear_sometime,
            clear_hours,
            best_start,
            best_end,
            p_clear_best,
            p_clear_for_hours,
            step_hours,
            note: note.map(|note| note.to_string()),
        }
    }
}

/// A run that a blend's forecast is made from.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct UsedRun {
    #[schema(value_type = schema::SourceId)]
    pub source: SourceId,
    pub init_time: DateTime<Utc>,
}

impl From<blending::UsedRun> for UsedRun {
    fn from(blending::UsedRun { source, init_time }: blending::UsedRun) -> Self {
        Self { source, init_time }
    }
}
