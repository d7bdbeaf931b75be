//! A station's track record.

use chrono::{DateTime, NaiveDate, Utc};
use oktacast_science::{
    domain::{OktaKind, SourceId, StationId},
    forecasting::{self, PeriodKind},
    methods::Method,
};
use serde::Serialize;
use utoipa::ToSchema;

use super::{SunlightTotal, schema};

#[derive(Serialize, ToSchema)]
pub struct Record {
    #[schema(value_type = schema::StationId)]
    pub station: StationId,
    #[schema(value_type = schema::SourceId)]
    pub source: SourceId,
    /// The method that the forecasts were issued with.
    #[schema(value_type = schema::Method)]
    pub method: Method,
    #[schema(value_type = schema::OktaKind)]
    pub truth: OktaKind,
    pub time_zone: &'static str,
    /// The record in words.
    pub summary: String,
    /// For nights and for days: those given over 70 %, 30 to 70 %, and under 30 %.
    pub bins: Vec<RecordBin>,
    /// In time order.
    pub periods: Vec<PastPeriod>,
}

/// The observed periods of one kind whose chance lay in one range.
#[derive(Serialize, ToSchema)]
pub struct RecordBin {
    #[schema(value_type = schema::PeriodKind)]
    pub kind: PeriodKind,
    /// Such as `over 70 %`.
    pub chance: &'static str,
    pub periods: usize,
    /// How many of them were clear.
    pub clear: usize,
}

#[derive(Serialize, ToSchema)]
pub struct PastPeriod {
    #[schema(value_type = schema::PeriodKind)]
    pub kind: PeriodKind,
    /// At the station. A night has the date of its evening.
    pub date: NaiveDate,
    pub start: Option<DateTime<Utc>>,
    pub end: Option<DateTime<Utc>>,
    /// What was issued last before it began. Null if nothing that was issued by then covers it.
    pub forecast: Option<PastForecast>,
    /// Null if under four fifths of its hours were observed.
    pub observed: Option<Outcome>,
}

#[derive(Serialize, ToSchema)]
pub struct PastForecast {
    pub issued_at: DateTime<Utc>,
    /// The start of the run, or a blend's hour of issue.
    pub init_time: DateTime<Utc>,
    /// Whether a model answered, and not `raw`.
    pub calibrated: bool,
    /// The chance of `clear_for_hours` clear hours in a row or, without that option, of a clear sky throughout.
    pub chance: f64,
    pub p_clear_throughout: f64,
    pub p_clear_sometime: f64,
    /// The expected number of clear hours.
    pub clear_hours: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sunlight: Option<SunlightTotal>,
}

#[derive(Serialize, ToSchema)]
pub struct Outcome {
    /// Whether that happened of which `chance` is the chance.
    pub clear: bool,
    /// The whole hours with an observation within 90 minutes.
    pub hours: usize,
    pub clear_hours: usize,
    /// The most clear hours in a row.
    pub longest_clear_spell: usize,
    /// A day's total at a sunlight meter that has all of its daylight hours.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sunlight: Option<f64>,
}

impl From<forecasting::PastPeriod> for PastPeriod {
    fn from(past: forecasting::PastPeriod) -> Self {
        let period = past.period;
        let forecast = || {
            Some(PastForecast {
                issued_at: past.issued_at?,
                init_time: past.init_time?,
                calibrated: period.calibrated,
                chance: period.chance()?,
                p_clear_throughout: period.p_clear_throughout?,
                p_clear_sometime: period.p_clear_sometime?,
                clear_hours: period.clear_hours?,
                sunlight: period.sunlight.map(SunlightTotal::from),
            })
        };
        let observed = past.outcome.map(|outcome| Outcome {
            clear: outcome.was_clear,
            hours: outcome.observed_hours,
            clear_hours: outcome.clear_hours,
            longest_clear_spell: outcome.longest_clear_spell,
            sunlight: outcome.sunlight,
        });
        let forecasting::Period { kind, date, start, end, .. } = period;
        Self { kind, date, start, end, forecast: forecast(), observed }
    }
}
