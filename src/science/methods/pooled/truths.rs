//! What each station was calibrated on when a pooled model learnt from it.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::domain::{OktaKind, StationId};

/// The default is that of a model which learnt from weather reports alone.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Truths {
    instruments: BTreeMap<StationId, OktaKind>,
    has_sunlight: bool,
    lacks_cloud: bool,
}

impl Truths {
    pub fn new(stations: impl Iterator<Item = (StationId, Option<OktaKind>)> + Clone) -> Self {
        let mut are_sunlight = stations.clone().map(|(_, kind)| kind == Some(OktaKind::Sunlight));
        Self {
            has_sunlight: are_sunlight.clone().any(|is| is),
            lacks_cloud: are_sunlight.all(|is| is),
            instruments: stations.filter_map(|(id, kind)| Some((id, kind?))).collect(),
        }
    }

    /// A new station's cloud can be answered from others' cloud, and its sunlight from their sunlight.
    pub fn suit(&self, station: &StationId, is_known: bool, instrument: Option<OktaKind>) -> bool {
        match instrument {
            _ if is_known => self.instruments.get(station).copied() == instrument,
            Some(OktaKind::Sunlight) => self.has_sunlight,
            _ => !self.lacks_cloud,
        }
    }
}
