//! Section 3: the grid's definition.

use oktacast_science::domain::Position;

use crate::{
    Fault,
    fields::grids::{Cone, Earth, Projection},
    readers::grib::{
        grid::{
            Corners, Definition, IAU_1965, SPHERE, Shape, icosahedral, middle_meridian, unread_grid,
        },
        section::{Section, damaged},
    },
};

const LATITUDE_LONGITUDE: u16 = 0;
const ROTATED: u16 = 1;
const MERCATOR: u16 = 10;
const POLAR_STEREOGRAPHIC: u16 = 20;
const LAMBERT: u16 = 30;
const GAUSSIAN: u16 = 40;
const UNSTRUCTURED: u16 = 101;

pub fn of(grid: Section<'_>) -> Result<Definition, Box<Fault>> {
    let template = grid.unsigned(13, 2)? as u16;
    let (first, scanning, shape) = match template {
        LATITUDE_LONGITUDE | ROTATED | GAUSSIAN => by_corners(grid, template)?,
        POLAR_STEREOGRAPHIC | LAMBERT => projected(grid, template)?,
        MERCATOR => mercator(grid)?,
        UNSTRUCTURED => return Err(icosahedral()),
        _ => {
            let name = grib::TemplateInfo(3, template).describe().unwrap_or("unknown".into());
            return Err(unread_grid(&format!("{name} (template 3.{template})")));
        }
    };
    let (columns, rows) = (grid.unsigned(31, 4)? as usize, grid.unsigned(35, 4)? as usize);
    let row_lengths = match usize::from(grid.octet(11)?) {
        0 => None,
        width @ 1..=4 => Some(grid.list(if template == ROTATED { 85 } else { 73 }, width, rows)?),
        _ => return Err(damaged("its list of rows is not valid")),
    };
    Ok(Definition {
        columns,
        rows,
        row_lengths,
        points: Some(grid.unsigned(7, 4)? as usize),
        first,
        scanning,
        shape,
    })
}

fn by_corners(grid: Section<'_>, template: u16) -> Result<(Position, u8, Shape), Box<Fault>> {
    let given =
        |octet| grid.unsigned(octet, 4).map(|n| (n != 0 && n != 0xffff_ffff).then_some(n as f64));
    let (angle, subdivisions) = given(39)?.zip(given(43)?).unwrap_or((1.0, 1e6));
    let degrees = |octet| grid.signed(octet, 4).map(|units| units as f64 * angle / subdivisions);
    let position = |octet| {
        Ok::<_, Box<Fault>>(Position { latitude: degrees(octet)?, longitude: degrees(octet + 4)? })
    };
    let corners = Corners {
        last: position(56)?,
        increments: [degrees(68)?, degrees(64)?],
        gaussian: (template == GAUSSIAN).then(|| grid.unsigned(68, 4)).transpose()?,
        pole: (template == ROTATED).then(|| position(73)).transpose()?,
        is_turned_about_pole: template == ROTATED
            && !matches!(grid.unsigned(81, 4)?, 0 | 0x8000_0000 | 0xffff_ffff),
    };
    Ok((position(47)?, grid.octet(72)?, Shape::Corners(corners)))
}

fn projected(grid: Section<'_>, template: u16) -> Result<(Position, u8, Shape), Box<Fault>> {
    let degrees = |octet| grid.signed(octet, 4).map(|units| units as f64 / 1e6);
    let (earth, meridian) = (earth(grid)?, degrees(52)?);
    let cone = match template {
        LAMBERT => Cone::lambert(earth, meridian, [degrees(66)?, degrees(70)?]),
        _ => Cone::polar(earth, meridian, degrees(48)?, grid.octet(64)? & 0x80 != 0),
    };
    let metres = [grid.unsigned(56, 4)? as f64 / 1e3, grid.unsigned(60, 4)? as f64 / 1e3];
    let first = Position { latitude: degrees(39)?, longitude: degrees(43)? };
    Ok((first, grid.octet(65)?, Shape::Projected(Projection::Conic(cone), metres)))
}

/// The grid's orientation is not read, since NOAA's Mercator grids have a longitude in its place.
fn mercator(grid: Section<'_>) -> Result<(Position, u8, Shape), Box<Fault>> {
    let degrees = |octet| grid.signed(octet, 4).map(|units| units as f64 / 1e6);
    let position = |octet| {
        Ok::<_, Box<Fault>>(Position { latitude: degrees(octet)?, longitude: degrees(octet + 4)? })
    };
    let (first, scanning) = (position(39)?, grid.octet(60)?);
    let meridian = middle_meridian(first, position(52)?, scanning);
    let metres = [grid.unsigned(65, 4)? as f64 / 1e3, grid.unsigned(69, 4)? as f64 / 1e3];
    let projection = Projection::mercator(earth(grid)?, meridian, degrees(48)?);
    Ok((first, scanning, Shape::Projected(projection, metres)))
}

/// By code table 3.2.
fn earth(grid: Section<'_>) -> Result<Earth, Box<Fault>> {
    let stated = |octet| {
        Ok::<_, Box<Fault>>(
            grid.unsigned(octet + 1, 4)? as f64 / 10f64.powi(grid.octet(octet)?.into()),
        )
    };
    let earth = match grid.octet(15)? {
        0 => SPHERE,
        1 => Earth(stated(16)?, stated(16)?),
        2 => IAU_1965,
        3 => Earth(1e3 * stated(21)?, 1e3 * stated(26)?),
        4 | 5 | 10 => Earth(6_378_137.0, 6_356_752.314),
        6 => Earth(6_371_229.0, 6_371_229.0),
        7 => Earth(stated(21)?, stated(26)?),
        8 => Earth(6_371_200.0, 6_371_200.0),
        9 => Earth(6_377_563.396, 6_356_256.909),
        _ => Earth(0.0, 0.0),
    };
    earth
        .is_likely()
        .then_some(earth)
        .ok_or_else(|| damaged("it gives the Earth an implausible size"))
}
