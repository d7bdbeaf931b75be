//! Lambert conformal grids, and polar stereographic ones, whose cone is flat.
//! The formulas are those of Snyder's Map Projections: A Working Manual (1987), chapter 15.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

use oktacast_science::domain::Position;

use super::{Earth, eastward};

#[derive(Clone, Copy)]
pub struct Cone {
    eccentricity: f64,
    /// 1 for an apex over the north pole, and −1 over the south pole.
    hemisphere: f64,
    meridian: f64,
    /// Snyder's n: the share of a full circle that the unrolled cone fills.
    opening: f64,
    /// Snyder's aF, in metres.
    scale: f64,
}

impl Cone {
    pub fn lambert(earth: Earth, meridian: f64, parallels: [f64; 2]) -> Self {
        let mut cone = Self::polar(earth, meridian, parallels[0], parallels[0] < 0.0);
        let [first, second] = parallels.map(|latitude| (cone.hemisphere * latitude).to_radians());
        cone.opening = if (first - second).abs() < 1e-9 {
            first.sin()
        } else {
            (cone.radius(first) / cone.radius(second)).ln()
                / (cone.tangent(first) / cone.tangent(second)).ln()
        };
        cone.true_at(earth, first)
    }

    pub fn polar(earth: Earth, meridian: f64, true_latitude: f64, is_southern: bool) -> Self {
        let eccentricity = earth.eccentricity();
        let hemisphere = if is_southern { -1.0 } else { 1.0 };
        let cone = Self { eccentricity, hemisphere, meridian, opening: 1.0, scale: 1.0 };
        // At the pole itself the scale is 0/0.
        cone.true_at(earth, true_latitude.abs().min(89.9999).to_radians())
    }

    fn true_at(self, earth: Earth, latitude: f64) -> Self {
        let scale = earth.0 * self.radius(latitude)
            / (self.opening * self.tangent(latitude).powf(self.opening));
        Self { scale, ..self }
    }

    /// Snyder's m.
    fn radius(&self, latitude: f64) -> f64 {
        latitude.cos() / (1.0 - (self.eccentricity * latitude.sin()).powi(2)).sqrt()
    }

    /// Snyder's t.
    fn tangent(&self, latitude: f64) -> f64 {
        (FRAC_PI_4 - latitude / 2.0).tan() / self.flattening(latitude)
    }

    fn flattening(&self, latitude: f64) -> f64 {
        let sine = self.eccentricity * latitude.sin();
        ((1.0 - sine) / (1.0 + sine)).powf(self.eccentricity / 2.0)
    }

    pub(super) fn project(&self, place: Position) -> [f64; 2] {
        let from_apex = self.scale
            * self.tangent((self.hemisphere * place.latitude).to_radians()).powf(self.opening);
        let (sin, cos) =
            (self.opening * eastward(self.meridian, place.longitude)).to_radians().sin_cos();
        [from_apex * sin, -self.hemisphere * from_apex * cos]
    }

    pub(super) fn unproject(&self, [x, y]: [f64; 2]) -> Position {
        let tangent = (x.hypot(y) / self.scale).powf(1.0 / self.opening);
        let latitude = (0..5)
            .fold(0.0, |guess, _| FRAC_PI_2 - 2.0 * (tangent * self.flattening(guess)).atan());
        let turn = x.atan2(-self.hemisphere * y).to_degrees() / self.opening;
        Position {
            latitude: self.hemisphere * latitude.to_degrees(),
            longitude: self.meridian + turn,
        }
    }
}
