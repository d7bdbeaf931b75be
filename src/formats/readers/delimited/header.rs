//! Finds a delimited table's separator and header row.

use std::io::Read;

use super::{publishers::Publisher, reports::ReportTable};
use crate::{
    Fault,
    fault::excerpt,
    rows::{Naming, normalized},
};

const SEPARATORS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];
const MAX_TITLE_LINES: usize = 100;

pub struct Header {
    /// The number of lines above it.
    pub offset: usize,
    pub separator: u8,
    pub cells: Vec<String>,
    /// The same, normalized.
    pub names: Vec<String>,
}

pub fn csv_reader<R: Read>(text: R, separator: u8) -> csv::Reader<R> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(separator).has_headers(false).flexible(true).buffer_capacity(1 << 16);
    builder.from_reader(text)
}

/// A record's cells. With spaces as the separator, a run of them is one separator.
pub fn cells_of(record: &csv::StringRecord, separator: u8) -> impl Iterator<Item = &str> + Clone {
    record.iter().filter(move |cell| separator != b' ' || !cell.is_empty())
}

impl Header {
    /// The first line with the most known column names, under the separator that finds them.
    pub fn find(head: &str, naming: &Naming) -> Result<Self, Box<Fault>> {
        let mut best: Option<(usize, Self)> = None;
        for (offset, line) in head.lines().enumerate().take(MAX_TITLE_LINES) {
            for separator in SEPARATORS {
                // A reader is costly to make, and the comma covers a line with no separator.
                if separator != b',' && !line.as_bytes().contains(&separator) {
                    continue;
                }
                // Title lines are full of spaces, so those separate only where nothing else does.
                if separator == b' ' && line.bytes().any(|byte| SEPARATORS[..4].contains(&byte)) {
                    continue;
                }
                let Some(Ok(record)) = csv_reader(line.as_bytes(), separator).records().next()
                else {
                    continue;
                };
                let cells: Vec<String> =
                    cells_of(&record, separator).map(|c| c.trim().into()).collect();
                let names: Vec<String> = cells.iter().map(|cell| normalized(cell)).collect();
                if Publisher::of(&names).is_some() || ReportTable::of(&names).is_some() {
                    return Ok(Self { offset, separator, cells, names });
                }
                let known = cells.iter().filter(|cell| naming.knows(cell)).count();
                let is_prose = separator == b' ' && 2 * known <= cells.len();
                if !is_prose && known > best.as_ref().map_or(0, |(most, _)| *most) {
                    best = Some((known, Self { offset, separator, cells, names }));
                }
            }
        }
        best.map(|(_, header)| header).ok_or_else(|| {
            let first = head.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
            Fault::new(
                format!(
                    "no header with a known column was found; the input starts `{}`",
                    excerpt(first)
                ),
                "add a header such as `station,init_time,lead_hours,hres,okta`, or map yours with \
                 `columns=THEIRS:OURS,…`",
            )
            .in_row(1)
        })
    }
}
