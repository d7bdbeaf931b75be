//! The sun's place in the sky, by the Astronomical Almanac's short formulas, which are good to 0.01°.

use chrono::TimeDelta;

use super::{Position, Time};

/// The elevation of its centre when its rim touches the horizon, refraction included.
pub const HORIZON: f64 = -0.833;
/// 1 January 2000, 12:00 UTC.
const EPOCH: i64 = 946_728_000;

/// Its hour angle and declination, in radians.
fn angles(place: Position, time: Time) -> (f64, f64) {
    let days = (time.timestamp() - EPOCH) as f64 / 86_400.0;
    let anomaly = (357.529 + 0.985_600_28 * days).to_radians();
    let longitude =
        (280.459 + 0.985_647_36 * days + 1.915 * anomaly.sin() + 0.020 * (2.0 * anomaly).sin())
            .to_radians();
    let tilt = (23.439 - 3.6e-7 * days).to_radians();
    let ascension = (tilt.cos() * longitude.sin()).atan2(longitude.cos());
    let sidereal = (280.460_618_37 + 360.985_647_366_29 * days + place.longitude).to_radians();
    (sidereal - ascension, (tilt.sin() * longitude.sin()).asin())
}

/// In degrees above the horizon.
pub fn elevation(place: Position, time: Time) -> f64 {
    let ((hour_angle, declination), north) = (angles(place, time), place.latitude.to_radians());
    (north.sin() * declination.sin() + north.cos() * declination.cos() * hour_angle.cos())
        .clamp(-1.0, 1.0)
        .asin()
        .to_degrees()
}

/// The solar noon that is nearest to `time`.
pub fn noon(place: Position, time: Time) -> Time {
    let turns = angles(place, time).0 / std::f64::consts::TAU;
    time - TimeDelta::seconds((86_400.0 * (turns - turns.round())) as i64)
}

/// When it passes `degrees` between a noon and a midnight, in either order, if it does.
pub fn crossing(place: Position, degrees: f64, [mut from, mut to]: [Time; 2]) -> Option<Time> {
    let is_above = |time| elevation(place, time) > degrees;
    let starts_above = is_above(from);
    if is_above(to) == starts_above {
        return None;
    }
    while (to - from).abs() > TimeDelta::seconds(1) {
        let middle = from + (to - from) / 2;
        *if is_above(middle) == starts_above { &mut from } else { &mut to } = middle;
    }
    Some(to)
}
