//! A JSON array of objects, or objects one after another (NDJSON), read one object at a time.

mod envelope;
mod fast_path;

use std::{
    fmt,
    io::{self, BufRead, Read},
};

use serde::{
    Deserialize,
    de::{MapAccess, Visitor},
};
use serde_json::{Value, value::RawValue};

use super::{Format, dynamical, open_meteo::OpenMeteo};
use crate::{
    Fault, Input, ReadError, Subject,
    bytes::{
        start::FileStart,
        text::{Text, TextDecoding},
    },
    fault::OverLimit,
    records::collector::Collector,
    rows::{Cell, ColumnMapping, Columns, Conventions, MAX_MEMBERS, MAX_ROW_VALUES, Rows},
};

/// Above an Open-Meteo reply of 51 members, 35 days and a dozen variables.
const MAX_OBJECT_BYTES: usize = 16 << 20;
const LARGE_OBJECT_BYTES: usize = 256 << 10;
const MAX_FIELDS: usize = 5000;
const MAX_REPLY_VALUES: usize = 1_000_000;

pub struct Json;

impl Format for Json {
    fn recognizes(&self, start: &FileStart<'_>) -> Result<bool, ReadError> {
        let head = start.text()?;
        let opens_json =
            |line: &str| line == "[" || line.starts_with('{') || line.starts_with("[{");
        if head.starts_with(['/', '`', '#']) && head.lines().take(5).any(opens_json) {
            return Err(Fault::new("a comment stands before the JSON", "remove it")
                .in_row(1)
                .into());
        }
        let after_bracket = head.strip_prefix('[').map(str::trim_start);
        Ok(head.starts_with('{')
            || after_bracket.is_some_and(|rest| !rest.starts_with(char::is_alphabetic)))
    }

    fn read(&mut self, input: &Input, collector: &mut Collector<'_>) -> Result<(), ReadError> {
        let mut scanner =
            Scanner { text: Text::new(input, &collector.decoding)?, line: 1, object: Vec::new() };
        let conventions = Conventions::new(input, collector);
        let mut objects = Objects {
            column_mapping: ColumnMapping::new(collector.options)?,
            rows: Rows::new(collector, conventions),
            columns: None,
            open_meteo: OpenMeteo::default(),
            count: 0,
        };
        while let Some(first) = scanner.peek()? {
            if first == b'[' {
                objects.take_array(&mut scanner)?;
            } else {
                objects.take_next(&mut scanner, true)?;
            }
        }
        objects.open_meteo.finish(objects.rows.collector)?;
        objects.rows.finish()
    }
}

fn syntax_error(what: &str, line: usize) -> Box<Fault> {
    let hint = "send an array of objects, or one object to a line, and check that it is complete";
    Fault::new(format!("the JSON is broken at line {line}: {what}"), hint)
}

/// serde_json gives its message only with a position, which counts from the object and not the file.
fn without_position(error: &serde_json::Error) -> String {
    let mut message = error.to_string();
    message.truncate(message.rfind(" at line").unwrap_or(message.len()));
    message
}

/// Follows whether JSON text is within a string.
#[derive(Default)]
struct Quoting {
    inside: bool,
    escaped: bool,
}

impl Quoting {
    fn is_inside_after(&mut self, byte: u8) -> bool {
        self.inside ^= byte == b'"' && !self.escaped;
        self.escaped = self.inside && byte == b'\\' && !self.escaped;
        self.inside
    }
}

/// Python writes a missing number as a bare `NaN`, and Open-Meteo as `nan`, which is not JSON.
fn nan_as_null(json: &[u8]) -> Vec<u8> {
    let (mut fixed, mut quoting) = (Vec::with_capacity(json.len()), Quoting::default());
    for &byte in json {
        fixed.push(byte);
        if !quoting.is_inside_after(byte) && (fixed.ends_with(b"NaN") || fixed.ends_with(b"nan")) {
            fixed.splice(fixed.len() - 3.., *b"null");
        }
    }
    fixed
}

