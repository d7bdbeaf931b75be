//! What a field holds: its run, member, quantity and time.

use std::{collections::BTreeSet, fmt};

use oktacast_science::domain::{LeadTime, Time};

use super::SkipReason;
use crate::{
    options::{CloudUnit, PrecipUnit},
    records::{members::Member, predictors::Layer},
};

/// A longer mean says little about the sky at its end.
const LONGEST_MEAN_SECONDS: i64 = 6 * 3600;

#[derive(Clone, Copy)]
pub struct FieldMetadata {
    pub init_time: Time,
    pub member: MemberTag,
    pub quantity: Quantity,
    pub unit: Unit,
}

/// What a variable measures.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Element {
    /// Of one layer, or else the total.
    Cloud(Option<Layer>),
    Precip,
    Shortwave,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Quantity {
    /// The mean over the `minutes` up to the lead; 0 for an instant.
    Cloud { lead: LeadTime, layer: Option<Layer>, minutes: u16 },
    /// Accumulated from the first lead to the second.
    Precip(LeadTime, LeadTime),
    /// At the lead, or as a mean that ends there.
    Shortwave(LeadTime),
}

#[derive(Clone, Copy)]
pub enum Unit {
    /// A declared cloud unit. Publishers get it wrong, so `cloud_unit` overrides it.
    Cloud(CloudUnit),
    /// The unit of a parameter that is only ever published in it.
    Fixed(CloudUnit),
    Precip(PrecipUnit),
    WattsPerSquareMetre,
}

impl Quantity {
    /// `start` and `end` are in seconds since the run began.
    pub fn new(element: Element, start: i64, end: i64) -> Result<Self, SkipReason> {
        let lead = |seconds: i64| match seconds % 3600 {
            _ if seconds < 0 => Err(SkipReason::BeforeRun),
            0 => LeadTime::from_hours(seconds / 3600).map_err(|_| SkipReason::LeadTooLong),
            _ => Err(SkipReason::FractionalHour),
        };
        match (element, end.saturating_sub(start)) {
            (_, ..0) => Err(SkipReason::ReversedPeriod),
            (Element::Precip, _) => Ok(Self::Precip(lead(start)?, lead(end)?)),
            (Element::Shortwave, _) => Ok(Self::Shortwave(lead(end)?)),
            (Element::Cloud(layer), span @ ..=LONGEST_MEAN_SECONDS) => {
                Ok(Self::Cloud { lead: lead(end)?, layer, minutes: (span / 60) as u16 })
            }
            _ => Err(SkipReason::MeanTooLong),
        }
    }

    pub fn is_total_cover(self) -> bool {
        matches!(self, Self::Cloud { layer: None, .. })
    }
}

impl fmt::Display for Quantity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cloud { lead, layer: None, .. } => write!(f, "cloud cover at {lead}"),
            Self::Cloud { lead, layer: Some(layer), .. } => write!(f, "{} at {lead}", layer.name()),
            Self::Precip(start, end) => write!(f, "precipitation from {start} to {end}"),
            Self::Shortwave(lead) => write!(f, "shortwave radiation at {lead}"),
        }
    }
}

/// A member as its file names it. What that means can depend on the rest of its run.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MemberTag {
    Deterministic,
    /// Converters mark every member as a control, and leave only the numbers to tell them apart.
    Control(u16),
    Perturbed(u16),
    /// The other half of a pair of perturbations may have the same number.
    Negative(u16),
}

impl MemberTag {
    pub fn numbered(number: u16) -> Self {
        if number == 0 { Self::Control(0) } else { Self::Perturbed(number) }
    }

    /// Resolves the tag to a member, given all the tags of its run.
    pub fn among(self, run: &BTreeSet<Self>) -> Member {
        let number = |tag: &Self| match *tag {
            Self::Control(number) | Self::Perturbed(number) => usize::from(number),
            _ => 0,
        };
        let is_twin =
            |tag: &Self| matches!(*tag, Self::Negative(n) if run.contains(&Self::Perturbed(n)));
        match self {
            Self::Deterministic => Member::Hres,
            Self::Control(own)
                if own == 0
                    || run.iter().filter(|tag| matches!(tag, Self::Control(_))).count() == 1 =>
            {
                Member::Ctrl
            }
            Self::Negative(own) if run.iter().any(is_twin) => {
                Member::Perturbed(usize::from(own) + run.iter().map(number).max().unwrap_or(0))
            }
            Self::Control(own) | Self::Perturbed(own) | Self::Negative(own) => {
                Member::Perturbed(own.into())
            }
        }
    }
}

impl fmt::Display for MemberTag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.among(&[*self].into()).fmt(f)
    }
}
