//! From a grid's definition, in either edition, to the index of the point nearest to a place.

use oktacast_science::domain::Position;

use super::section::damaged;
use crate::{
    Fault,
    fields::grids::{
        Axes, Earth, MAX_POINTS, ProjectedGrid, Projection, ReducedGrid, Ring, gaussian_latitudes,
        rotated,
    },
};

pub const SPHERE: Earth = Earth(6_367_470.0, 6_367_470.0);
pub const IAU_1965: Earth = Earth(6_378_160.0, 6_356_775.0);
const MAX_SIDE: usize = 200_000;
/// Degrees. Edition 1 rounds to this, and what was converted from it stays rounded.
const ROUNDING: f64 = 1e-3;

const WESTWARD: u8 = 0x80;
const NORTHWARD: u8 = 0x40;
const COLUMN_MAJOR: u8 = 0x20;
/// Every other line runs backwards.
const ALTERNATING: u8 = 0x10;
const STAGGERED: u8 = 0x0f;

pub struct Definition {
    pub columns: usize,
    pub rows: usize,
    /// The points in each row of a reduced grid, which has no columns.
    pub row_lengths: Option<Vec<usize>>,
    /// The number of points, if the message gives it.
    pub points: Option<usize>,
    pub first: Position,
    pub scanning: u8,
    pub shape: Shape,
}

pub enum Shape {
    Corners(Corners),
    /// With the metres between points along x and y.
    Projected(Projection, [f64; 2]),
}

pub struct Corners {
    pub last: Position,
    /// In latitude and longitude. They are rounded or absent, so the corners count where they can.
    pub increments: [f64; 2],
    /// The rows between a pole and the equator.
    pub gaussian: Option<u64>,
    /// The south pole of a rotated grid.
    pub pole: Option<Position>,
    /// It is also turned about that pole, on which decoders do not agree.
    pub is_turned_about_pole: bool,
}

pub struct Grid {
    pub points: usize,
    pub nearest: Box<dyn Fn(Position) -> Option<usize>>,
}

pub fn unread_grid(name: &str) -> Box<Fault> {
    Fault::new(
        format!("the grid is {name}, which is not read"),
        "get the field on a latitude–longitude, Gaussian, Lambert, Mercator or polar stereographic grid",
    )
}

/// The message does not hold the cells' positions.
pub fn icosahedral() -> Box<Fault> {
    Fault::new(
        "the grid is unstructured, like ICON's icosahedral one (template 3.101), which is not read",
        "for the global ICON, unpack ICON_GLOBAL2WORLD_025_EASY.tar.bz2 from \
         https://opendata.dwd.de/weather/lib/cdo/ and run `cdo -f grb2 \
         remap,target_grid_world_025.txt,weights_icogl2world_025.nc IN.grib2 OUT.grib2`; \
         that folder has the weights of DWD's other grids too",
    )
}

/// The meridian halfway between two corners, so that no point lies beyond the map's edge.
pub fn middle_meridian(first: Position, last: Position, scanning: u8) -> f64 {
    let sign = if scanning & WESTWARD == 0 { 1.0 } else { -1.0 };
    first.longitude + sign * (sign * (last.longitude - first.longitude)).rem_euclid(360.0) / 2.0
}

fn inconsistent() -> Box<Fault> {
    damaged("its grid size is inconsistent")
}

