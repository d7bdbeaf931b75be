//! The stations that a pooled model has learnt, and which of them lie near a place.

use serde::{Deserialize, Serialize};

use crate::domain::{Position, StationId};

const NEIGHBOURS: usize = 6;
const REACH_KM: f64 = 500.0;
const FADING_KM: f64 = 150.0;
const KM_PER_DEGREE: f64 = 111.0;

/// Stations by index with their weights, which sum to less than one: far from all, nothing is known.
pub type Neighbours = Vec<(usize, f32)>;

/// In id order.
#[derive(Clone, Serialize, Deserialize)]
pub struct Stations(Vec<(StationId, Option<Position>)>);

impl Stations {
    pub fn new(stations: Vec<(StationId, Option<Position>)>) -> Self {
        Self(stations)
    }

    pub(crate) fn index_of(&self, station: &StationId) -> Option<usize> {
        self.0.binary_search_by(|(id, _)| id.cmp(station)).ok()
    }

    pub(crate) fn neighbours_of_known(&self, index: usize) -> Neighbours {
        self.neighbours(self.0[index].1, Some(index))
    }

    pub(crate) fn neighbours(
        &self,
        position: Option<Position>,
        except: Option<usize>,
    ) -> Neighbours {
        let Some(here) = position else { return Vec::new() };
        let in_reach = self.0.iter().enumerate().filter_map(|(index, (_, there))| {
            let there = there.filter(|there| {
                (there.latitude - here.latitude).abs() * KM_PER_DEGREE < REACH_KM
            })?;
            Some((index, here.kilometres_to(there)))
                .filter(|&(_, km)| km < REACH_KM && Some(index) != except)
        });
        let mut nearest: Vec<(usize, f64)> = in_reach.collect();
        nearest.sort_by(|a, b| a.1.total_cmp(&b.1));
        nearest.truncate(NEIGHBOURS);
        let weight = |km: f64| libm::exp(-km / FADING_KM);
        let total = 0.5 + nearest.iter().map(|&(_, km)| weight(km)).sum::<f64>();
        nearest.into_iter().map(|(index, km)| (index, (weight(km) / total) as f32)).collect()
    }
}