/// Cuts top-level objects out of the text, so that each is parsed from memory.
struct Scanner {
    text: Text,
    line: usize,
    object: Vec<u8>,
}

impl Scanner {
    /// The next byte that is not white space.
    fn peek(&mut self) -> io::Result<Option<u8>> {
        loop {
            match self.text.fill_buf()?.first().copied() {
                Some(byte) if byte.is_ascii_whitespace() => self.line += usize::from(byte == b'\n'),
                other => return Ok(other),
            }
            self.text.by_ref().consume(1);
        }
    }

    /// Reads to the brace that closes the next one, or to the end of the text.
    fn cut_object(&mut self) -> Result<(), ReadError> {
        self.object.clear();
        let (mut depth, mut quoting) = (0usize, Quoting::default());
        loop {
            let chunk = self.text.fill_buf()?;
            let end = chunk.iter().position(|&byte| {
                match (byte, quoting.is_inside_after(byte)) {
                    (b'{', false) => depth += 1,
                    (b'}', false) => depth -= 1,
                    _ => {}
                }
                depth == 0
            });
            let taken = end.map_or(chunk.len(), |end| end + 1);
            let length = self.object.len() + taken;
            if length > MAX_OBJECT_BYTES {
                return Err(OverLimit("one JSON object takes more than 16 MiB".into()).into());
            } else if length > LARGE_OBJECT_BYTES {
                // Growing by steps would leave as much again with the allocator. Unused pages cost nothing.
                self.object.reserve_exact(MAX_OBJECT_BYTES - self.object.len());
            }
            self.object.extend_from_slice(&chunk[..taken]);
            self.text.consume(taken);
            if end.is_some() || taken == 0 {
                return Ok(());
            }
        }
    }
}

/// An object's fields as written, so that a repeated one is noticed.
struct ObjectFields<'a>(Vec<(String, &'a RawValue)>);

impl<'de> Deserialize<'de> for ObjectFields<'de> {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        struct InOrder;
        impl<'de> Visitor<'de> for InOrder {
            type Value = ObjectFields<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(
                self,
                mut map: A,
            ) -> Result<ObjectFields<'de>, A::Error> {
                let mut entries = std::iter::from_fn(|| map.next_entry().transpose());
                // Keeping one more than the limit lets the caller see that it was exceeded.
                let fields = entries.by_ref().take(MAX_FIELDS + 1).collect::<Result<_, _>>()?;
                entries.try_for_each(|entry| entry.map(drop)).map(|()| ObjectFields(fields))
            }
        }
        deserializer.deserialize_map(InOrder)
    }
}

struct Objects<'a, 'b> {
    rows: Rows<'a, 'b>,
    column_mapping: ColumnMapping,
    /// The field names of the latest object, and the columns that they map to.
    columns: Option<(Vec<String>, Columns)>,
    open_meteo: OpenMeteo,
    count: u32,
}

