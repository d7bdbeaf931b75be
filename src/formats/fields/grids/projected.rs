//! Grids that are evenly spaced in a map projection. The formulas are those of Snyder's Map Projections: A Working Manual (1987).

use std::f64::consts::FRAC_PI_2;

use oktacast_science::domain::Position;

use super::{Cone, HALF_STEP, eastward};

/// The semi-axes, in metres.
#[derive(Clone, Copy)]
pub struct Earth(pub f64, pub f64);

impl Earth {
    pub fn is_likely(self) -> bool {
        6e6 < self.1 && self.1 <= self.0 && self.0 < 7e6
    }

    pub(super) fn eccentricity(self) -> f64 {
        (1.0 - (self.1 / self.0).powi(2)).sqrt()
    }
}

#[derive(Clone, Copy)]
pub enum Projection {
    Conic(Cone),
    /// With its central meridian, and the metres of a radian along x (chapter 7).
    Mercator {
        earth: Earth,
        meridian: f64,
        scale: f64,
    },
}

impl Projection {
    pub fn mercator(earth: Earth, meridian: f64, true_latitude: f64) -> Self {
        let (sin, cos) = true_latitude.to_radians().sin_cos();
        let scale = earth.0 * cos / (1.0 - (earth.eccentricity() * sin).powi(2)).sqrt();
        Self::Mercator { earth, meridian, scale }
    }

    /// In metres.
    pub fn project(&self, place: Position) -> [f64; 2] {
        match *self {
            Self::Conic(cone) => cone.project(place),
            Self::Mercator { earth, meridian, scale } => {
                let (e, sin) = (earth.eccentricity(), place.latitude.to_radians().sin());
                let north = sin.atanh() - e * (e * sin).atanh();
                [scale * eastward(meridian, place.longitude).to_radians(), scale * north]
            }
        }
    }

    fn unproject(&self, [x, y]: [f64; 2]) -> Position {
        match *self {
            Self::Conic(cone) => cone.unproject([x, y]),
            Self::Mercator { earth, meridian, scale } => {
                let e = earth.eccentricity();
                let sin =
                    (0..5).fold(0.0, |sin: f64, _| (y / scale + e * (e * sin).atanh()).tanh());
                Position {
                    latitude: sin.asin().to_degrees(),
                    longitude: meridian + (x / scale).to_degrees(),
                }
            }
        }
    }
}

/// Lambert's azimuthal equal-area projection, in metres from `centre` (chapter 24).
pub fn equal_area(earth: Earth, centre: Position, place: Position) -> [f64; 2] {
    let e = earth.eccentricity().max(1e-9);
    let q = |latitude: f64| {
        let sin = latitude.sin();
        (1.0 - e * e) * (sin / (1.0 - (e * sin).powi(2)) + (e * sin).atanh() / e)
    };
    let authalic = |latitude: f64| (q(latitude) / q(FRAC_PI_2)).clamp(-1.0, 1.0).asin().sin_cos();
    // At a pole the stretch is 0/0.
    let origin = centre.latitude.clamp(-89.99, 89.99).to_radians();
    let radius = earth.0 * (q(FRAC_PI_2) / 2.0).sqrt();
    let parallel = earth.0 * origin.cos() / (1.0 - (e * origin.sin()).powi(2)).sqrt();
    let stretch = parallel / (radius * authalic(origin).1);
    let ((sin_0, cos_0), (sin, cos)) =
        (authalic(centre.latitude.to_radians()), authalic(place.latitude.to_radians()));
    let (east, along) = (place.longitude - centre.longitude).to_radians().sin_cos();
    let size = radius * (2.0 / (1.0 + sin_0 * sin + cos_0 * cos * along)).sqrt();
    [size * stretch * cos * east, size / stretch * (cos_0 * sin - sin_0 * cos * along)]
}

pub struct ProjectedGrid {
    pub projection: Projection,
    pub first: Position,
    /// Metres along x and y from one point to the next, with their sign.
    pub steps: [f64; 2],
    pub columns: usize,
    pub rows: usize,
}

impl ProjectedGrid {
    /// The row and the column.
    pub fn nearest(&self, place: Position) -> Option<(usize, usize)> {
        let (origin, target) =
            (self.projection.project(self.first), self.projection.project(place));
        let beside = |axis: usize, count: usize| {
            let (at, last) = ((target[axis] - origin[axis]) / self.steps[axis], count as f64 - 1.0);
            let is_inside = (-HALF_STEP..=last + HALF_STEP).contains(&at);
            is_inside.then(|| [at.floor(), at.ceil()].map(|index| index.max(0.0).min(last)))
        };
        let (columns, rows) = (beside(0, self.columns)?, beside(1, self.rows)?);
        let corners = rows.into_iter().flat_map(|row| {
            columns.map(|column| {
                let corner = self.projection.unproject([
                    origin[0] + column * self.steps[0],
                    origin[1] + row * self.steps[1],
                ]);
                (place.kilometres_to(corner), (row as usize, column as usize))
            })
        });
        Some(corners.min_by(|a, b| a.0.total_cmp(&b.0))?.1)
    }
}
