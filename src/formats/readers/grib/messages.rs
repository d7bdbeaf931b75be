//! Cuts a file into messages.

use std::io::{BufRead, BufReader, Read};

use super::section::{Section, damaged};
use crate::{Fault, Input, ReadError, fault::OverLimit, records::collector::Collector};

const MAX_MESSAGE_BYTES: u64 = 256 << 20;
/// No message is shorter, and no bulletin's heading is this long before a 7777.
const MIN_MESSAGE_BYTES: u64 = 48;
/// The most non-zero bytes of headings and record marks that may lie between messages.
const MAX_HEADING_BYTES: u64 = 200;

/// Holds one message at a time.
pub struct Messages {
    content: BufReader<Box<dyn Read>>,
    message: Vec<u8>,
    number: u32,
}

impl Messages {
    pub fn new(input: &Input) -> Self {
        Self {
            content: BufReader::with_capacity(1 << 16, input.content()),
            message: Vec::new(),
            number: 0,
        }
    }

    /// Passes over padding and bulletin headings, and returns whether a message follows.
    fn find_start(&mut self, collector: &mut Collector<'_>) -> Result<bool, ReadError> {
        let (mut latest, mut passed, mut filled, mut has_end) = ([0; 4], 0, 0, false);
        while &latest != b"GRIB" {
            let Some(&byte) = self.content.fill_buf()?.first() else { break };
            self.content.consume(1);
            latest = [latest[1], latest[2], latest[3], byte];
            (passed, filled) = (passed + 1, filled + u64::from(byte != 0));
            has_end |= &latest == b"7777" && passed >= MIN_MESSAGE_BYTES && filled < passed;
        }
        if has_end {
            self.number += 1;
            collector
                .reject(collector.location(self.number), damaged("it does not start with GRIB"))?;
        } else if filled > MAX_HEADING_BYTES {
            let after = format!("after message {}", self.number);
            collector.omit_many(filled, "byte", "outside any GRIB message").named(&after);
        }
        Ok(&latest == b"GRIB")
    }

    /// The next message and its number.
    pub fn next(
        &mut self,
        collector: &mut Collector<'_>,
    ) -> Result<Option<(u32, &[u8])>, ReadError> {
        if !self.find_start(collector)? {
            return Ok(None);
        }
        self.number += 1;
        self.message.clear();
        self.message.extend(b"GRIB");
        let length = match self.number_at(7, 1)? {
            1 => self.length_in_edition_1()?,
            2 => self.number_at(8, 8)?,
            edition => {
                let cause = format!("this is GRIB edition {edition}, and only 1 and 2 are read");
                return Err(Fault::new(cause, "download the file again")
                    .in_row(self.number)
                    .into());
            }
        };
        if length > MAX_MESSAGE_BYTES {
            return Err(
                OverLimit(format!("GRIB message {} takes more than 256 MiB", self.number)).into()
            );
        }
        self.extend_to(length)?;
        Ok(Some((self.number, &self.message)))
    }

    /// ECMWF fits a length above 8 MiB into three octets by counting in steps of 120, and puts the
    /// excess where the data section's length would be.
    fn length_in_edition_1(&mut self) -> Result<u64, ReadError> {
        const IS_SCALED: u64 = 1 << 23;
        let stated = self.number_at(4, 3)?;
        if stated & IS_SCALED == 0 {
            return Ok(stated);
        }
        let optional_sections = (self.number_at(15, 1)? & 0xc0).count_ones();
        let mut data_start = 8;
        for _ in 0..=optional_sections {
            data_start += self.number_at(data_start, 3)?;
        }
        Ok(match self.number_at(data_start, 3)? {
            excess @ ..120 => ((stated ^ IS_SCALED) * 120 + 4).saturating_sub(excess),
            _ => stated,
        })
    }

    fn number_at(&mut self, offset: u64, width: usize) -> Result<u64, ReadError> {
        self.extend_to(offset + width as u64)?;
        Ok(Section(&self.message).unsigned(offset as usize + 1, width)?)
    }

    fn extend_to(&mut self, length: u64) -> Result<(), ReadError> {
        let missing = length.saturating_sub(self.message.len() as u64);
        if self.content.by_ref().take(missing).read_to_end(&mut self.message)? < missing as usize {
            return Err(damaged("it is cut short").in_row(self.number).into());
        }
        Ok(())
    }
}
