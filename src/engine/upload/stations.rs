//! The stations that an upload names.

use std::collections::HashMap;

use oktacast_formats::{Reading, similar_id_warning};
use oktacast_science::domain::{Position, Station};

use super::staging::Staging;
use crate::store::{
    Result, StationKey,
    upload::{Counts, UploadTransaction},
};

/// Less than this is rounding.
const MOVE_KM: f64 = 0.1;
const MAX_LISTED_MOVES: usize = 10;

pub struct UploadStations {
    /// Of each staged station. In a dry run, one that is not stored has [`StationKey::NONE`].
    pub keys: Vec<StationKey>,
    is_new: Vec<bool>,
}

impl UploadStations {
    /// Adds those that are new. None of them can be deleted until the upload ends, and other
    /// uploads are not kept from them.
    pub async fn find(
        transaction: &mut UploadTransaction,
        staging: &Staging,
        dry_run: bool,
        reading: &mut Reading,
    ) -> Result<Self> {
        let ids: Vec<&str> = staging.stations.iter().map(|station| station.id.as_str()).collect();
        let found = transaction.find_or_add_stations(&ids, dry_run).await?;
        let (keys, is_new): (Vec<StationKey>, Vec<bool>) = ids
            .iter()
            .map(|&id| found.get(id).copied().unwrap_or((StationKey::NONE, true)))
            .unzip();
        let added = staging
            .stations
            .iter()
            .zip(&is_new)
            .filter(|(_, is_new)| **is_new)
            .map(|(station, _)| &station.id);
        for (new, known) in transaction.similar_station_ids(&Vec::from_iter(added)).await? {
            if !found.contains_key(known.as_str()) {
                reading.warn(similar_id_warning(new.as_str(), known.as_str()));
            }
        }
        Ok(Self { keys, is_new })
    }

    pub async fn warn_of_moves(
        &self,
        transaction: &mut UploadTransaction,
        staging: &Staging,
        reading: &mut Reading,
    ) -> Result<()> {
        let given = staging.stations.iter().zip(&self.keys);
        let given: HashMap<StationKey, Position> = given
            .filter_map(|(staged, &key)| Some((key, staged.details.as_ref()?.position()?)))
            .collect();
        if given.is_empty() {
            return Ok(());
        }
        let stored = transaction.positions(&Vec::from_iter(given.keys().copied())).await?;
        let mut moves = stored.into_iter().filter_map(|(key, id, from)| {
            let to = given[&key];
            let km = from.kilometres_to(to);
            (km >= MOVE_KM).then(|| {
                format!(
                    "station `{}` is moved by {km:.1} km, from {}, {} to {}, {}",
                    id, from.latitude, from.longitude, to.latitude, to.longitude
                )
            })
        });
        moves.by_ref().take(MAX_LISTED_MOVES).for_each(|warning| reading.warn(warning));
        if let more @ 1.. = moves.count() {
            reading.warn(format!("{more} more stations are moved"));
        }
        Ok(())
    }

    /// Stores names and positions, of which a blank erases nothing. Returns the counts, and the
    /// keys of the stations that are new or changed.
    pub async fn describe(
        &self,
        transaction: &mut UploadTransaction,
        staging: &Staging,
        dry_run: bool,
    ) -> Result<(Counts, Vec<StationKey>)> {
        let described = staging.stations.iter().zip(&self.keys);
        let described: Vec<(StationKey, &Station)> =
            described.filter_map(|(staged, &key)| Some((key, staged.details.as_ref()?))).collect();
        let mut touched = transaction.describe_stations(&described, dry_run).await?;
        touched.sort_unstable();

        let (mut counts, mut keys) = (Counts::default(), Vec::new());
        for (&key, &is_new) in self.keys.iter().zip(&self.is_new) {
            let is_changed = touched.binary_search(&key).is_ok();
            keys.extend((is_new || is_changed).then_some(key));
            *match (is_new, is_changed) {
                (true, _) => &mut counts.new,
                (false, true) => &mut counts.changed,
                (false, false) => &mut counts.unchanged,
            } += 1;
        }
        Ok((counts, keys))
    }
}
