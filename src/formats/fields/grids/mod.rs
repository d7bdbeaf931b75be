//! Which point of a grid is nearest to a place, on the sphere. More than about half a step beyond
//! a grid's edge there is none.

mod axes;
mod conic;
mod gaussian;
mod projected;
mod reduced;
mod scattered;

pub use self::{
    axes::{Axes, rotated},
    conic::Cone,
    gaussian::gaussian_latitudes,
    projected::{Earth, ProjectedGrid, Projection, equal_area},
    reduced::{ReducedGrid, Ring},
    scattered::Scattered,
};

/// Above a global grid at 0.05°.
pub const MAX_POINTS: usize = 32_000_000;
/// Half a step, plus a margin for rounded coordinates.
const HALF_STEP: f64 = 0.501;

/// Degrees east from one longitude to another, from −180 to 180.
fn eastward(from: f64, to: f64) -> f64 {
    (to - from + 180.0).rem_euclid(360.0) - 180.0
}

/// The index of the value nearest to `at`, on an axis that rises or falls.
pub fn nearest_on_axis(axis: &[f64], at: f64) -> Option<usize> {
    let rises = axis.first()? <= axis.last()?;
    let after = axis.partition_point(|&own| (own < at) == rises).min(axis.len() - 1).max(1);
    let [first, second] = [axis[after - 1], *axis.get(after)?].map(|own| (own - at).abs());
    let is_inside = first.min(second) <= HALF_STEP * (axis[after] - axis[after - 1]).abs();
    is_inside.then_some(after - usize::from(first <= second))
}
