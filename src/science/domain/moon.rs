//! The moon's phase, rising and setting, from the largest terms of Meeus's *Astronomical Algorithms*,
//! chapter 47. They place it to about 0.02°.

use std::f64::consts::TAU;

use chrono::{DurationRound, TimeDelta};

use super::{Position, Time, Window, sun};

/// The multiples of the elongation, the sun's anomaly, the moon's anomaly and its argument of latitude
/// in a term's angle, and the term's size.
type Term = ([i8; 4], f64);

/// Sines, in degrees.
#[rustfmt::skip]
const LONGITUDE: [Term; 24] = [
    ([0, 0, 1, 0], 6.288_774), ([2, 0, -1, 0], 1.274_027), ([2, 0, 0, 0], 0.658_314), ([0, 0, 2, 0], 0.213_618),
    ([0, 1, 0, 0], -0.185_116), ([0, 0, 0, 2], -0.114_332), ([2, 0, -2, 0], 0.058_793), ([2, -1, -1, 0], 0.057_066),
    ([2, 0, 1, 0], 0.053_322), ([2, -1, 0, 0], 0.045_758), ([0, 1, -1, 0], -0.040_923), ([1, 0, 0, 0], -0.034_720),
    ([0, 1, 1, 0], -0.030_383), ([2, 0, 0, -2], 0.015_327), ([0, 0, 1, 2], -0.012_528), ([0, 0, 1, -2], 0.010_980),
    ([4, 0, -1, 0], 0.010_675), ([0, 0, 3, 0], 0.010_034), ([4, 0, -2, 0], 0.008_548), ([2, 1, -1, 0], -0.007_888),
    ([2, 1, 0, 0], -0.006_766), ([1, 0, -1, 0], -0.005_163), ([1, 1, 0, 0], 0.004_987), ([2, -1, 1, 0], 0.004_036),
];
/// Sines, in degrees.
#[rustfmt::skip]
const LATITUDE: [Term; 12] = [
    ([0, 0, 0, 1], 5.128_122), ([0, 0, 1, 1], 0.280_602), ([0, 0, 1, -1], 0.277_693), ([2, 0, 0, -1], 0.173_237),
    ([2, 0, -1, 1], 0.055_413), ([2, 0, -1, -1], 0.046_271), ([2, 0, 0, 1], 0.032_573), ([0, 0, 2, 1], 0.017_198),
    ([2, 0, 1, -1], 0.009_266), ([0, 0, 2, -1], 0.008_822), ([2, -1, 0, -1], 0.008_216), ([2, 0, -2, -1], 0.004_324),
];
/// Cosines, in kilometres.
const DISTANCE: [Term; 4] = [
    ([0, 0, 1, 0], -20_905.0),
    ([2, 0, -1, 0], -3_699.0),
    ([2, 0, 0, 0], -2_956.0),
    ([0, 0, 2, 0], -570.0),
];

/// By how much the astronomers' uniform time is ahead of UTC in these decades, in days.
const DELTA_T: f64 = 70.0 / 86_400.0;
/// The steps of a day in which a rising or setting is looked for.
const STEPS: u8 = 96;
const PHASES: [&str; 8] = [
    "new moon",
    "waxing crescent",
    "first quarter",
    "waxing gibbous",
    "full moon",
    "waning gibbous",
    "last quarter",
    "waning crescent",
];

/// The moon from one noon to the next.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Moon {
    pub phase: &'static str,
    /// The lit share of its disc at midnight.
    pub illuminated: f64,
    /// Of its upper rim. Near the poles, it may do neither for days.
    pub rise: Option<Time>,
    pub set: Option<Time>,
    pub is_up_at_midnight: bool,
}

/// Its ecliptic longitude and latitude in radians, and its distance in kilometres.
fn ecliptic(days: f64) -> [f64; 3] {
    let centuries = (days + DELTA_T) / 36_525.0;
    let [mean_longitude, arguments @ ..] = [
        (218.316_448, 481_267.881_234),
        (297.850_192, 445_267.111_403),
        (357.529_109, 35_999.050_291),
        (134.963_396, 477_198.867_506),
        (93.272_095, 483_202.017_523),
    ]
    .map(|(start, rate): (f64, f64)| (start + rate * centuries).to_radians() % TAU);
    let sum = |terms: &[Term], wave: fn(f64) -> f64| {
        let angle = |multiples: &[i8; 4]| {
            multiples.iter().zip(arguments).map(|(&times, own)| f64::from(times) * own).sum()
        };
        terms.iter().map(|(multiples, size)| size * wave(angle(multiples))).sum::<f64>()
    };
    [
        mean_longitude + sum(&LONGITUDE, f64::sin).to_radians(),
        sum(&LATITUDE, f64::sin).to_radians(),
        385_000.56 + sum(&DISTANCE, f64::cos),
    ]
}

