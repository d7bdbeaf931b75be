//! The stretches of observations that have been asked for, and must be asked for again.

use chrono::TimeDelta;
use oktacast_science::domain::{Time, Window};
use serde::{Deserialize, Serialize};

/// Any provider gives this much in one request.
const LONGEST_JOINED: TimeDelta = TimeDelta::days(30);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Cause {
    /// No reply has come, or none could be stored.
    Unanswered,
    /// A reply ended here, and may have been cut short.
    Unconfirmed,
    Refused,
    /// The provider has no report there.
    Empty,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Hole {
    pub window: Window,
    pub cause: Cause,
    pub tries: u32,
    pub again_at: Time,
}

/// In time order, and none overlaps another.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Holes(Vec<Hole>);

impl Holes {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &Hole> + Clone {
        self.0.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut Hole> {
        self.0.iter_mut()
    }

    /// Removes and returns the parts that lie in `window`.
    pub fn take(&mut self, window: Window) -> Vec<Hole> {
        let part = |hole: &Hole, start: Time, end: Time| {
            let window =
                Window { start: hole.window.start.max(start), end: hole.window.end.min(end) };
            (window.start < window.end).then_some(Hole { window, ..*hole })
        };
        let taken = self.0.iter().filter_map(|hole| part(hole, window.start, window.end)).collect();
        let outside =
            |hole| [part(hole, Time::MIN_UTC, window.start), part(hole, window.end, Time::MAX_UTC)];
        self.0 = self.0.iter().flat_map(outside).flatten().collect();
        taken
    }

    /// It joins a neighbour of the same cause, and the earlier one's pause counts. Long ones keep
    /// their own pauses, or a part that was just asked for would be due again with the rest. Refused
    /// ones stay apart, since they are being narrowed down.
    pub fn add(&mut self, hole: Hole) {
        self.0.insert(self.0.partition_point(|own| own.window.start < hole.window.start), hole);
        self.0.dedup_by(|later, earlier| {
            let meets = (later.window.start, later.cause) == (earlier.window.end, earlier.cause)
                && later.cause != Cause::Refused
                && (later.again_at == earlier.again_at
                    || later.window.end - earlier.window.start <= LONGEST_JOINED);
            earlier.window.end = if meets { later.window.end } else { earlier.window.end };
            meets
        });
    }

    /// For showing them: empty ones that meet are one, whatever their pauses.
    pub fn joined(&self) -> Self {
        let mut joined = Self::default();
        self.0.iter().for_each(|hole| joined.add(Hole { again_at: Time::UNIX_EPOCH, ..*hole }));
        joined
    }

    pub fn is_next_to_empty(&self, window: Window) -> bool {
        let meets = |own: Window| own.end == window.start || own.start == window.end;
        self.0.iter().any(|hole| hole.cause == Cause::Empty && meets(hole.window))
    }
}