impl Definition {
    pub fn into_grid(self) -> Result<Grid, Box<Fault>> {
        let Self { columns, rows, first, scanning, .. } = self;
        let is_reduced = self.row_lengths.is_some();
        let size = if is_reduced { self.points.unwrap_or(0) } else { rows.saturating_mul(columns) };
        if size > MAX_POINTS || rows > MAX_SIDE || (columns > MAX_SIDE && !is_reduced) {
            let cause =
                format!("the grid has more than {MAX_POINTS} points, or {MAX_SIDE} on a side");
            return Err(Fault::new(cause, "cut out the stations' area"));
        } else if rows == 0
            || (!is_reduced && (size == 0 || self.points.is_some_and(|points| points != size)))
        {
            return Err(inconsistent());
        } else if scanning & STAGGERED != 0 {
            return Err(unread_grid("staggered"));
        }
        let index = move |(row, column): (usize, usize)| {
            let (line, along, length) = if scanning & COLUMN_MAJOR != 0 {
                (column, row, rows)
            } else {
                (row, column, columns)
            };
            let backwards = scanning & ALTERNATING != 0 && line % 2 == 1;
            line * length + if backwards { length - 1 - along } else { along }
        };
        let sign = |flag: u8| if scanning & flag == 0 { 1.0 } else { -1.0 };
        let corners = match &self.shape {
            Shape::Projected(..) if is_reduced => return Err(inconsistent()),
            &Shape::Projected(projection, [x, y]) => {
                let grid = ProjectedGrid {
                    projection,
                    first,
                    steps: [sign(WESTWARD) * x, -sign(NORTHWARD) * y],
                    columns,
                    rows,
                };
                return Ok(Grid {
                    points: size,
                    nearest: Box::new(move |place| grid.nearest(place).map(index)),
                });
            }
            Shape::Corners(corners) if corners.is_turned_about_pole => {
                return Err(unread_grid("turned about its rotated pole"));
            }
            Shape::Corners(corners) => corners,
        };

        let (latitudes, pole) = (self.latitudes(corners)?, corners.pole);
        let turned = move |place| pole.map_or(place, |pole| rotated(place, pole));
        let row_step = corners.gaussian.map_or(corners.increments[0], |n| 90.0 / n as f64);
        let span = (sign(WESTWARD) * (corners.last.longitude - first.longitude)).rem_euclid(360.0);
        let span = if span == 0.0 { 360.0 } else { span };
        if let Some(lengths) = &self.row_lengths {
            let rings = self.rings(lengths, span)?;
            let points = rings.iter().map(|ring| ring.points).sum();
            let grid = ReducedGrid::new(latitudes, rings, row_step);
            return Ok(Grid {
                points,
                nearest: Box::new(move |place| grid.nearest(turned(place))),
            });
        }
        let longitudes = spread(first.longitude, sign(WESTWARD) * span, columns);
        let grid = Axes::new(latitudes, longitudes, [row_step, corners.increments[1]]);
        Ok(Grid {
            points: size,
            nearest: Box::new(move |place| grid.nearest(turned(place)).map(index)),
        })
    }

    fn latitudes(&self, corners: &Corners) -> Result<Vec<f64>, Box<Fault>> {
        let (first, last) = (self.first.latitude, corners.last.latitude);
        let Some(n) = corners.gaussian else { return Ok(spread(first, last - first, self.rows)) };
        let mut all = gaussian_latitudes(n.min(MAX_SIDE as u64) as usize);
        if first < last {
            all.reverse();
        }
        let offset = |row: &usize| (all[*row] - first).abs();
        let start = (0..all.len())
            .min_by(|a, b| offset(a).total_cmp(&offset(b)))
            .ok_or_else(inconsistent)?;
        // A part of the globe may be bounded by a round latitude, and not by one of its rows.
        let is_beyond = (all[start] - first) * (last - first).signum() < -10.0 * ROUNDING;
        let start = start + usize::from(is_beyond && start + self.rows < all.len());
        Ok(all.get(start..start + self.rows).ok_or_else(inconsistent)?.to_vec())
    }

    /// A row's length counts the points around the whole parallel, or in older files those within the area.
    fn rings(&self, lengths: &[usize], span: f64) -> Result<Vec<Ring>, Box<Fault>> {
        if self.scanning & (WESTWARD | COLUMN_MAJOR | ALTERNATING) != 0 {
            return Err(unread_grid("reduced, and not stored from west to east"));
        }
        let (west, longest) = (self.first.longitude, lengths.iter().copied().max().unwrap_or(0));
        let around = |&points: &usize| Ring { west, step: 360.0 / points as f64, points };
        let cut_out = |slack: f64| {
            move |&length: &usize| {
                let step = 360.0 / length as f64;
                let (first, last) =
                    (((west - slack) / step).ceil(), ((west + span + slack) / step).floor());
                Ring {
                    west: first * step,
                    step,
                    points: ((last - first + 1.0) as usize).min(length),
                }
            }
        };
        let within =
            |&points: &usize| Ring { west, step: span / (points.max(2) - 1) as f64, points };
        let is_global = span + 360.0 / longest as f64 > 360.0 - 10.0 * ROUNDING;
        let readings: [&dyn Fn(&usize) -> Ring; 4] = [
            if is_global { &around } else { &within },
            &cut_out(1e-9),
            &cut_out(ROUNDING / 1e3),
            &cut_out(ROUNDING),
        ];
        let mut readings =
            readings.into_iter().map(|ring| Vec::from_iter(lengths.iter().map(ring)));
        let fits = |rings: &Vec<Ring>| {
            let points = rings.iter().map(|ring| ring.points).sum();
            (1..=MAX_POINTS).contains(&points) && self.points.is_none_or(|stated| stated == points)
        };
        readings.find(fits).ok_or_else(inconsistent)
    }
}

fn spread(first: f64, span: f64, count: usize) -> Vec<f64> {
    let step = span / (count.max(2) - 1) as f64;
    (0..count).map(|index| first + index as f64 * step).collect()
}
