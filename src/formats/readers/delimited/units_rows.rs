//! Rows below a header that give the columns' units, as data loggers and ERDDAP write them.

use super::header::{Header, cells_of, record_of, starts_with_number};
use crate::rows::{Columns, normalized};

const MAX_ROWS: usize = 2;
/// One of these must be among the cells, so that a bad row of data does not pass for units.
const UNIT_WORDS: [&str; 22] = [
    "percent",
    "okta",
    "oktas",
    "octa",
    "octas",
    "eighths",
    "tenths",
    "fraction",
    "1_8",
    "1_10",
    "0_1",
    "0_8",
    "utc",
    "mm",
    "h",
    "hours",
    "degrees_north",
    "deg",
    "yyyy_mm_dd",
    "ts",
    "smp",
    "avg",
];

/// The cells of each such row.
pub fn below(header: &Header, head: &str, columns: &Columns) -> Vec<Vec<String>> {
    let lines = head.lines().skip(header.offset + 1).take(MAX_ROWS);
    let rows = lines.map_while(|line| {
        let record = record_of(line, header.separator)?;
        Some(cells_of(&record, header.separator).map(|cell| cell.trim().to_owned()).collect())
    });
    // A station may well be called H or TS.
    let has_degrees = |cells: &[String]| cells.iter().any(|cell| cell.starts_with("degrees"));
    rows.take_while(|cells: &Vec<String>| {
        are_units(cells) && (!columns.may_lack_numbers() || has_degrees(cells))
    })
    .collect()
}

fn are_units(cells: &[String]) -> bool {
    let is_unit = |cell: &String| {
        let is_number = cell.replace(',', ".").parse::<f64>().is_ok();
        (cell.contains('%') && !cell.contains(char::is_numeric))
            || (!is_number && UNIT_WORDS.contains(&&normalized(cell)[..]))
    };
    // The CF conventions write a fraction's unit as 1.
    let is_value = |cell: &String| starts_with_number(cell) && cell != "1" && !is_unit(cell);
    cells.iter().any(is_unit) && !cells.iter().any(is_value)
}
