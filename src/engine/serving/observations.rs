//! Each station's recent observations, kept so that a prediction need not ask the database.

use std::sync::Arc;

use chrono::TimeDelta;
use oktacast_science::{
    domain::{Observation, Time, Window},
    instruments::Instrument,
};

use super::ServingCache;
use crate::store::StationEntry;

/// What is fetched reaches this far beyond what is wanted, and so also serves the next hours' requests.
const MARGIN: TimeDelta = TimeDelta::days(1);
/// A longer stretch is history, which is seldom asked for twice.
const LONGEST_KEPT: TimeDelta = TimeDelta::days(30);

pub struct CachedObservations {
    revision: i64,
    window: Window,
    observations: Arc<[Observation]>,
}

impl ServingCache {
    /// The last of the hours before `now`.
    pub(super) async fn latest_observation(
        &self,
        entry: &StationEntry,
        instrument: &Instrument,
        now: Time,
    ) -> Option<Observation> {
        let window = Window { start: now - MARGIN, end: now + TimeDelta::seconds(1) };
        let found = match instrument.sunlight() {
            Some(record) => record.observations(window).into(),
            None => self.observations(&[(entry, window)]).await.pop()??,
        };
        found.iter().rfind(|seen| seen.valid_time <= now).copied()
    }

    /// For each station, at least those in its window. `None` if the database is unreachable and they were not kept.
    pub(super) async fn observations(
        &self,
        wanted: &[(&StationEntry, Window)],
    ) -> Vec<Option<Arc<[Observation]>>> {
        if wanted.is_empty() {
            return Vec::new();
        }
        self.refresh().await;
        let from_cache = |(entry, window): &(&StationEntry, Window)| {
            let (recent, _) = self.caches.observations.get(&entry.key)?;
            let covers = recent.window.start <= window.start && window.end <= recent.window.end;
            (covers && !self.has_changed(&Some(entry.station.id.clone()), recent.revision))
                .then(|| recent.observations.clone())
        };
        let mut found = Vec::from_iter(wanted.iter().map(from_cache));
        let missing = wanted.iter().zip(&mut found).filter(|(_, found)| found.is_none());
        let (asked, places): (Vec<_>, Vec<_>) = missing
            .map(|(&(entry, window), place)| {
                (
                    (
                        entry.key,
                        entry.truth,
                        Window { start: window.start - MARGIN, end: window.end + MARGIN },
                    ),
                    place,
                )
            })
            .unzip();
        if !asked.is_empty() {
            // Taken first, so that a change during the query makes the result outdated, not wrong.
            let revision = self.snapshot().revision;
            let fetched = self
                .if_reachable(Box::pin(self.store.observations.within(&asked)))
                .await
                .unwrap_or_default();
            for (((key, _, window), place), observations) in
                asked.into_iter().zip(places).zip(fetched)
            {
                let observations = place.insert(observations.into()).clone();
                if window.end - window.start <= LONGEST_KEPT {
                    let bytes = 128 + size_of_val(&observations[..]) as u64;
                    self.caches.observations.insert(
                        key,
                        (Arc::new(CachedObservations { revision, window, observations }), bytes),
                    );
                }
            }
        }
        found
    }
}
