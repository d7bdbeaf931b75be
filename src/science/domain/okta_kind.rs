//! What an observed okta is a measure of.

use serde::{Deserialize, Serialize};

/// `total` is total cloud cover. `metar` is cloud as an airport reports it: the largest layer, in
/// five steps, and often blind to high cloud. `sensor` is cloud as the station's own sensor reads
/// it. `sunlight` is irradiance or power, in nine classes of its clear-sky value.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize,
)]
#[serde(rename_all = "lowercase")]
pub enum OktaKind {
    #[default]
    Total,
    Metar,
    Sensor,
    Sunlight,
}

impl OktaKind {
    pub const ALL: [Self; 4] = [Self::Total, Self::Metar, Self::Sensor, Self::Sunlight];

    pub fn name(self) -> &'static str {
        ["total", "metar", "sensor", "sunlight"][self as usize]
    }

    /// Whether it comes from the station's own instrument, and not from weather reports.
    pub fn is_instrument(self) -> bool {
        matches!(self, Self::Sensor | Self::Sunlight)
    }
}

impl std::str::FromStr for OktaKind {
    /// The names that there are.
    type Err = &'static str;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        let named = Self::ALL.into_iter().find(|kind| name.eq_ignore_ascii_case(kind.name()));
        named.ok_or("`total`, `metar`, `sensor` or `sunlight`")
    }
}

/// The kinds in a series of observations, or in all that a model learnt from.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct OktaKinds([bool; OktaKind::ALL.len()]);

impl OktaKinds {
    pub fn has(self, kind: OktaKind) -> bool {
        self.0[kind as usize]
    }

    /// Whether there are both total cloud cover and METAR.
    pub fn is_mixed(self) -> bool {
        self.has(OktaKind::Total) && self.has(OktaKind::Metar)
    }

    pub fn iter(self) -> impl Iterator<Item = OktaKind> {
        OktaKind::ALL.into_iter().filter(move |&kind| self.has(kind))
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
        self.has(OktaKind::Metar).then(|| match self.is_mixed() {
            true => format!("{what} rests on a mix of total cloud cover and {metar}"),
            false => format!("{what} rests on {metar}; it is not about total cloud cover"),
        })
    }
}

impl FromIterator<OktaKind> for OktaKinds {
    fn from_iter<I: IntoIterator<Item = OktaKind>>(kinds: I) -> Self {
        Self::default().with(kinds)
    }
}
