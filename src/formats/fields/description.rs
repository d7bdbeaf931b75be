//! A field's parameter, level and statistic, in terms that all gridded formats share.

use super::{Element, Quantity, SkipReason};
use crate::records::predictors::Layer;

#[derive(Clone, Debug, PartialEq)]
pub struct Description {
    /// What the parameter or the variable's name stands for.
    pub parameter: Element,
    pub level: Level,
    pub statistic: Statistic,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Level {
    /// The whole atmosphere, or the ground that it is seen from. Also where none is stated.
    Column,
    Layer(Layer),
    /// By the file's name for it.
    Other(String),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Statistic {
    /// One member's own value.
    None,
    /// A mean, a spread or a percentile.
    OfEnsemble,
    Probability,
}

/// In seconds since the run began.
#[derive(Clone, Copy)]
pub enum Period {
    Instant(i64),
    Mean(i64, i64),
    Sum(i64, i64),
    /// Such as a maximum.
    Other,
}

impl Description {
    /// What the field holds, if oktacast can use it.
    pub fn element(&self) -> Result<Element, SkipReason> {
        match (self.statistic, self.parameter, &self.level) {
            (Statistic::OfEnsemble, ..) => Err(SkipReason::EnsembleStatistic),
            (Statistic::Probability, ..) => Err(SkipReason::Probability),
            (_, Element::Cloud(None), Level::Layer(layer)) => Ok(Element::Cloud(Some(*layer))),
            (_, Element::Cloud(None), Level::Other(level)) => {
                Err(SkipReason::OtherLevel(level.clone()))
            }
            (_, element, _) => Ok(element),
        }
    }
}

impl Period {
    pub fn of(self, element: Element) -> Result<Quantity, SkipReason> {
        let (start, end) = match (element, self) {
            (Element::Cloud(_), Self::Instant(end)) => (end, end),
            (Element::Cloud(_), Self::Mean(start, end)) => (start, end),
            // ECMWF's GRIB1 gives only the end of a sum since the run began, and converters turn that into an empty period.
            (Element::Precip, Self::Instant(end)) => (0, end),
            (Element::Precip, Self::Sum(start, end)) => (if start == end { 0 } else { start }, end),
            _ => return Err(SkipReason::UnsupportedPeriod),
        };
        Quantity::new(element, start, end)
    }
}