impl Objects<'_, '_> {
    fn take_next(&mut self, scanner: &mut Scanner, at_top: bool) -> Result<(), ReadError> {
        let row = self.count.saturating_add(1);
        if scanner.peek()? != Some(b'{') {
            return Err(syntax_error("expected an object", scanner.line).in_row(row).into());
        }
        scanner.cut_object()?;
        if scanner.object.windows(3).any(|bytes| bytes == b"NaN" || bytes == b"nan") {
            scanner.object = nan_as_null(&scanner.object);
        }
        let line = scanner.line;
        scanner.line += scanner.object.iter().filter(|&&byte| byte == b'\n').count();
        let unparsed = |error: serde_json::Error| {
            syntax_error(&without_position(&error), line + error.line().saturating_sub(1))
                .in_row(row)
        };
        let fields: ObjectFields<'_> = serde_json::from_slice(&scanner.object).map_err(unparsed)?;

        if dynamical::recognizes(fields.0.iter().map(|(name, _)| name)) {
            self.count = row;
            return dynamical::read(row, &scanner.object, self.rows.collector);
        }
        let is_reply = OpenMeteo::recognizes(fields.0.iter().map(|(name, _)| name));
        if at_top
            && !is_reply
            && let Some(list) = envelope::rows(&fields, &self.column_mapping, self.rows.collector)?
        {
            // The scanner hands them out one at a time, as it does a bare array's.
            let list = Input::from_bytes(list.to_owned());
            let mut inner = Scanner {
                text: Text::new(&list, &TextDecoding::default())?,
                line,
                object: Vec::new(),
            };
            return self.take_array(&mut inner);
        }
        let limit = if is_reply { MAX_REPLY_VALUES } else { MAX_ROW_VALUES };
        let mut quoting = Quoting::default();
        let is_mark =
            |&&byte: &&u8| !quoting.is_inside_after(byte) && matches!(byte, b',' | b'[' | b'{');
        if fields.0.len() > MAX_FIELDS {
            return Err(
                OverLimit(format!("one JSON object has more than {MAX_FIELDS} fields")).into()
            );
        } else if scanner.object.len() > limit
            && scanner.object.iter().filter(is_mark).count() > limit
        {
            self.count = row;
            let hint = format!("give at most {MAX_MEMBERS} members, and one forecast to an object");
            let fault = Fault::new(format!("the object has more than {limit} values"), hint);
            return self.rows.collector.reject(self.rows.collector.location(row), fault);
        }
        let parsed =
            fields.0.into_iter().map(|(name, raw)| Ok((name, serde_json::from_str(raw.get())?)));
        self.take(&parsed.collect::<Result<Vec<_>, _>>().map_err(unparsed)?, is_reply)
    }

    fn take_array(&mut self, scanner: &mut Scanner) -> Result<(), ReadError> {
        scanner.peek()?;
        scanner.text.consume(1);
        let mut more = scanner.peek()? != Some(b']');
        while more {
            self.take_next(scanner, false)?;
            match scanner.peek()? {
                Some(b',') => scanner.text.consume(1),
                Some(b']') => more = false,
                _ => {
                    return Err(syntax_error("expected `,` or `]`", scanner.line)
                        .in_row(self.count)
                        .into());
                }
            }
        }
        scanner.text.consume(1);
        Ok(())
    }

    fn take(&mut self, fields: &[(String, Value)], is_reply: bool) -> Result<(), ReadError> {
        self.count = self.count.saturating_add(1);
        let collector = &mut *self.rows.collector;
        if is_reply {
            return self.open_meteo.read_json(self.count, fields, collector);
        }
        let names = fields.iter().map(|(name, _)| name);
        let columns = match &mut self.columns {
            Some((known, columns)) if known.iter().eq(names.clone()) => columns,
            stale => {
                collector.note_format("json", Subject::Anything)?;
                let names: Vec<String> = names.cloned().collect();
                match Columns::new(names.clone(), &self.column_mapping, collector) {
                    Ok(columns) => &stale.insert((names, columns)).1,
                    Err(fault) => return collector.reject(collector.location(self.count), fault),
                }
            }
        };
        self.rows.take(self.count, columns, fields.iter().map(|(_, value)| cell(value)))
    }
}

fn cell(value: &Value) -> Cell<'_> {
    match value {
        Value::Null => Cell::Blank,
        Value::Bool(_) => Cell::Other("true or false"),
        Value::Number(number) => number.as_f64().map_or(Cell::Other("a huge number"), Cell::Number),
        Value::String(text) => Cell::text(text),
        Value::Array(items) => Cell::List(items.iter().map(cell).collect()),
        Value::Object(entries) => {
            Cell::Map(entries.iter().map(|(k, v)| (k.as_str(), cell(v))).collect())
        }
    }
}
