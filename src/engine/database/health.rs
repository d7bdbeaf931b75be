//! The failures of the database that this process has met, and whether its writes fail now.

use std::{
    collections::BTreeMap,
    sync::{Mutex, MutexGuard, PoisonError},
};

use chrono::{TimeDelta, Utc};
use oktacast_science::domain::Time;

use super::DatabaseFailure;

/// One cause is logged this often, however many requests meet it.
const LOG_INTERVAL: TimeDelta = TimeDelta::seconds(10);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Writer {
    Requests,
    Steps,
    Schedule,
    Pruning,
    Blends,
    Alerts,
}

/// It is kept in memory, since a failing database cannot store it.
#[derive(Debug, Default)]
pub struct DatabaseHealth(Mutex<Failures>);

#[derive(Debug, Default)]
struct Failures {
    /// How often, and when it was last logged.
    counts: BTreeMap<DatabaseFailure, (u64, Time)>,
    /// The writers whose last write failed, and since when they have been failing.
    failing: BTreeMap<Writer, (DatabaseFailure, Time)>,
}

impl DatabaseHealth {
    fn failures(&self) -> MutexGuard<'_, Failures> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// `message` is the database's own. `writer` is `None` for a read.
    pub fn note(&self, failure: DatabaseFailure, message: &str, writer: Option<Writer>) {
        let (mut failures, now) = (self.failures(), Utc::now());
        if let Some(writer) = writer {
            failures.failing.entry(writer).or_insert((failure, now)).0 = failure;
        }
        let (count, logged) = failures.counts.entry(failure).or_default();
        *count += 1;
        if now - *logged >= LOG_INTERVAL {
            *logged = now;
            tracing::error!("{}: {message}", failure.cause());
        }
    }

    /// Notes how a write ended, and returns whether the database failed.
    pub(crate) fn note_write<T>(&self, writer: Writer, result: &anyhow::Result<T>) -> bool {
        match result.as_ref().map_err(|error| Some((DatabaseFailure::behind(error)?, error))) {
            Ok(_) => self.note_success(writer),
            Err(None) => {}
            Err(Some((failure, error))) => {
                self.note(failure, &format!("{error:#}"), Some(writer));
                return true;
            }
        }
        false
    }

    pub fn note_success(&self, writer: Writer) {
        self.failures().failing.remove(&writer);
    }

    /// Why writes are failing and since when, if they are.
    pub fn failing_writes(&self) -> Option<(DatabaseFailure, Time)> {
        self.failures().failing.values().copied().min_by_key(|&(_, since)| since)
    }

    pub fn counts(&self) -> Vec<(DatabaseFailure, u64)> {
        self.failures().counts.iter().map(|(&failure, &(count, _))| (failure, count)).collect()
    }
}
