use std::{ops::RangeInclusive, str::FromStr};

use chrono::{DateTime, Utc};
use serde::Deserialize;

use super::{Answer, Note};
use crate::{
    domain::{Ensemble, ForecastSummary, LeadTime, Okta, OktaKind, Pmf, StationId},
    instruments::{Instrument, SunlightScale, Truth},
    methods::{
        Method,
        temporal::{Dependence, ScenarioSampler},
    },
};

/// Oktas from one to another, both included, such as `0-2`; or a single one.
#[derive(Clone, Copy, Debug, PartialEq, Deserialize)]
#[serde(try_from = "String")]
pub struct OktaRange([Okta; 2]);

impl OktaRange {
    pub const CLEAR: Self = Self([Okta::CLEAR, Okta::new(2).unwrap()]);
    const OVERCAST: Self = Self([Okta::new(7).unwrap(), Okta::OVERCAST]);

    pub fn contains(self, okta: Okta) -> bool {
        self.0[0] <= okta && okta <= self.0[1]
    }

    pub(crate) fn oktas(self) -> RangeInclusive<Okta> {
        self.0[0]..=self.0[1]
    }

    pub(crate) fn probability(self, pmf: &Pmf) -> f64 {
        pmf.probability_of(self.oktas())
    }
}

impl FromStr for OktaRange {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let (first, last) = text.split_once('-').unwrap_or((text, text));
        let okta = |digits: &str| Okta::new(digits.parse().ok()?);
        let range = okta(first).zip(okta(last)).map(|(a, b)| Self([a.min(b), a.max(b)]));
        range.ok_or_else(|| "expected oktas from 0 to 8, like `0-2`".into())
    }
}

impl TryFrom<String> for OktaRange {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

/// Okta probabilities for one station and valid time.
#[derive(Clone, Debug)]
pub struct Prediction {
    pub station: StationId,
    pub init_time: DateTime<Utc>,
    pub lead_hours: LeadTime,
    pub valid_time: DateTime<Utc>,
    /// Nine probabilities, okta 0 first.
    pub pmf: Pmf,
    /// The method really used.
    pub method: Method,
    pub model_id: Option<i64>,
    /// False for the raw ensemble, and for a case unlike those that the model learnt from.
    pub calibrated: bool,
    /// Every fallback and substitution, in words.
    pub notes: Vec<Note>,
    pub most_likely_okta: Okta,
    /// The expected cloud fraction, 0 to 1.
    pub mean_cover: f64,
    pub quantiles: Quantiles,
    /// The probability of 0 to 2 oktas.
    pub p_clear: f64,
    /// The probability of 7 or 8 oktas.
    pub p_overcast: f64,
    /// The probability of the oktas that the `oktas` parameter names.
    pub p_range: Option<f64>,
    /// With `as_of`: the time of the last observation that was used, if any was.
    pub last_observation: Option<DateTime<Utc>>,
    /// Its okta, or 9 for an obscured sky.
    pub last_observed_okta: Option<u8>,
    pub dependence: Option<Dependence>,
    /// The kind of observation that the classes are of.
    pub truth: OktaKind,
    /// At a station that is calibrated on sunlight.
    pub sunlight: Option<SunlightScale>,
}

/// The oktas at which the cumulative probability reaches 10, 25, 50, 75 and 90 %.
#[derive(Clone, Debug)]
pub struct Quantiles {
    pub q10: u8,
    pub q25: u8,
    pub q50: u8,
    pub q75: u8,
    pub q90: u8,
}

impl Prediction {
    /// Some leads of one run, rising, each with its members. Their dependence is that of the last model that has learnt one.
    pub fn sampler<'a>(
        run: impl Iterator<Item = (&'a Self, &'a Ensemble)> + Clone,
    ) -> ScenarioSampler {
        let leads =
            Vec::from_iter(run.clone().map(|(own, ensemble)| (own.lead_hours, ensemble, own.pmf)));
        ScenarioSampler::new(&leads, run.filter_map(|(own, _)| own.dependence).last())
    }

    pub fn new(
        (station, truth, instrument): (StationId, &Truth, &Instrument),
        forecast: &ForecastSummary,
        mut answer: Answer,
        range: Option<OktaRange>,
    ) -> Self {
        let sunlight = instrument
            .sunlight()
            .map(|record| record.scale(forecast.init_time, forecast.valid_time));
        match &sunlight {
            Some(Some(scale)) if scale.is_night() => answer.pmf = Pmf::DARK,
            Some(None) => answer.notes.push(Note::NoClearSky),
            None if truth.lacks_sensor_scale() && answer.method == Method::Raw => {
                answer.notes.push(Note::NoSensorScale)
            }
            _ => {}
        }
        let calibrated = answer.is_calibrated();
        let Answer { pmf, method, model_id, notes, last_observation, dependence } = answer;
        let [q10, q25, q50, q75, q90] =
            [0.1, 0.25, 0.5, 0.75, 0.9].map(|level| pmf.quantile(level).get());
        Self {
            station,
            init_time: forecast.init_time,
            lead_hours: forecast.lead,
            valid_time: forecast.valid_time,
            pmf,
            method,
            model_id,
            calibrated,

            notes,
            most_likely_okta: pmf.most_likely(),
            mean_cover: pmf.mean_cover(),
            quantiles: Quantiles { q10, q25, q50, q75, q90 },
            p_clear: OktaRange::CLEAR.probability(&pmf),
            p_overcast: OktaRange::OVERCAST.probability(&pmf),
            p_range: range.map(|range| range.probability(&pmf)),

            last_observation: last_observation.map(|seen| seen.valid_time),
            last_observed_okta: last_observation.map(|seen| seen.report.code()),
            dependence,
            truth: truth.kind(),
            sunlight: sunlight.flatten(),
        }
    }
}
