//! When wanted training starts.

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use crate::domain::Time;

/// Uploads often come in a row, and training after each would be wasted.
const QUIET: TimeDelta = TimeDelta::seconds(8);
const LONGEST_WAIT: TimeDelta = TimeDelta::seconds(90);

/// Training that is wanted, and waits for uploads to stop.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Debounce {
    since: Time,
    /// When data last came, by the database's clock. It is only ever compared with itself.
    received: Option<Time>,
    quiet_since: Time,
}

impl Debounce {
    /// The state at `now`, given the one at the last look.
    pub fn at(now: Time, received: Option<Time>, before: Option<Self>) -> Self {
        match before {
            Some(before) if before.quiet_since <= now && before.received == received => before,
            Some(before) => Self { since: before.since.min(now), received, quiet_since: now },
            None => Self { since: now, received, quiet_since: now },
        }
    }

    pub fn is_over(&self, now: Time) -> bool {
        now >= Time::min(self.quiet_since + QUIET, self.since + LONGEST_WAIT)
    }
}

/// When training that was started `attempts` times, and failed or was cancelled, starts again.
pub fn retry_at(last_start: Time, attempts: i32) -> Time {
    let minutes = 4i64.pow(attempts.clamp(1, 7) as u32 - 1);
    last_start + TimeDelta::minutes(minutes).min(TimeDelta::days(1))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::domain::new_year;

    /// The second at which the wait ends, if an upload comes every two seconds until `last_upload`.
    fn start(last_upload: i64) -> Option<i64> {
        let (mut waiting, at) = (None, |second| new_year(2020) + TimeDelta::seconds(second));
        (0..600).step_by(2).find(|&second| {
            let received = Some(at(second.min(last_upload)));
            waiting = Some(Debounce::at(at(second), received, waiting));
            waiting.is_some_and(|waiting| waiting.is_over(at(second)))
        })
    }

    #[test]
    fn training_waits_for_quiet_but_not_for_ever() {
        assert_eq!([0, 30, 600].map(start), [Some(8), Some(38), Some(90)]);
    }

    #[test]
    fn attempts_grow_rarer_up_to_one_a_day() {
        let pause = |attempts| (retry_at(new_year(2020), attempts) - new_year(2020)).num_minutes();
        assert_eq!([1, 2, 3, 6, 7, i32::MAX].map(pause), [1, 4, 16, 1024, 1440, 1440]);
    }
}
