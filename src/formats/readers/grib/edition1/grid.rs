//! The grid description section.

use oktacast_science::domain::Position;

use crate::{
    Fault,
    fields::grids::{Cone, Projection},
    readers::grib::{
        grid::{Corners, Definition, IAU_1965, SPHERE, Shape, middle_meridian, unread_grid},
        section::{Section, damaged},
    },
};

const LATITUDE_LONGITUDE: u8 = 0;
const MERCATOR: u8 = 1;
const LAMBERT: u8 = 3;
const GAUSSIAN: u8 = 4;
const POLAR_STEREOGRAPHIC: u8 = 5;
const ROTATED: u8 = 10;
const POLAR_TRUE_LATITUDE: f64 = 60.0;

/// `points` only settles the rows of a reduced grid, since encoders pad the data in their own ways.
pub fn of(grid: Section<'_>, points: Option<usize>) -> Result<Definition, Box<Fault>> {
    let degrees = |octet| grid.signed(octet, 3).map(|units| units as f64 / 1e3);
    let position = |octet| {
        Ok::<_, Box<Fault>>(Position { latitude: degrees(octet)?, longitude: degrees(octet + 3)? })
    };
    let earth = if grid.octet(17)? & 0x40 == 0 { SPHERE } else { IAU_1965 };
    let shape = match grid.octet(6)? {
        kind @ (LATITUDE_LONGITUDE | GAUSSIAN | ROTATED) => Shape::Corners(Corners {
            last: position(18)?,
            increments: [grid.unsigned(26, 2)? as f64 / 1e3, grid.unsigned(24, 2)? as f64 / 1e3],
            gaussian: (kind == GAUSSIAN).then(|| grid.unsigned(26, 2)).transpose()?,
            pole: (kind == ROTATED).then(|| position(33)).transpose()?,
            is_turned_about_pole: kind == ROTATED && grid.unsigned(40, 3)? != 0,
        }),
        kind @ (LAMBERT | POLAR_STEREOGRAPHIC) => {
            let cone = match kind {
                LAMBERT => Cone::lambert(earth, degrees(18)?, [degrees(29)?, degrees(32)?]),
                _ => Cone::polar(
                    earth,
                    degrees(18)?,
                    POLAR_TRUE_LATITUDE,
                    grid.octet(27)? & 0x80 != 0,
                ),
            };
            Shape::Projected(
                Projection::Conic(cone),
                [grid.unsigned(21, 3)? as f64, grid.unsigned(24, 3)? as f64],
            )
        }
        MERCATOR => {
            let meridian = middle_meridian(position(11)?, position(18)?, grid.octet(28)?);
            let metres = [grid.unsigned(29, 3)? as f64, grid.unsigned(32, 3)? as f64];
            Shape::Projected(Projection::mercator(earth, meridian, degrees(24)?), metres)
        }
        kind => return Err(unread_grid(&format!("of type {kind} in GRIB1's table 6"))),
    };
    let (columns, rows) = (grid.unsigned(7, 2)? as usize, grid.unsigned(9, 2)? as usize);
    // The list of rows follows that of the vertical coordinates.
    let row_lengths = match (columns, usize::from(grid.octet(5)?)) {
        (0xffff, 0 | 255) => return Err(damaged("its list of rows is missing")),
        (0xffff, start) => Some(grid.list(start + 4 * usize::from(grid.octet(4)?), 2, rows)?),
        _ => None,
    };
    let points = points.filter(|_| row_lengths.is_some());
    Ok(Definition {
        columns,
        rows,
        row_lengths,
        points,
        first: position(11)?,
        scanning: grid.octet(28)? & 0xe0,
        shape,
    })
}
