//! The groups of features that the pooled model reads, any of which a forecast may lack.

use std::{ops::BitOr, sync::Arc};

use rand::Rng;
use serde::{Deserialize, Serialize};

use crate::blending::MAX_INPUTS;

/// A group of inputs of the pooled model.
// Stored models hold these as bits, by position: add new ones at the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum FeatureGroup {
    Cloud,
    HresAndCtrl,
    Station,
    Position,
    Season,
    Hour,
    Lead,
    Precip,
    Predictors,
    EarlierLeads,
    LaterLeads,
    RecentObservations,
}

impl FeatureGroup {
    pub const ALL: [Self; 12] = [
        Self::Cloud,
        Self::HresAndCtrl,
        Self::Station,
        Self::Position,
        Self::Season,
        Self::Hour,
        Self::Lead,
        Self::Precip,
        Self::Predictors,
        Self::EarlierLeads,
        Self::LaterLeads,
        Self::RecentObservations,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Cloud => "cloud",
            Self::HresAndCtrl => "hres_and_ctrl",
            Self::Station => "station",
            Self::Position => "position",
            Self::Season => "season",
            Self::Hour => "hour",
            Self::Lead => "lead",
            Self::Precip => "precip",
            Self::Predictors => "predictors",
            Self::EarlierLeads => "earlier_leads",
            Self::LaterLeads => "later_leads",
            Self::RecentObservations => "recent_observations",
        }
    }
}

/// How often training hides a feature group, so that the model also learns to do without it.
const HIDDEN_SHARES: [(FeatureGroup, f32); 6] = [
    (FeatureGroup::HresAndCtrl, 0.1),
    (FeatureGroup::Station, 0.15),
    (FeatureGroup::Position, 0.1),
    (FeatureGroup::Precip, 0.1),
    (FeatureGroup::Predictors, 0.1),
    (FeatureGroup::RecentObservations, 0.2),
];
const SINGLE_PREDICTOR_HIDDEN: f32 = 0.03;
const NEIGHBOURS_HIDDEN: f32 = 0.12;
const ONE_SIDE_HIDDEN: f32 = 0.03;
/// A blend must go on when an input is missing, so training hides each of them this often.
const BLEND_INPUT_HIDDEN: f32 = 0.25;

/// Each input of a blend has two bits from here on.
const FIRST_BLEND_BIT: usize = 16;
const FIRST_PREDICTOR_BIT: usize = 32;

/// A set of [`FeatureGroup`]s, single predictors, and a blend's inputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct FeatureGroups(u64);

impl FeatureGroups {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(u64::MAX);
    /// Only stations that are calibrated on sunlight have it. It is never hidden or ignored, since it
    /// tells the networks what the classes mean.
    pub const SUNLIGHT: Self = Self(1 << 15);
    const EVERY_PREDICTOR: Self = Self(u64::MAX << FIRST_PREDICTOR_BIT);

    pub fn predictor(index: usize) -> Self {
        Self(1 << (FIRST_PREDICTOR_BIT + index))
    }

    pub fn blend_input(index: usize) -> Self {
        Self(1 << (FIRST_BLEND_BIT + 2 * index))
    }

    /// The runs of that input before its newest.
    pub fn earlier_runs(index: usize) -> Self {
        Self(Self::blend_input(index).0 << 1)
    }

    /// Some of a blend's first `inputs`, and never all of those that a case has.
    pub fn blend_inputs_hidden_at_random(self, inputs: usize, generator: &mut impl Rng) -> Self {
        let all = (0..inputs).map(Self::blend_input);
        let present = all.clone().fold(Self::NONE, BitOr::bitor).without(self);
        let hidden = all.fold(Self::NONE, |hidden, input| {
            hidden.with(input, (generator.next_u32() as f32) < BLEND_INPUT_HIDDEN * u32::MAX as f32)
        });
        Self::NONE.with(hidden, present.without(hidden) != Self::NONE)
    }

