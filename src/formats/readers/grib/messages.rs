//! Cuts a file into messages, and a message into the sections of its fields.

use std::io::{BufRead, BufReader, Read};

use crate::{Fault, Input, ReadError, fault::OverLimit};

const MAX_MESSAGE_BYTES: u64 = 256 << 20;
const INDICATOR_BYTES: usize = 16;

pub fn damaged(what: &str) -> Box<Fault> {
    Fault::new(format!("the GRIB message is damaged: {what}"), "download the file again")
}

/// Holds one message at a time.
pub struct Messages {
    content: BufReader<Box<dyn Read>>,
    message: Vec<u8>,
    number: u32,
}

impl Messages {
    pub fn new(input: &Input) -> Self {
        Self { content: BufReader::new(input.content()), message: Vec::new(), number: 0 }
    }

    /// The next message and its number. Padding and bulletin headers between messages are passed over.
    pub fn next(&mut self) -> Result<Option<(u32, &[u8])>, ReadError> {
        let mut latest = [0; 4];
        while &latest != b"GRIB" {
            let Some(&byte) = self.content.fill_buf()?.first() else { return Ok(None) };
            self.content.consume(1);
            latest = [latest[1], latest[2], latest[3], byte];
        }
        self.number += 1;
        self.message.clear();
        self.message.extend(latest);
        self.extend_to(INDICATOR_BYTES as u64)?;
        if self.message[7] != 2 {
            let cause = format!("this is GRIB{}, and only GRIB2 is read", self.message[7]);
            return Err(Fault::new(cause, "convert it with `grib_set -s edition=2`")
                .in_row(self.number)
                .into());
        }
        let length = Section(&self.message).unsigned(9, 8)?;
        if length > MAX_MESSAGE_BYTES {
            return Err(
                OverLimit(format!("GRIB message {} takes more than 256 MiB", self.number)).into()
            );
        }
        self.extend_to(length)?;
        Ok(Some((self.number, &self.message)))
    }

    fn extend_to(&mut self, length: u64) -> Result<(), ReadError> {
        let missing = length.saturating_sub(self.message.len() as u64);
        if self.content.by_ref().take(missing).read_to_end(&mut self.message)? < missing as usize {
            return Err(damaged("it is cut short").in_row(self.number).into());
        }
        Ok(())
    }
}

/// A section's bytes. Octets count from 1, as in the WMO's tables.
#[derive(Clone, Copy)]
pub struct Section<'a>(pub &'a [u8]);

impl Section<'_> {
    pub fn unsigned(self, octet: usize, width: usize) -> Result<u64, Box<Fault>> {
        let bytes = self
            .0
            .get(octet - 1..octet - 1 + width)
            .ok_or_else(|| damaged("a section is too short"))?;
        Ok(bytes.iter().fold(0, |number, &byte| number << 8 | u64::from(byte)))
    }

    pub fn octet(self, octet: usize) -> Result<u8, Box<Fault>> {
        Ok(self.unsigned(octet, 1)? as u8)
    }

    /// GRIB writes a negative number as a sign bit and a magnitude.
    pub fn signed(self, octet: usize, width: usize) -> Result<i64, Box<Fault>> {
        let (bits, sign) = (self.unsigned(octet, width)?, 1 << (8 * width - 1));
        Ok(if bits & sign == 0 { bits as i64 } else { -((bits ^ sign) as i64) })
    }
}

/// The sections of one field. A message may hold several fields.
pub struct Sections<'a> {
    pub discipline: u8,
    pub identification: Section<'a>,
    pub grid: Section<'a>,
    pub product: Section<'a>,
    pub representation: Section<'a>,
    pub bitmap: Section<'a>,
    pub data: Section<'a>,
}

impl<'a> Sections<'a> {
    pub fn of(message: &'a [u8]) -> Result<Vec<Self>, Box<Fault>> {
        check_lengths(message)?;
        let parsed = grib::from_bytes(message).map_err(|error| damaged(&error.to_string()))?;
        let section = |found: &grib::SubMessageSection<'_>| {
            let bytes = message.get(found.body.offset..found.body.offset + found.body.size);
            bytes.map(Section).ok_or_else(|| damaged("a section runs past its end"))
        };
        let fields = parsed.iter().map(|(_, field)| {
            Ok(Self {
                discipline: field.indicator().discipline,
                identification: section(&field.1)?,
                grid: section(&field.3)?,
                product: section(&field.4)?,
                representation: section(&field.5)?,
                bitmap: section(&field.6)?,
                data: section(&field.7)?,
            })
        });
        fields.collect()
    }
}

/// The grib crate allocates what a section's length says, so the lengths must add up first.
fn check_lengths(message: &[u8]) -> Result<(), Box<Fault>> {
    let body = message.strip_suffix(b"7777").and_then(|body| body.get(INDICATOR_BYTES..));
    let mut rest = body.ok_or_else(|| damaged("it does not end in 7777"))?;
    while !rest.is_empty() {
        let length = Section(rest).unsigned(1, 4)? as usize;
        rest = rest
            .get(length..)
            .filter(|_| length >= 5)
            .ok_or_else(|| damaged("a section has a wrong length"))?;
    }
    Ok(())
}
