//! Predictions, and an outlook's days and nights.

use chrono::{DateTime, NaiveDate, SecondsFormat, Utc};
use oktacast_science::{
    blending,
    domain::{self, LeadTime, Okta, OktaKind, Pmf, SourceId, StationId},
    forecasting::{self, Note, PeriodKind},
    methods::Method,
};
use serde::{Deserialize, Serialize, Serializer};
use utoipa::ToSchema;

use super::schema;

/// The same text as chrono's own, which goes to the serializer digit by digit.
fn in_one_piece<S: Serializer>(time: &DateTime<Utc>, serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_str(&time.to_rfc3339_opts(SecondsFormat::AutoSi, true))
}

/// Okta probabilities for one station and valid time.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Prediction {
    #[schema(value_type = schema::StationId)]
    pub station: StationId,
    #[serde(serialize_with = "in_one_piece")]
    pub init_time: DateTime<Utc>,
    #[schema(value_type = schema::LeadTime)]
    pub lead_hours: LeadTime,
    #[serde(serialize_with = "in_one_piece")]
    pub valid_time: DateTime<Utc>,
    /// The kind of observation that the station is calibrated on, and that the nine classes are of.
    #[schema(value_type = schema::OktaKind)]
    pub truth: OktaKind,
    /// Nine probabilities, okta 0 first. For sunlight, the brightest class is first.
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
    /// At a station that is calibrated on sunlight.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sunlight: Option<Sunlight>,
}

/// The levels of the quantiles of sunlight.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
pub struct Levels(Vec<f64>);

impl Default for Levels {
    fn default() -> Self {
        Self(vec![0.1, 0.5, 0.9])
    }
}

impl Levels {
    /// Each once.
    pub(crate) fn rising(&self) -> Vec<f64> {
        let mut levels = self.0.clone();
        levels.sort_by(f64::total_cmp);
        levels.dedup();
        levels
    }
}

impl TryFrom<String> for Levels {
    type Error = &'static str;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        let level =
            |text: &str| text.trim().parse().ok().filter(|level| 0.0 < *level && *level < 1.0);
        let levels: Option<Vec<f64>> = text.split(',').map(level).collect();
        let levels = levels.filter(|levels| levels.len() <= 199).map(Self);
        levels.ok_or("expected up to 199 numbers between 0 and 1, like `0.1,0.5,0.9`")
    }
}

/// The mean over the hour that ends at the valid time, in the meter's unit. All is zero at night.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Sunlight {
    /// What the meter shows under a clear sky, as learnt from its own record.
    pub clear_sky: f64,
    pub mean: f64,
    /// In the order of `levels`.
    pub quantiles: Vec<f64>,
}

impl Sunlight {
    pub fn of(prediction: &forecasting::Prediction, Levels(levels): &Levels) -> Option<Self> {
        let (scale, pmf) = (prediction.sunlight.as_ref()?, &prediction.pmf);
        let quantiles = levels.iter().map(|&level| scale.quantile(pmf, level)).collect();
        Some(Self { clear_sky: scale.clear_sky(), mean: scale.mean(pmf), quantiles })
    }
}

/// Sums of hourly means, in the meter's unit times hours: kWh for a meter in kW.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct SunlightTotal {
    pub clear_sky: f64,
    pub mean: f64,
    /// At 10, 50 and 90 %, with the dependence between the hours.
    pub quantiles: Vec<f64>,
}

impl From<forecasting::SunlightTotal> for SunlightTotal {
    fn from(
        forecasting::SunlightTotal { clear_sky, mean, quantiles }: forecasting::SunlightTotal,
    ) -> Self {
        Self { clear_sky, mean, quantiles: quantiles.into() }
    }
}

impl Prediction {
    pub fn new(prediction: forecasting::Prediction, levels: &Levels) -> Self {
        let sunlight = Sunlight::of(&prediction, levels);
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
            truth,
            dependence: _,
            sunlight: _,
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
            truth,
            sunlight,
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
    /// At the station. A night has the date of its evening.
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
    /// Whether it has figures, and all leads that they rest on are calibrated.
    pub calibrated: bool,
    /// For a night.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub moon: Option<Moon>,
    /// For a day at a station that is calibrated on sunlight: its total, or what is left of it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sunlight: Option<SunlightTotal>,
}

/// The moon from the noon before a night to the noon after it.
#[derive(Clone, Debug, Serialize, ToSchema)]
pub struct Moon {
    /// Such as `waxing crescent` or `full moon`.
    pub phase: &'static str,
    /// The lit share of its disc at midnight, from 0 to 1.
    pub illuminated: f64,
    /// Null if it does not rise in that time.
    pub rise: Option<DateTime<Utc>>,
    /// Null if it does not set in that time.
    pub set: Option<DateTime<Utc>>,
    pub up_at_midnight: bool,
    /// The hours of the whole night in which it is down. Null if it does not get dark.
    pub moonless_hours: Option<f64>,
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
            sunlight,
            calibrated,
            moon,
            moonless_hours,
            ..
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
            sunlight: sunlight.map(SunlightTotal::from),
            calibrated,
            moon: moon.map(|domain::Moon { phase, illuminated, rise, set, is_up_at_midnight }| {
                Moon {
                    phase,
                    illuminated,
                    rise,
                    set,
                    up_at_midnight: is_up_at_midnight,
                    moonless_hours,
                }
            }),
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
