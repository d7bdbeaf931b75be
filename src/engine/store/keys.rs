//! The keys by which the tables refer to each other. Users never see them: they use ids.

use oktacast_science::domain::Time;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, sqlx::Type)]
#[sqlx(transparent)]
pub struct SourceKey(pub(super) i32);

impl SourceKey {
    /// No source has this key, so a query with it finds nothing of any source.
    pub const NONE: Self = Self(0);
    /// The source `default`, which the first migration makes.
    #[cfg(test)]
    pub const DEFAULT: Self = Self(1);
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, sqlx::Type)]
#[sqlx(transparent)]
pub struct StationKey(pub(super) i32);

impl StationKey {
    /// No station has this key, and all have a higher one.
    pub const NONE: Self = Self(0);
}

/// One source's forecasts at one station.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct SeriesKey {
    pub source: SourceKey,
    pub station: StationKey,
}

/// A run of some source at one station.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct RunKey {
    pub station: StationKey,
    pub init_time: Time,
}

impl RunKey {
    /// As the two arrays that a query takes.
    pub(super) fn columns(runs: &[Self]) -> (Vec<i32>, Vec<Time>) {
        runs.iter().map(|run| (run.station.0, run.init_time)).unzip()
    }
}

/// Whom a model, or a review of models, belongs to. Stations sort before the shared models.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Default)]
pub enum ModelOwner {
    Station(StationKey),
    /// All stations of the source.
    #[default]
    Shared,
}

impl ModelOwner {
    pub fn station(self) -> Option<StationKey> {
        match self {
            Self::Station(key) => Some(key),
            Self::Shared => None,
        }
    }

    /// `models.station` is null for a shared model, and `reviews.station` is 0.
    pub(super) fn from_column(station: impl Into<Option<i32>>) -> Self {
        let key = station.into().filter(|&key| key != 0);
        key.map_or(Self::Shared, |key| Self::Station(StationKey(key)))
    }

    pub(super) fn in_models(self) -> Option<i32> {
        self.station().map(|key| key.0)
    }

    pub(super) fn in_reviews(self) -> i32 {
        self.in_models().unwrap_or(0)
    }
}

/// The first and the last valid time of the rows that were changed or removed at a station.
#[derive(Clone, Copy, Debug)]
pub(super) struct ChangedRange {
    pub station: StationKey,
    pub first: Time,
    pub last: Time,
}

impl ChangedRange {
    pub fn new(station: i32, first: Time, last: Time) -> Self {
        Self { station: StationKey(station), first, last }
    }
}
