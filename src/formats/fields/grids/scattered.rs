//! Grids that come as a position for each point: curvilinear, reduced or unstructured.

use oktacast_science::domain::Position;

use super::HALF_STEP;

/// Without rows and columns, a point covers the distance to this many of its neighbours.
const NEIGHBOURS: usize = 8;
const SAMPLED_POINTS: usize = 31;
const LEAF_POINTS: usize = 8;

type Vector = [f64; 3];

pub struct Scattered {
    /// On the unit sphere, as stored. One without a position is NaN.
    points: Vec<Vector>,
    /// Their indices as a k-d tree. The median of each range splits it, along x, y and z in turn.
    tree: Vec<u32>,
    /// The points in a row, if they lie in rows.
    columns: Option<usize>,
    /// A floor for the squared distance that a point covers. Near a pole, all of a point's neighbours may be in its own short row.
    usual_max_distance: f64,
}

fn vector(place: Position) -> Vector {
    let ((z, radius), (sin, cos)) =
        (place.latitude.to_radians().sin_cos(), place.longitude.to_radians().sin_cos());
    [radius * cos, radius * sin, z]
}

fn squared_distance(a: Vector, b: Vector) -> f64 {
    (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2) + (a[2] - b[2]).powi(2)
}

fn arrange(stretch: &mut [u32], points: &[Vector], axis: usize) {
    if stretch.len() > LEAF_POINTS {
        let along = |index: &u32| points[*index as usize][axis];
        let (below, _, above) =
            stretch.select_nth_unstable_by(stretch.len() / 2, |a, b| along(a).total_cmp(&along(b)));
        [below, above].into_iter().for_each(|half| arrange(half, points, (axis + 1) % 3));
    }
}

impl Scattered {
    pub fn new(positions: impl Iterator<Item = Position>, columns: Option<usize>) -> Self {
        let points: Vec<Vector> = positions.map(vector).collect();
        let mut tree: Vec<u32> = (0..)
            .zip(&points)
            .filter(|(_, point)| !point[0].is_nan())
            .map(|(index, _)| index)
            .collect();
        arrange(&mut tree, &points, 0);
        let grid = Self { points, tree, columns, usual_max_distance: 0.0 };
        let sample = grid.tree.iter().step_by(grid.tree.len().div_ceil(SAMPLED_POINTS).max(1));
        let mut max_distances = Vec::from_iter(
            sample.map(|&index| grid.max_distance_from(grid.points[index as usize])),
        );
        max_distances.sort_by(f64::total_cmp);
        Self {
            usual_max_distance: max_distances.get(max_distances.len() / 2).copied().unwrap_or(0.0),
            ..grid
        }
    }

    fn max_distance_from(&self, point: Vector) -> f64 {
        self.closest::<{ NEIGHBOURS + 1 }>(point)[NEIGHBOURS].0
    }

    pub fn nearest(&self, place: Position) -> Option<usize> {
        let [(distance, index)] = self.closest(vector(place));
        let point = *self.points.get(index)?;
        let max_distance = match self.columns {
            Some(columns) => {
                let to =
                    |other: Option<usize>| Some(squared_distance(point, *self.points.get(other?)?));
                let step = |sides: [Option<usize>; 2]| {
                    sides.into_iter().filter_map(to).fold(0.0, f64::max)
                };
                let in_row =
                    |other: Option<usize>| other.filter(|other| other / columns == index / columns);
                let across = step([in_row(index.checked_sub(1)), in_row(Some(index + 1))]);
                // Half of a cell's diagonal, with room for cells that are not square.
                1.2 * HALF_STEP.powi(2)
                    * (across + step([index.checked_sub(columns), Some(index + columns)]))
            }
            None => self.max_distance_from(point).max(self.usual_max_distance),
        };
        (distance <= max_distance && max_distance.is_finite()).then_some(index)
    }

    /// Squared distances and indices, the nearest first.
    fn closest<const N: usize>(&self, target: Vector) -> [(f64, usize); N] {
        let mut found = [(f64::INFINITY, usize::MAX); N];
        self.search(&self.tree, 0, target, &mut found);
        found
    }

    fn search<const N: usize>(
        &self,
        stretch: &[u32],
        axis: usize,
        target: Vector,
        found: &mut [(f64, usize); N],
    ) {
        let mut offer = |index: u32| {
            let distance = squared_distance(target, self.points[index as usize]);
            if distance < found[N - 1].0 {
                found[N - 1] = (distance, index as usize);
                found.sort_by(|a, b| a.0.total_cmp(&b.0));
            }
        };
        if stretch.len() <= LEAF_POINTS {
            return stretch.iter().copied().for_each(offer);
        }
        let middle = stretch.len() / 2;
        offer(stretch[middle]);
        let beyond = target[axis] - self.points[stretch[middle] as usize][axis];
        let (below, above) = (&stretch[..middle], &stretch[middle + 1..]);
        let (near, far) = if beyond < 0.0 { (below, above) } else { (above, below) };
        self.search(near, (axis + 1) % 3, target, found);
        if beyond * beyond < found[N - 1].0 {
            self.search(far, (axis + 1) % 3, target, found);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn position() -> impl Strategy<Value = Position> {
        (-90.0..90.0, -180.0..360.0)
            .prop_map(|(latitude, longitude)| Position { latitude, longitude })
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(64))]

        #[test]
        fn the_tree_finds_what_trying_every_point_finds(points in prop::collection::vec(position(), 1..300), place in position()) {
            let distance = |index: &usize| place.kilometres_to(points[*index]);
            let nearest = (0..points.len()).min_by(|a, b| distance(a).total_cmp(&distance(b)));
            let [(_, found)] = Scattered::new(points.iter().copied(), None).closest(vector(place));
            prop_assert_eq!(Some(found), nearest);
        }
    }
}
