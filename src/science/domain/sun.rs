//! The sun's place in the sky, by the Astronomical Almanac's short formulas, which are good to 0.01°.

use chrono::TimeDelta;

use super::{Position, Time};

/// The elevation of its centre when its rim touches the horizon, refraction included.
pub const HORIZON: f64 = -0.833;
/// 1 January 2000, 12:00 UTC.
const EPOCH: i64 = 946_728_000;

pub(super) fn days_since_epoch(time: Time) -> f64 {
    (time.timestamp() - EPOCH) as f64 / 86_400.0
}

/// In radians, like the angles below.
pub(super) fn ecliptic_longitude(days: f64) -> f64 {
    let anomaly = (357.529 + 0.985_600_28 * days).to_radians();
    (280.459 + 0.985_647_36 * days + 1.915 * anomaly.sin() + 0.020 * (2.0 * anomaly).sin())
        .to_radians()
}

/// Of the Earth's axis.
pub(super) fn tilt(days: f64) -> f64 {
    (23.439 - 3.6e-7 * days).to_radians()
}

pub(super) fn sidereal_time(place: Position, days: f64) -> f64 {
    (280.460_618_37 + 360.985_647_366_29 * days + place.longitude).to_radians()
}

/// Its hour angle and declination.
fn angles(place: Position, time: Time) -> (f64, f64) {
    let days = days_since_epoch(time);
    let (longitude, tilt) = (ecliptic_longitude(days), tilt(days));
    let ascension = (tilt.cos() * longitude.sin()).atan2(longitude.cos());
    (sidereal_time(place, days) - ascension, (tilt.sin() * longitude.sin()).asin())
}

/// Where on Earth it stands overhead.
pub fn subsolar_point(time: Time) -> Position {
    let (hour_angle, declination) = angles(Position { latitude: 0.0, longitude: 0.0 }, time);
    let longitude = (180.0 - hour_angle.to_degrees()).rem_euclid(360.0) - 180.0;
    Position { latitude: declination.to_degrees(), longitude }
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