/// The direction to it in equatorial axes, and the sine of its centre's elevation as it rises.
fn equatorial(days: f64, [longitude, latitude, distance]: [f64; 3]) -> [f64; 4] {
    let (along, up) = (latitude.cos() * longitude.sin(), latitude.sin());
    let (sine, cosine) = sun::tilt(days).sin_cos();
    // Its parallax less its radius, less the refraction.
    let horizon = 0.7275 * 6_378.14 / distance - (34.0f64 / 60.0).to_radians();
    [
        latitude.cos() * longitude.cos(),
        cosine * along - sine * up,
        sine * along + cosine * up,
        horizon,
    ]
}

impl Moon {
    /// Within twelve hours of `midnight`.
    pub(crate) fn around(place: Position, midnight: Time) -> Self {
        let days = sun::days_since_epoch(midnight);
        let at_midnight = ecliptic(days);
        let [before, after] = [days - 0.5, days + 0.5].map(|days| equatorial(days, ecliptic(days)));
        let (middle, (sine, cosine)) =
            (equatorial(days, at_midnight), place.latitude.to_radians().sin_cos());
        // `along` goes from -1 to 1 over the day, in which a parabola follows the moon well.
        let height = |along: f64| {
            let [x, y, z, horizon] = std::array::from_fn(|axis| {
                let (slope, bend) =
                    (after[axis] - before[axis], after[axis] + before[axis] - 2.0 * middle[axis]);
                middle[axis] + along * (slope + along * bend) / 2.0
            });
            let (east, south) = sun::sidereal_time(place, days + along / 2.0).sin_cos();
            sine * z + cosine * (x * south + y * east) - horizon
        };

        let (mut rise, mut set, mut earlier) = (None, None, height(-1.0));
        let width = 2.0 / f64::from(STEPS);
        for along in (1..=STEPS).map(|step| f64::from(step) * width - 1.0) {
            let later = height(along);
            if (earlier > 0.0) != (later > 0.0) {
                let seconds = 43_200.0 * (along - width * later / (later - earlier));
                let time = (midnight + TimeDelta::seconds(seconds as i64))
                    .duration_round(TimeDelta::minutes(1));
                let event: &mut Option<Time> = if later > 0.0 { &mut rise } else { &mut set };
                *event = event.or(time.ok());
            }
            earlier = later;
        }

        let elongation = (at_midnight[0] - sun::ecliptic_longitude(days)).rem_euclid(TAU);
        Self {
            phase: phase_at(elongation),
            illuminated: (50.0 * (1.0 - elongation.cos() * at_midnight[1].cos())).round() / 100.0,
            rise,
            set,
            is_up_at_midnight: height(0.0) > 0.0,
        }
    }

    /// For how long it is below the horizon in a part of that day.
    pub(crate) fn time_down(&self, midnight: Time, window: Window) -> TimeDelta {
        let mut edges = Vec::from_iter(self.rise.into_iter().chain(self.set));
        edges.sort();
        let crossed_before_midnight = edges.iter().filter(|&&edge| edge <= midnight).count();
        let is_up_at_first = self.is_up_at_midnight == crossed_before_midnight.is_multiple_of(2);
        let inner = edges.into_iter().map(|edge| edge.clamp(window.start, window.end));
        let edges = Vec::from_iter([window.start].into_iter().chain(inner).chain([window.end]));
        edges.windows(2).skip(is_up_at_first.into()).step_by(2).map(|pair| pair[1] - pair[0]).sum()
    }
}

/// The four principal phases each name about one night.
fn phase_at(elongation: f64) -> &'static str {
    let quarters = 4.0 * elongation / TAU;
    match (quarters - quarters.round()).abs() < 0.08 {
        true => PHASES[2 * quarters.round() as usize % 8],
        false => PHASES[2 * quarters as usize + 1],
    }
}
