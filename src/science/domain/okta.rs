use serde::{Deserialize, Serialize};

/// The number of okta classes, 0 to 8.
pub const OKTAS: usize = 9;

const COVER: [f64; OKTAS] = [0.0, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 1.0];

// `f32`, like forecast cover, so that 0.01 and 0.99 equal their edges however they arrived.
pub(super) const LOWER_EDGES: [f32; OKTAS - 1] =
    [0.01, 0.1875, 0.3125, 0.4375, 0.5625, 0.6875, 0.8125, 0.99];

/// Total cloud cover in eighths of the sky, from 0 (cloudless) to 8 (overcast).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Okta(u8);

impl Okta {
    pub(crate) const CLEAR: Self = Self(0);
    pub(crate) const OVERCAST: Self = Self(8);

    /// The okta of that number, or `None` above 8.
    pub const fn new(eighths: u8) -> Option<Self> {
        if eighths <= 8 { Some(Self(eighths)) } else { None }
    }

    /// The okta whose interval holds a forecast cloud fraction.
    pub fn from_cover(fraction: f32) -> Self {
        Self(LOWER_EDGES.iter().map(|&edge| u8::from(fraction >= edge)).sum())
    }

    /// The number of eighths, 0 to 8.
    pub const fn get(self) -> u8 {
        self.0
    }

    /// The cloud fraction that scores use: 0, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9 or 1.
    pub const fn cover(self) -> f64 {
        COVER[self.index()]
    }

    pub(crate) const fn index(self) -> usize {
        self.0 as usize
    }

    pub(crate) fn all() -> impl DoubleEndedIterator<Item = Self> + Clone {
        (0..=8).map(Self)
    }
}

/// What an observer reported: an okta, or code 9, "sky obscured".
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(into = "u8", try_from = "u8")]
pub enum SkyReport {
    Okta(Okta),
    Obscured,
}

impl SkyReport {
    pub fn from_code(code: u8) -> Option<Self> {
        match code {
            9 => Some(Self::Obscured),
            _ => Okta::new(code).map(Self::Okta),
        }
    }

    pub fn code(self) -> u8 {
        match self {
            Self::Okta(okta) => okta.get(),
            Self::Obscured => 9,
        }
    }

    /// The okta to train and score on, if there is one.
    pub fn okta(self, obscured_as_overcast: bool) -> Option<Okta> {
        match self {
            Self::Okta(okta) => Some(okta),
            Self::Obscured => obscured_as_overcast.then_some(Okta::OVERCAST),
        }
    }
}

impl From<SkyReport> for u8 {
    fn from(report: SkyReport) -> Self {
        report.code()
    }
}

impl TryFrom<u8> for SkyReport {
    type Error = String;

    fn try_from(code: u8) -> Result<Self, String> {
        Self::from_code(code).ok_or_else(|| format!("{code} is not an okta code"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_edge_belongs_to_the_okta_above_it() {
        for (below, edge) in LOWER_EDGES.into_iter().enumerate() {
            assert_eq!(Okta::from_cover(edge.next_down()).index(), below);
            assert_eq!(Okta::from_cover(edge).index(), below + 1);
        }
    }

    #[test]
    fn each_okta_value_lies_in_its_own_interval() {
        for okta in Okta::all() {
            assert_eq!(Okta::from_cover(okta.cover() as f32), okta);
        }
    }

    #[test]
    fn an_obscured_sky_is_overcast_only_on_request() {
        assert_eq!(SkyReport::Obscured.okta(false), None);
        assert_eq!(SkyReport::Obscured.okta(true), Some(Okta::OVERCAST));
    }
}
