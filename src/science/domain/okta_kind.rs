//! What an observed okta is a measure of.

use serde::{Deserialize, Serialize};

/// `total` is total cloud cover. `metar` is cloud as an airport reports it: the largest layer, in
/// five steps, and often blind to high cloud.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum OktaKind {
    #[default]
    Total,
    Metar,
}

impl OktaKind {
    pub const BOTH: [Self; 2] = [Self::Total, Self::Metar];

    pub fn name(self) -> &'static str {
        ["total", "metar"][self as usize]
    }
}

/// The kinds in a series of observations, or in all that a model learnt from.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct OktaKinds([bool; 2]);

impl OktaKinds {
    pub fn has(self, kind: OktaKind) -> bool {
        self.0[kind as usize]
    }

    pub fn is_mixed(self) -> bool {
        self.0 == [true; 2]
    }

    pub fn iter(self) -> impl Iterator<Item = OktaKind> {
        OktaKind::BOTH.into_iter().filter(move |&kind| self.has(kind))
    }

    pub fn with(self, more: impl IntoIterator<Item = OktaKind>) -> Self {
        more.into_iter().fold(self, |mut kinds, kind| {
            kinds.0[kind as usize] = true;
            kinds
        })
    }

    /// What a reader must be told of `what`, such as "this forecast", if it rests on these.
    pub fn caveat(self, what: &str) -> Option<String> {
        let metar = "METAR, which is cloud as the airport reports it and may miss high cloud";
        match self.0 {
            [_, false] => None,
            [false, true] => {
                Some(format!("{what} rests on {metar}; it is not about total cloud cover"))
            }
            [true, true] => Some(format!("{what} rests on a mix of total cloud cover and {metar}")),
        }
    }
}

impl FromIterator<OktaKind> for OktaKinds {
    fn from_iter<I: IntoIterator<Item = OktaKind>>(kinds: I) -> Self {
        Self::default().with(kinds)
    }
}
