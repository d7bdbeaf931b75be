//! Grids whose rows have fewer points towards the poles.

use oktacast_science::domain::Position;

use super::{HALF_STEP, axes::Latitudes, eastward};

/// The points of one row, from west to east.
#[derive(Clone, Copy)]
pub struct Ring {
    pub west: f64,
    pub step: f64,
    pub points: usize,
}

pub struct ReducedGrid {
    rows: Latitudes,
    /// Each with the index of its first point.
    rings: Vec<(Ring, usize)>,
}

impl ReducedGrid {
    pub fn new(latitudes: Vec<f64>, rings: Vec<Ring>, lone_step: f64) -> Self {
        let mut next = 0;
        let numbered = |ring: Ring| {
            next += ring.points;
            (ring, next - ring.points)
        };
        Self {
            rows: Latitudes::new(latitudes, lone_step),
            rings: rings.into_iter().map(numbered).collect(),
        }
    }

    pub fn nearest(&self, place: Position) -> Option<usize> {
        let candidates = self.rows.around(place.latitude)?.map(|(latitude, row)| {
            let (Ring { west, step, points }, first) = *self.rings.get(row)?;
            let last = points.checked_sub(1)? as f64;
            // From the middle, so that a place outside goes to the nearer end.
            let along = last / 2.0 + eastward(west + step * last / 2.0, place.longitude) / step;
            let column = along.round().clamp(0.0, last);
            let km = place.kilometres_to(Position { latitude, longitude: west + column * step });
            Some((km, first + column as usize, (along - column).abs() <= HALF_STEP))
        });
        let candidates = candidates.into_iter().flatten();
        let nearest = candidates.clone().min_by(|a, b| a.0.total_cmp(&b.0))?;
        candidates.into_iter().any(|(.., is_inside)| is_inside).then_some(nearest.1)
    }
}
