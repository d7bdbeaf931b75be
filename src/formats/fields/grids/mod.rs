//! Which point of a grid is nearest to a place, on the sphere. More than about half a step beyond
//! a grid's edge there is none.

mod axes;
mod conic;
mod gaussian;
mod reduced;
mod scattered;

pub use self::{
    axes::{Axes, rotated},
    conic::{Cone, ConicGrid, Earth},
    gaussian::gaussian_latitudes,
    reduced::{ReducedGrid, Ring},
    scattered::Scattered,
};

/// Above a global grid at 0.05°.
pub const MAX_POINTS: usize = 32_000_000;
/// Half a step, and a hair for coordinates that were rounded.
const HALF_STEP: f64 = 0.501;

/// Degrees east from one longitude to another, from −180 to 180.
fn eastward(from: f64, to: f64) -> f64 {
    (to - from + 180.0).rem_euclid(360.0) - 180.0
}
