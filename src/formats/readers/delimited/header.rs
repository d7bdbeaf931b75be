//! Finds a delimited table's separator and header row.

use std::io::Read;

use super::{publishers::Publisher, reports::ReportTable};
use crate::{
    Fault,
    fault::excerpt,
    rows::{ColumnMapping, normalized},
};

const SEPARATORS: [u8; 5] = [b',', b';', b'\t', b'|', b' '];
const MAX_TITLE_LINES: usize = 2000;
/// After this many lines, the search ends as soon as a header with three known names has been found.
const USUAL_TITLE_LINES: usize = 100;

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

/// One line on its own. A reader is costly to make, so only quotes get one.
pub fn record_of(line: &str, separator: u8) -> Option<csv::StringRecord> {
    if line.contains('"') {
        return csv_reader(line.as_bytes(), separator).records().next()?.ok();
    }
    (!line.is_empty()).then(|| line.split(char::from(separator)).collect())
}

/// Whether a cell begins as a number or a date does.
pub fn starts_with_number(cell: &str) -> bool {
    cell.trim_start_matches(['-', '+', '.']).starts_with(char::is_numeric)
}

/// A record's cells. With spaces as the separator, a run of them is one separator.
pub fn cells_of(record: &csv::StringRecord, separator: u8) -> impl Iterator<Item = &str> + Clone {
    record.iter().filter(move |cell| separator != b' ' || !cell.is_empty())
}

impl Header {
    /// The lines that may be the header, each under every separator that it has.
    fn candidates(head: &str) -> impl Iterator<Item = Self> {
        head.lines().enumerate().take(MAX_TITLE_LINES).flat_map(|(offset, line)| {
            let has = move |separator: &u8| line.as_bytes().contains(separator);
            // The comma covers a line with no separator. Title lines
            // are full of spaces, so those separate only where nothing else does.
            let is_possible = move |separator: &u8| match separator {
                b',' => true,
                b' ' => has(separator) && !SEPARATORS[..4].iter().any(has),
                _ => has(separator),
            };
            SEPARATORS.into_iter().filter(is_possible).filter_map(move |separator| {
                let record = record_of(line, separator)?;
                let cells: Vec<String> =
                    cells_of(&record, separator).map(|cell| cell.trim().into()).collect();
                Some(Self {
                    offset,
                    separator,
                    names: cells.iter().map(|cell| normalized(cell)).collect(),
                    cells,
                })
            })
        })
    }

    /// The number of columns up to the last that has a name.
    pub fn named_columns(&self) -> usize {
        self.cells.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1)
    }

    pub fn is_publishers(&self) -> bool {
        Publisher::of(&self.names).is_some() || ReportTable::of(&self.names).is_some()
    }

    pub fn is_sure(&self, column_mapping: &ColumnMapping) -> bool {
        self.is_publishers()
            || self.cells.iter().filter(|cell| column_mapping.knows(cell)).count() > 1
    }

    pub fn first_with(head: &str, name: &str) -> Option<Self> {
        Self::candidates(head).find(|header| header.names.iter().any(|own| own == name))
    }

    /// A publisher's header, or else the first line with the most known column names.
    pub fn find(head: &str, column_mapping: &ColumnMapping) -> Result<Self, Box<Fault>> {
        let mut best: Option<(usize, Self)> = None;
        for header in Self::candidates(head) {
            if header.is_publishers() {
                return Ok(header);
            } else if header.offset >= USUAL_TITLE_LINES
                && best.as_ref().is_some_and(|best| best.0 > 2)
            {
                break;
            }
            let known = header.cells.iter().filter(|cell| column_mapping.knows(cell)).count();
            let is_prose = header.separator == b' ' && 2 * known <= header.cells.len();
            if !is_prose && known > best.as_ref().map_or(0, |(most, _)| *most) {
                best = Some((known, header));
            }
        }
        best.map(|(_, header)| header).ok_or_else(|| {
            let first = head.lines().find(|line| !line.trim().is_empty()).unwrap_or_default();
            Fault::new(
                format!(
                    "no header with a known column was found in the first {MAX_TITLE_LINES} lines; the input starts `{}`",
                    excerpt(first)
                ),
                "add a header such as `station,init_time,lead_hours,hres,okta`, or map yours with \
                 `columns=THEIRS:OURS,…`",
            )
            .in_row(1)
        })
    }
}
