//! Grids whose rows are parallels and whose columns are meridians, evenly spaced or not.

use oktacast_science::domain::Position;

use super::{HALF_STEP, eastward};

pub struct Axes {
    rows: Latitudes,
    longitudes: Axis,
}

/// Coordinates in rising order, each with its index as stored.
struct Axis {
    sorted: Vec<(f64, usize)>,
    max_distance: f64,
}

impl Axis {
    /// `lone_step` is the step of an axis that has one value.
    fn new(values: Vec<f64>, step_between: fn(f64, f64) -> f64, lone_step: f64) -> Self {
        let steps = values.windows(2).map(|pair| step_between(pair[0], pair[1]).abs());
        let max_distance = HALF_STEP * steps.reduce(f64::max).unwrap_or(lone_step.abs());
        let mut sorted: Vec<_> =
            values.into_iter().zip(0..).filter(|(value, _)| value.is_finite()).collect();
        sorted.sort_by(|a, b| a.0.total_cmp(&b.0));
        Self { sorted, max_distance }
    }

    fn first_above(&self, value: f64) -> usize {
        self.sorted.partition_point(|&(own, _)| own <= value)
    }
}

pub(super) struct Latitudes(Axis);

impl Latitudes {
    pub fn new(latitudes: Vec<f64>, lone_step: f64) -> Self {
        Self(Axis::new(latitudes, |a, b| b - a, lone_step))
    }

    /// The rows on either side, as latitudes and indices, in stored order.
    pub fn around(&self, latitude: f64) -> Option<[(f64, usize); 2]> {
        let Axis { sorted, max_distance } = &self.0;
        let above = self.0.first_above(latitude);
        let mut rows =
            [*sorted.get(above.saturating_sub(1))?, *sorted.get(above).or(sorted.last())?];
        rows.sort_by_key(|&(_, index)| index);
        // A global Gaussian grid ends three quarters of a step from each pole.
        let covers = |own: f64| {
            (own - latitude).abs() <= *max_distance
                || (own * latitude > 0.0
                    && 90.0 - own.abs() < 1.6 * max_distance
                    && latitude.abs() >= own.abs())
        };
        rows.iter().any(|&(own, _)| covers(own)).then_some(rows)
    }
}

impl Axes {
    /// `lone_steps` stand in for the latitudes' and the longitudes' step where there is one row or column.
    pub fn new(latitudes: Vec<f64>, mut longitudes: Vec<f64>, lone_steps: [f64; 2]) -> Self {
        longitudes.iter_mut().for_each(|east| *east = east.rem_euclid(360.0));
        Self {
            rows: Latitudes::new(latitudes, lone_steps[0]),
            longitudes: Axis::new(longitudes, eastward, lone_steps[1]),
        }
    }

    /// The row and the column.
    pub fn nearest(&self, place: Position) -> Option<(usize, usize)> {
        let Axis { sorted, max_distance } = &self.longitudes;
        let east = self.longitudes.first_above(place.longitude.rem_euclid(360.0));
        let west = east.checked_sub(1).map_or(sorted.last(), |west| sorted.get(west))?;
        let offset = |&(longitude, _): &(f64, usize)| eastward(longitude, place.longitude).abs();
        let beside = [*sorted.get(east).or(sorted.first())?, *west].into_iter();
        let (longitude, column) = beside
            .min_by(|a, b| offset(a).total_cmp(&offset(b)).then(b.1.cmp(&a.1)))
            .filter(|nearest| offset(nearest) <= *max_distance)?;

        // Along a parallel the nearest column is the nearest in longitude; which row is nearest is not so plain.
        let distance =
            |&(latitude, _): &(f64, usize)| place.kilometres_to(Position { latitude, longitude });
        let rows = self.rows.around(place.latitude)?.into_iter();
        Some((rows.min_by(|a, b| distance(a).total_cmp(&distance(b)))?.1, column))
    }
}

/// Where `place` lies on a globe that has been turned so that its south pole is at `pole`.
pub fn rotated(place: Position, pole: Position) -> Position {
    let (sin_tilt, cos_tilt) = (90.0 + pole.latitude).to_radians().sin_cos();
    let (z, radius) = place.latitude.to_radians().sin_cos();
    let (sin, cos) = (place.longitude - pole.longitude).to_radians().sin_cos();
    let (x, y) = (radius * cos, radius * sin);
    let (x, z) = (cos_tilt * x + sin_tilt * z, cos_tilt * z - sin_tilt * x);
    Position { latitude: z.atan2(x.hypot(y)).to_degrees(), longitude: y.atan2(x).to_degrees() }
}
