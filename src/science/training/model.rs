use std::fmt;

use serde::{Deserialize, Serialize};

use super::{TrainingRecord, Validation};
use crate::{
    domain::{
        Feature, Features, ForecastSummary, LeadTime, OktaKind, Pmf, ProbabilityFloor, Season,
        StationId, Window,
    },
    methods::{
        AutoWeights, Coefficient, Fitted, LocalMethod, Method, Mismatch, TrainingRange, Tuning,
        pooled::Pooled, temporal::Dependence,
    },
};

/// The cases at a station that one local model answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Slot {
    pub run_hour: u8,
    pub lead: LeadTime,
    pub season: Option<Season>,
}

impl Slot {
    /// The slot of `method`'s model for a forecast. Models of a whole source have none.
    pub fn of(method: Method, forecast: &ForecastSummary) -> Option<Self> {
        let season = method.local()?.season_at(forecast.valid_time);
        Some(Self { season, ..Self::whole_year(forecast) })
    }

    pub(crate) fn whole_year(forecast: &ForecastSummary) -> Self {
        Self { run_hour: forecast.run_hour(), lead: forecast.lead, season: None }
    }

    /// The slots that `method` has for this run hour and lead.
    pub(crate) fn of_seasons(self, method: LocalMethod) -> Vec<Self> {
        let seasons = if method.seasonal { Season::BOTH.map(Some).to_vec() } else { vec![None] };
        seasons.into_iter().map(|season| Self { season, ..self }).collect()
    }
}

impl fmt::Display for Slot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "the {:02} UTC run at lead {}", self.run_hour, self.lead)?;
        self.season.map_or(Ok(()), |season| write!(f, ", {}", season.name()))
    }
}

pub enum Model {
    Local(LocalModel),
    Pooled(Pooled),
    Auto(Pooled, AutoWeights),
}

impl Model {
    pub(crate) fn as_local(&self) -> Option<&LocalModel> {
        if let Self::Local(local) = self { Some(local) } else { None }
    }

    pub fn pooled(&self) -> Option<&Pooled> {
        match self {
            Self::Local(_) => None,
            Self::Pooled(pooled) | Self::Auto(pooled, _) => Some(pooled),
        }
    }

    pub fn range(&self) -> Option<&TrainingRange> {
        match self {
            Self::Local(local) => local.range.as_deref(),
            Self::Pooled(pooled) | Self::Auto(pooled, _) => Some(&pooled.range),
        }
    }

    /// Why the model cannot calibrate this forecast, if it cannot.
    pub(crate) fn mismatch(&self, forecast: &ForecastSummary) -> Option<Mismatch> {
        match self {
            Self::Local(local) => local.mismatch(forecast),
            Self::Pooled(pooled) | Self::Auto(pooled, _) => pooled.mismatch(forecast),
        }
    }

    /// How its errors at the leads of a run depend on each other, if it has learnt that.
    pub fn dependence(&self) -> Option<Dependence> {
        self.pooled()?.temporal.as_ref()?.dependence
    }

    /// Whether its classes mean at this station what they do for that `instrument`.
    pub(crate) fn suits(&self, station: &StationId, instrument: Option<OktaKind>) -> bool {
        match self {
            Self::Local(local) => local.instrument == instrument,
            Self::Pooled(pooled) | Self::Auto(pooled, _) => pooled.suits(station, instrument),
        }
    }

    /// The names of the features that the model uses.
    pub fn features(&self) -> Vec<String> {
        match self {
            Self::Local(local) => {
                local.used_features().map(|feature| feature.name().into()).collect()
            }
            Self::Pooled(pooled) | Self::Auto(pooled, _) => pooled.feature_groups(),
        }
    }

    pub fn tuning(&self) -> Option<Tuning> {
        self.as_local()?.fitted.tuning()
    }

    pub fn coefficients(&self) -> Vec<Coefficient> {
        self.as_local().map(|local| local.fitted.coefficients(&local.features)).unwrap_or_default()
    }
}

pub struct LocalModel {
    pub method: LocalMethod,
    pub features: Vec<Feature>,
    pub ensemble_size: u16,
    /// Days of the training window with a pair, which set the probability floor.
    pub days: u32,
    pub(crate) floor: ProbabilityFloor,
    pub fitted: Box<dyn Fitted>,
    /// Most have none, since cloud cover cannot leave its range.
    pub range: Option<Box<TrainingRange>>,
    /// What it learnt from, unless that was weather reports.
    pub instrument: Option<OktaKind>,
}

impl LocalModel {
    pub fn used_features(&self) -> impl Iterator<Item = Feature> {
        let kept =
            self.features.iter().enumerate().filter(|(at, _)| !self.fitted.dropped().contains(at));
        kept.map(|(_, &feature)| feature)
    }

    pub fn mismatch(&self, forecast: &ForecastSummary) -> Option<Mismatch> {
        if self.method.family().uses_forecast && !forecast.has_layout(self.ensemble_size) {
            Some(Mismatch::EnsembleSize {
                trained: self.ensemble_size,
                given: forecast.ensemble_size(),
            })
        } else if self.method.precip && forecast.features.get(Feature::Precip).is_none() {
            Some(Mismatch::NoPrecip)
        } else {
            None
        }
    }

    pub fn predict(&self, features: &Features) -> Pmf {
        let mut values = [0.0; Feature::COUNT];
        for (value, &feature) in values.iter_mut().zip(&self.features) {
            *value = features.filled(feature);
        }
        self.fitted.predict(&values[..self.features.len()]).floored(self.floor)
    }
}

/// A model with the facts of its training.
pub struct TrainedModel {
    pub method: Method,
    pub slot: Option<Slot>,
    pub window: Window,
    pub pairs: usize,
    pub model: Model,
    pub validation: Option<Validation>,
    /// `None` for a model that is not meant to be stored.
    pub record: Option<TrainingRecord>,
}
