//! The rows below a header.

use std::{collections::BTreeSet, io::BufRead};

use csv::StringRecord;

use super::header::{Header, cells_of, csv_reader, starts_with_number};
use crate::{
    Fault, Input, ReadError,
    bytes::{
        input::LimitedReader,
        text::{MAX_LINE_BYTES, Text},
    },
    records::collector::Collector,
};

pub struct Body<'a> {
    header: &'a Header,
    reader: csv::Reader<LimitedReader<Text>>,
    skipped_lines: usize,
    /// The columns that have values and no name.
    unnamed: BTreeSet<usize>,
    /// The fewest cells that a row may have.
    needed: usize,
    /// The number of rows that had fewer than the header names.
    short_rows: u64,
}

impl<'a> Body<'a> {
    pub fn new(
        input: &Input,
        header: &'a Header,
        skipped_lines: usize,
        collector: &Collector<'_>,
    ) -> Result<Self, ReadError> {
        let mut text = Text::new(input, &collector.decoding)?;
        for _ in 0..skipped_lines {
            text.skip_until(b'\n')?;
        }
        let text = LimitedReader::new(text, MAX_LINE_BYTES, "a row (is a quote left open?) takes");
        Ok(Self {
            header,
            reader: csv_reader(text, header.separator),
            skipped_lines,
            unnamed: BTreeSet::new(),
            needed: header.named_columns(),
            short_rows: 0,
        })
    }

    /// Lets rows end after the first `needed` cells. A blank cell between spaces would shift the others.
    pub fn allow_short_rows(&mut self, needed: usize) {
        if self.header.separator != b' ' {
            self.needed = needed;
        }
    }

    /// Whether it could be a footer such as `end data` or `(3 rows)`. It is one if no data follow.
    pub fn may_close(&self, record: &StringRecord, may_lack_numbers: bool) -> bool {
        let cells = cells_of(record, self.header.separator).map(str::trim);
        let filled = cells.clone().filter(|cell| !cell.is_empty());
        if self.header.cells.len() < 2 || filled.clone().any(starts_with_number) {
            return false;
        }
        let text = Vec::from_iter(filled.clone()).join(" ").to_lowercase();
        let is_short = (filled.count() == 1 && !may_lack_numbers) || cells.count() < self.needed;
        is_short && (text.contains(' ') || ["end", "eof"].contains(&text.as_str()))
    }

    /// Whether it ends before the header does, as the last row of a log that is still being written may.
    pub fn is_short(&self, record: &StringRecord) -> bool {
        cells_of(record, self.header.separator).count() < self.header.named_columns()
    }

    pub fn has_had_short_rows(&self) -> bool {
        self.short_rows > 0
    }

    /// Reads the next row with data into `record`, and gives its line.
    pub fn next(&mut self, record: &mut StringRecord) -> Result<Option<u32>, ReadError> {
        while self.reader.read_record(record).map_err(unreadable)? {
            self.reader.get_mut().reset();
            if !self.holds_no_data(record) {
                // From the record's end, since its start lies before any blank lines.
                let inner_lines = record.as_slice().bytes().filter(|&byte| byte == b'\n').count();
                let line = (self.skipped_lines + self.reader.position().line() as usize)
                    .saturating_sub(1 + inner_lines);
                return Ok(Some(
                    u32::try_from(line.max(self.skipped_lines + 1)).unwrap_or(u32::MAX),
                ));
            }
        }
        Ok(None)
    }

    /// An empty row, a comment, or the header again, as in files that were joined.
    fn holds_no_data(&self, record: &StringRecord) -> bool {
        let trimmed = |cell| {
            str::trim_matches(cell, |c: char| c.is_whitespace() || "\u{1a}\u{feff}".contains(c))
        };
        let cells = cells_of(record, self.header.separator).map(trimmed);
        let mut filled = cells.clone().filter(|cell| !cell.is_empty());
        match filled.next() {
            None => true,
            Some(first) if first.starts_with('#') => record.len() != self.header.cells.len(),
            Some(_) => cells.eq(self.header.cells.iter().map(String::as_str)),
        }
    }

    /// The cells of a row, if they line up with the header.
    pub fn cells<'r>(
        &mut self,
        record: &'r StringRecord,
    ) -> Result<impl Iterator<Item = &'r str> + use<'r>, Box<Fault>> {
        let (names, cells) = (&self.header.cells, cells_of(record, self.header.separator));
        // The usual row needs no look at its cells.
        if record.len() == names.len()
            && self.header.separator != b' '
            && names.iter().all(|name| !name.is_empty())
        {
            return Ok(cells);
        }
        let (mut count, mut overflows) = (0, false);
        for (column, cell) in cells.clone().enumerate() {
            count += 1;
            match names.get(column) {
                Some(name) if !name.is_empty() => {}
                _ if cell.trim().is_empty() => {}
                Some(_) => drop(self.unnamed.insert(column)),
                None => overflows = true,
            }
        }
        if overflows || count < self.needed {
            return Err(Fault::new(
                format!("the row has {count} cells, and the header has {}", names.len()),
                "give every column a cell, and quote cells that hold the separator, such as decimal commas",
            ));
        }
        self.short_rows += u64::from(count < self.header.named_columns());
        Ok(cells)
    }

    pub fn finish(self, collector: &mut Collector<'_>) {
        if self.short_rows > 0 {
            collector.warn(format!(
                "{} rows end before the header does, and lack only columns that are not read",
                self.short_rows
            ));
        }
        for column in self.unnamed {
            collector.warn(format!("column {} has no name and was not read", column + 1));
        }
    }
}

fn unreadable(error: csv::Error) -> ReadError {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error.into(),
        other => {
            Fault::new(format!("the table cannot be read ({other:?})"), "save it as UTF-8 CSV")
                .into()
        }
    }
}
