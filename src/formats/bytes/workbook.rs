//! The sheets of an xlsx workbook as CSV text, so that every reader of tables reads them too.

use std::io::{self, Write};

use calamine::{DataRef, ExcelDateTime, Reader, SheetType, SheetVisible, Xlsx, XlsxError};

use super::input::{Input, StoredBytes};
use crate::{Fault, ReadError, excerpt};

/// Excel's own limit.
const MAX_COLUMNS: u32 = 16_384;

fn unreadable(error: XlsxError) -> ReadError {
    let cause = format!("the workbook cannot be read ({})", excerpt(&error.to_string()));
    Fault::new(cause, "save the sheet as CSV").into()
}

pub struct Workbook<'a> {
    input: &'a Input,
    book: Xlsx<StoredBytes>,
}

impl<'a> Workbook<'a> {
    /// All of its parts must have been counted against the unpacking limit, since some are loaded whole.
    pub fn open(input: &'a Input) -> Result<Self, ReadError> {
        Ok(Self { input, book: catching_panics(|| Xlsx::new(input.stored()).map_err(unreadable))? })
    }

    /// The names of the sheets with cells, each with whether it is shown.
    pub fn sheets(&self) -> Vec<(String, bool)> {
        let sheets =
            self.book.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        sheets.map(|sheet| (sheet.name.clone(), sheet.visible == SheetVisible::Visible)).collect()
    }

    /// Lines are numbered like the sheet's rows. `None` if it is empty.
    pub fn text_of(&mut self, sheet: &str) -> Result<Option<Input>, ReadError> {
        let mut is_empty = true;
        let text = self.input.write_inner_file(|out| {
            catching_panics(|| {
                let mut out = io::BufWriter::new(out);
                // A byte order mark overrides the `encoding` option.
                out.write_all("\u{feff}".as_bytes())?;
                let mut cells = self.book.worksheet_cells_reader(sheet).map_err(unreadable)?;
                let (mut row, mut column, mut widest) = (0, 0, 0);
                let end_row = |out: &mut dyn Write, column: u32, widest: u32| {
                    writeln!(out, "{}", ",".repeat((widest - column) as usize))
                };
                while let Some(cell) = cells.next_cell().map_err(unreadable)? {
                    let Some(text) = text_of_cell(cell.get_value()) else { continue };
                    let (own_row, own_column) = cell.get_position();
                    if (own_row, own_column) < (row, column + u32::from(!is_empty))
                        || own_column >= MAX_COLUMNS
                    {
                        return Err(unreadable(XlsxError::Unexpected(
                            "its cells are out of order",
                        )));
                    }
                    while row < own_row {
                        end_row(&mut out, column, widest)?;
                        (row, column) = (row + 1, 0);
                    }
                    write!(out, "{}{text}", ",".repeat((own_column - column) as usize))?;
                    (column, widest, is_empty) = (own_column, widest.max(own_column), false);
                }
                end_row(&mut out, column, widest)?;
                Ok(out.flush()?)
            })
        })?;
        Ok((!is_empty).then_some(text))
    }
}

/// calamine's arithmetic trusts the numbers in a file.
fn catching_panics<T>(read: impl FnOnce() -> Result<T, ReadError>) -> Result<T, ReadError> {
    let read = std::panic::catch_unwind(std::panic::AssertUnwindSafe(read));
    read.unwrap_or_else(|_| Err(unreadable(XlsxError::Unexpected("its layout is not valid"))))
}

fn text_of_cell(cell: &DataRef<'_>) -> Option<String> {
    let quoted =
        |text: &str| format!("\"{}\"", text.replace('"', "\"\"").replace(['\r', '\n'], " "));
    Some(match cell {
        DataRef::Empty => return None,
        DataRef::Int(number) => number.to_string(),
        // With its exponent, 1.234 cannot be taken for a thousand, whatever decimal mark the text cells show.
        DataRef::Float(number) if number.fract() != 0.0 => format!("{number}e0"),
        DataRef::Float(number) => number.to_string(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => {
            quoted(text)
        }
        DataRef::SharedString(text) => quoted(text),
        DataRef::Bool(truth) => truth.to_string(),
        DataRef::DateTime(time) => text_of_time(time),
        DataRef::Error(error) => error.to_string(),
    })
}

fn text_of_time(time: &ExcelDateTime) -> String {
    if time.is_duration() || time.as_f64() < 1.0 {
        let seconds = (time.as_f64() * 86_400.0).round() as i64;
        return format!("{:02}:{:02}:{:02}", seconds / 3600, seconds / 60 % 60, seconds % 60);
    }
    let (year, month, day, hour, minute, second, milli) = time.to_ymd_hms_milli();
    format!("{year}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{milli:03}")
}