    pub fn with(self, more: impl Into<Self>, condition: bool) -> Self {
        // Training asks at random, where a branch would be mispredicted.
        Self(self.0 | std::hint::select_unpredictable(condition, more.into().0, 0))
    }

    pub fn has(self, group: FeatureGroup) -> bool {
        self.overlaps(group.into())
    }

    pub fn overlaps(self, other: Self) -> bool {
        self.0 & other.0 != 0
    }

    /// For comparing many at once: SSE2 cannot compare 64 bits.
    pub fn halves(self) -> [u32; 2] {
        [self.0 as u32, (self.0 >> 32) as u32]
    }

    pub fn within(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }

    pub fn without(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }

    /// Each feature group by itself with its name, and each predictor in place of `Predictors`.
    pub fn named<'a>(predictors: impl Iterator<Item = &'a Arc<str>>) -> Vec<(String, Self)> {
        let kinds = FeatureGroup::ALL.into_iter().filter(|&kind| kind != FeatureGroup::Predictors);
        let kinds = kinds.map(|kind| (kind.name().into(), kind.into()));
        let predictors = predictors
            .enumerate()
            .map(|(index, name)| (format!("x_{name}"), Self::predictor(index)));
        kinds.chain(predictors).collect()
    }

    /// All that training may hide.
    pub fn hideable() -> Self {
        let groups = HIDDEN_SHARES.into_iter().map(|(group, _)| Self::from(group));
        let sides = FeatureGroup::EarlierLeads | FeatureGroup::LaterLeads;
        groups.chain((0..MAX_INPUTS).map(Self::blend_input)).fold(sides, BitOr::bitor)
    }

    pub fn hidden_at_random(predictors: usize, generator: &mut impl Rng) -> Self {
        let (mut bits, mut draws) = (0, 0);
        let mut happens = |share: f32| {
            bits = if draws % 4 == 0 { generator.next_u64() } else { bits >> 16 };
            draws += 1;
            (bits as u16) < (share * 65_536.0) as u16
        };
        let mut hidden = Self::NONE.with(
            FeatureGroup::EarlierLeads | FeatureGroup::LaterLeads,
            happens(NEIGHBOURS_HIDDEN),
        );
        for side in [FeatureGroup::EarlierLeads, FeatureGroup::LaterLeads] {
            hidden = hidden.with(side, happens(ONE_SIDE_HIDDEN));
        }
        for (group, share) in HIDDEN_SHARES {
            hidden = hidden.with(group, happens(share));
        }
        (0..predictors).fold(hidden, |hidden, index| {
            hidden.with(Self::predictor(index), happens(SINGLE_PREDICTOR_HIDDEN))
        })
    }
}

impl From<FeatureGroup> for FeatureGroups {
    fn from(group: FeatureGroup) -> Self {
        match group {
            FeatureGroup::Predictors => Self::EVERY_PREDICTOR,
            _ => Self(1 << group as u8),
        }
    }
}

impl<T: Into<FeatureGroups>> BitOr<T> for FeatureGroups {
    type Output = Self;

    fn bitor(self, other: T) -> Self {
        Self(self.0 | other.into().0)
    }
}

impl BitOr for FeatureGroup {
    type Output = FeatureGroups;

    fn bitor(self, other: Self) -> FeatureGroups {
        FeatureGroups::from(self) | other
    }
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand_xoshiro::Xoshiro256PlusPlus;

    use super::*;

    #[test]
    fn training_hides_just_what_is_hideable() {
        let mut generator = Xoshiro256PlusPlus::seed_from_u64(1);
        let ever_hidden = (0..1000).fold(FeatureGroups::NONE, |all, _| {
            all | FeatureGroups::hidden_at_random(3, &mut generator)
                | FeatureGroups::NONE.blend_inputs_hidden_at_random(MAX_INPUTS, &mut generator)
        });
        assert_eq!(ever_hidden, FeatureGroups::hideable());
    }
}
