//! Regular latitude–longitude grids (template 3.0).

use super::messages::{Sections, damaged};
use crate::{Fault, domain::Position};

/// Above a global grid at 0.05°.
const MAX_POINTS: usize = 32_000_000;

pub struct Grid {
    columns: usize,
    rows: usize,
    first: Position,
    /// Degrees from one column or row to the next, with their sign.
    column_step: f64,
    row_step: f64,
    column_major: bool,
    /// Every other line runs backwards.
    alternating: bool,
}

impl Grid {
    pub fn of(sections: &Sections<'_>) -> Result<Self, Box<Fault>> {
        let grid = sections.grid;
        let (template, listed_rows) = (grid.unsigned(13, 2)? as u16, grid.octet(11)? != 0);
        if template != 0 || listed_rows {
            let name = grib::TemplateInfo(3, template).describe().unwrap_or("unknown".into());
            let reduced = if listed_rows { "reduced " } else { "" };
            return Err(Fault::new(
                format!(
                    "the grid is {reduced}{name} (template 3.{template}), and only regular latitude–longitude grids are read"
                ),
                "regrid it, for example with `cdo remapnn`",
            ));
        }
        let (columns, rows) = (grid.unsigned(31, 4)? as usize, grid.unsigned(35, 4)? as usize);
        let points = grid.unsigned(7, 4)? as usize;
        if columns.checked_mul(rows) != Some(points) || points == 0 {
            return Err(damaged("its grid size is inconsistent"));
        } else if points > MAX_POINTS {
            return Err(Fault::new(
                format!("the grid has more than {MAX_POINTS} points"),
                "cut out the stations' area",
            ));
        }

        let given = |octet| {
            grid.unsigned(octet, 4).map(|n| (n != 0 && n != 0xffff_ffff).then_some(n as f64))
        };
        let (angle, subdivisions) = given(39)?.zip(given(43)?).unwrap_or((1.0, 1e6));
        let degrees =
            |octet| grid.signed(octet, 4).map(|units| units as f64 * angle / subdivisions);
        let first = Position { latitude: degrees(47)?, longitude: degrees(51)? };
        let last = Position { latitude: degrees(56)?, longitude: degrees(60)? };
        let scanning = grid.octet(72)?;
        if scanning & 0x0f != 0 {
            return Err(Fault::new(
                "the grid is staggered, and only regular grids are read",
                "regrid it",
            ));
        }

        // Steps follow from the corners, since the stated increments are rounded or absent.
        let eastward = if scanning & 0x80 == 0 { 1.0 } else { -1.0 };
        let span = (eastward * (last.longitude - first.longitude)).rem_euclid(360.0);
        let span = if span == 0.0 { 360.0 } else { span };
        let step = |span: f64, count: usize, octet| match count {
            1 => degrees(octet),
            _ => Ok(span / (count - 1) as f64),
        };
        Ok(Self {
            columns,
            rows,
            first,
            column_step: eastward * step(span, columns, 64)?,
            row_step: step(last.latitude - first.latitude, rows, 68)?,
            column_major: scanning & 0x20 != 0,
            alternating: scanning & 0x10 != 0,
        })
    }

    /// The index of the point nearest on the sphere; `None` more than half a step outside the grid.
    pub fn nearest(&self, position: Position) -> Option<usize> {
        let columns_around = 360.0 / self.column_step.abs();
        let column = (position.longitude - self.first.longitude) / self.column_step;
        let column = (column + 0.5).rem_euclid(columns_around) - 0.5;
        let row = (position.latitude - self.first.latitude) / self.row_step;
        let inside = |at: f64, count: usize| (-0.501..=count as f64 - 0.499).contains(&at);
        if !inside(column, self.columns) || !inside(row, self.rows) {
            return None;
        }

        // Along a parallel the nearest column is the rounded one; which row is nearest is not.
        let within = |at: f64, count: usize| (at.max(0.0) as usize).min(count - 1);
        let column = within(column.round(), self.columns);
        let distance = |row: &usize| {
            position.kilometres_to(Position {
                latitude: self.first.latitude + *row as f64 * self.row_step,
                longitude: self.first.longitude + column as f64 * self.column_step,
            })
        };
        let rows = [row.floor(), row.ceil()].map(|row| within(row, self.rows));
        let row = rows.into_iter().min_by(|a, b| distance(a).total_cmp(&distance(b)))?;

        let (line, along, length) =
            if self.column_major { (column, row, self.rows) } else { (row, column, self.columns) };
        let backwards = self.alternating && line % 2 == 1;
        Some(line * length + if backwards { length - 1 - along } else { along })
    }
}
