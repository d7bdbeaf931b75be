//! How long to wait before asking again. No reply is final: the pauses only grow.

use chrono::TimeDelta;

const LONGEST: TimeDelta = TimeDelta::days(7);

/// For what is expected soon, after so many tries: from 30 seconds to a quarter of an hour, and
/// two hours once that has gone on for half a day.
pub fn soon(tries: u32) -> TimeDelta {
    let longest = TimeDelta::minutes(if tries <= 50 { 15 } else { 120 });
    TimeDelta::seconds(15 << tries.clamp(1, 20)).min(longest)
}

/// For old data that the provider has refused: from 30 seconds to a week.
pub fn after_refusal(tries: u32) -> TimeDelta {
    TimeDelta::seconds(30 * 4i64.pow(tries.clamp(1, 12) - 1)).min(LONGEST)
}

/// For old data that the provider says it lacks: from an hour to a week.
pub fn for_gap(tries: u32) -> TimeDelta {
    TimeDelta::hours(6i64.pow(tries.clamp(1, 6) - 1)).min(LONGEST)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_start_short_and_stay_bounded() {
        let minutes = |pause: fn(u32) -> TimeDelta| {
            [1, 2, 3, 6, u32::MAX].map(|tries| pause(tries).as_seconds_f64() / 60.0)
        };
        assert_eq!(minutes(soon), [0.5, 1.0, 2.0, 15.0, 120.0]);
        assert_eq!(minutes(after_refusal), [0.5, 2.0, 8.0, 512.0, 10_080.0]);
        assert_eq!(minutes(for_gap), [60.0, 360.0, 2160.0, 10_080.0, 10_080.0]);
    }
}
