//! Numbers as GRIB writes them.

use crate::Fault;

pub fn damaged(what: &str) -> Box<Fault> {
    Fault::new(format!("the GRIB message is damaged: {what}"), "download the file again")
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

    pub fn list(self, octet: usize, width: usize, count: usize) -> Result<Vec<usize>, Box<Fault>> {
        (0..count).map(|index| Ok(self.unsigned(octet + index * width, width)? as usize)).collect()
    }

    /// GRIB writes a negative number as a sign bit and a magnitude.
    pub fn signed(self, octet: usize, width: usize) -> Result<i64, Box<Fault>> {
        let (bits, sign) = (self.unsigned(octet, width)?, 1 << (8 * width - 1));
        Ok(if bits & sign == 0 { bits as i64 } else { -((bits ^ sign) as i64) })
    }
}
