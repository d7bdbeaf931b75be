//! Parquet has no type for durations. pandas and Polars write plain integers, and give the unit in
//! an Arrow schema among the metadata. Reading that one fact here spares building Arrow.

use base64::{Engine, prelude::BASE64_STANDARD};

/// Its number in the union `Type` of Arrow's Schema.fbs.
const DURATION: u8 = 18;
const UNITS_PER_SECOND: [f64; 4] = [1.0, 1e3, 1e6, 1e9];
const DEFAULT_UNIT: u8 = 1;

/// A position in a FlatBuffers message.
#[derive(Clone, Copy)]
struct Cursor<'a>(&'a [u8], usize);

impl Cursor<'_> {
    fn bytes<const N: usize>(self) -> Option<[u8; N]> {
        self.0.get(self.1..)?.first_chunk().copied()
    }

    fn plus(self, offset: usize) -> Self {
        Self(self.0, self.1.saturating_add(offset))
    }

    /// What the offset here points to.
    fn followed(self) -> Option<Self> {
        Some(self.plus(u32::from_le_bytes(self.bytes()?) as usize))
    }

    /// A field of the table here, unless it has its default.
    fn field(self, index: usize) -> Option<Self> {
        let offsets =
            Self(self.0, self.1.checked_add_signed(-(i32::from_le_bytes(self.bytes()?) as isize))?);
        let entry = |at: usize| Some(usize::from(u16::from_le_bytes(offsets.plus(at).bytes()?)));
        let at = Some(4 + 2 * index).filter(|&at| Some(at) < entry(0))?;
        entry(at).filter(|&offset| offset > 0).map(|offset| self.plus(offset))
    }
}

/// For each column, the units in a second if it is a duration.
pub fn duration_units(encoded: &str) -> Option<Vec<Option<f64>>> {
    let bytes = BASE64_STANDARD.decode(encoded).ok()?;
    // The message follows a marker, which old writers leave out, and its length.
    let message = bytes.strip_prefix(&[0xff; 4]).unwrap_or(&bytes).get(4..)?;
    let schema = Cursor(message, 0).followed()?.field(2)?.followed()?;
    let columns = schema.field(1)?.followed()?;
    let unit = |column: Cursor<'_>| {
        let [DURATION] = column.field(2)?.bytes()? else { return None };
        let [unit] =
            column.field(3)?.followed()?.field(0).map_or(Some([DEFAULT_UNIT]), Cursor::bytes)?;
        UNITS_PER_SECOND.get(usize::from(unit)).copied()
    };
    let count = u32::from_le_bytes(columns.bytes()?) as usize;
    (1..=count).map(|number| columns.plus(4 * number).followed().map(unit)).collect()
}
