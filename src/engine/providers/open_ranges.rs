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
pub struct OpenRange {
    pub window: Window,
    pub cause: Cause,
    pub tries: u32,
    pub again_at: Time,
}

/// In time order, and none overlaps another.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct OpenRanges(Vec<OpenRange>);

impl OpenRanges {
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &OpenRange> + Clone {
        self.0.iter()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut OpenRange> {
        self.0.iter_mut()
    }

    /// Removes and returns the parts that lie in `window`.
    pub fn take(&mut self, window: Window) -> Vec<OpenRange> {
        let part = |range: &OpenRange, start: Time, end: Time| {
            let window =
                Window { start: range.window.start.max(start), end: range.window.end.min(end) };
            (window.start < window.end).then_some(OpenRange { window, ..*range })
        };
        let taken =
            self.0.iter().filter_map(|range| part(range, window.start, window.end)).collect();
        let outside = |range| {
            [part(range, Time::MIN_UTC, window.start), part(range, window.end, Time::MAX_UTC)]
        };
        self.0 = self.0.iter().flat_map(outside).flatten().collect();
        taken
    }

    /// It joins a neighbour of the same cause, and the earlier one's pause counts. Long ones keep
    /// their own pauses, or a part that was just asked for would be due again with the rest. Refused
    /// ones stay apart, since they are being narrowed down.
    pub fn add(&mut self, range: OpenRange) {
        self.0.insert(self.0.partition_point(|own| own.window.start < range.window.start), range);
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
        self.0
            .iter()
            .for_each(|range| joined.add(OpenRange { again_at: Time::UNIX_EPOCH, ..*range }));
        joined
    }

    pub fn is_next_to_empty(&self, window: Window) -> bool {
        let meets = |own: Window| own.end == window.start || own.start == window.end;
        self.0.iter().any(|range| range.cause == Cause::Empty && meets(range.window))
    }
}
