//! Lambert conformal grids, and polar stereographic ones, whose cone is flat.
//! The formulas are those of Snyder's Map Projections: A Working Manual (1987), chapter 15.

use std::f64::consts::{FRAC_PI_2, FRAC_PI_4};

use super::{HALF_STEP, eastward};
use crate::domain::Position;

/// The semi-axes, in metres.
#[derive(Clone, Copy)]
pub struct Earth(pub f64, pub f64);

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
        let eccentricity = (1.0 - (earth.1 / earth.0).powi(2)).sqrt();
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

    fn project(&self, place: Position) -> [f64; 2] {
        let from_apex = self.scale
            * self.tangent((self.hemisphere * place.latitude).to_radians()).powf(self.opening);
        let (sin, cos) =
            (self.opening * eastward(self.meridian, place.longitude)).to_radians().sin_cos();
        [from_apex * sin, -self.hemisphere * from_apex * cos]
    }

    fn place(&self, [x, y]: [f64; 2]) -> Position {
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

pub struct ConicGrid {
    pub cone: Cone,
    pub first: Position,
    /// Metres along x and y from one point to the next, with their sign.
    pub steps: [f64; 2],
    pub columns: usize,
    pub rows: usize,
}

impl ConicGrid {
    /// The row and the column.
    pub fn nearest(&self, place: Position) -> Option<(usize, usize)> {
        let (origin, target) = (self.cone.project(self.first), self.cone.project(place));
        let beside = |axis: usize, count: usize| {
            let (at, last) = ((target[axis] - origin[axis]) / self.steps[axis], count as f64 - 1.0);
            let is_inside = (-HALF_STEP..=last + HALF_STEP).contains(&at);
            is_inside.then(|| [at.floor(), at.ceil()].map(|index| index.max(0.0).min(last)))
        };
        let (columns, rows) = (beside(0, self.columns)?, beside(1, self.rows)?);
        let corners = rows.into_iter().flat_map(|row| {
            columns.map(|column| {
                let corner = self
                    .cone
                    .place([origin[0] + column * self.steps[0], origin[1] + row * self.steps[1]]);
                (place.kilometres_to(corner), (row as usize, column as usize))
            })
        });
        Some(corners.min_by(|a, b| a.0.total_cmp(&b.0))?.1)
    }
}
