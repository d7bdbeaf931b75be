//! Text in any ordinary encoding and line ending, as UTF-8 lines that end in `\n`.

use std::{
    cell::Cell,
    io::{self, BufRead, Read},
    rc::Rc,
};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::{
    Input,
    fault::{OverLimit, ReadError},
};

const CHUNK_BYTES: u64 = 1 << 16;
pub const MAX_LINE_BYTES: u64 = 1 << 20;

/// How the files of one upload are decoded.
#[derive(Clone, Default)]
pub struct TextDecoding {
    pub stated: Option<&'static Encoding>,
    /// Set once a byte that is not valid UTF-8 has been read as windows-1252.
    pub guessed: Rc<Cell<bool>>,
}

pub struct Text {
    source: Box<dyn Read>,
    guessed: Rc<Cell<bool>>,
    /// Bytes not yet converted: the start of a character that a chunk cut through.
    undecoded: Vec<u8>,
    decoded: Vec<u8>,
    consumed: usize,
    last: u8,
}

impl Text {
    pub fn new(input: &Input, decoding: &TextDecoding) -> io::Result<Self> {
        let (mut content, mut start) = (input.content(), Vec::new());
        content.by_ref().take(4).read_to_end(&mut start)?;
        let unmarked_utf16 = match start[..] {
            [1..=255, 0, 1..=255, 0] => Some(UTF_16LE),
            [0, 1..=255, 0, 1..=255] => Some(UTF_16BE),
            _ => None,
        };
        let source = DecodeReaderBytesBuilder::new()
            .encoding(unmarked_utf16.or(decoding.stated))
            .bom_override(true)
            .strip_bom(true)
            .utf8_passthru(true)
            .build(io::Cursor::new(start).chain(content));
        Ok(Self {
            source: Box::new(source),
            guessed: decoding.guessed.clone(),
            undecoded: Vec::new(),
            decoded: Vec::new(),
            consumed: 0,
            last: b'\n',
        })
    }

    /// Calls `visit` with each line and its number, without the line ending.
    pub fn for_each_line(
        mut self,
        mut visit: impl FnMut(u32, &str) -> Result<(), ReadError>,
    ) -> Result<(), ReadError> {
        let mut line = String::new();
        for number in 1..u32::MAX {
            line.clear();
            if self.by_ref().take(MAX_LINE_BYTES).read_line(&mut line)? == 0 {
                break;
            }
            let too_long = || OverLimit(format!("line {number} is longer than 1 MiB"));
            visit(number, line.strip_suffix('\n').ok_or_else(too_long)?)?;
        }
        Ok(())
    }

    /// Decodes one more chunk. False at the end of the input.
    fn refill(&mut self) -> io::Result<bool> {
        let more = self.source.by_ref().take(CHUNK_BYTES).read_to_end(&mut self.undecoded)? > 0;
        self.decoded.clear();
        self.consumed = 0;
        let mut rest = self.undecoded.as_slice();
        while let Err(error) = str::from_utf8(rest) {
            let (valid, invalid) = rest.split_at(error.valid_up_to());
            if error.error_len().is_none() && more {
                break;
            }
            self.decoded.extend_from_slice(valid);
            self.decoded.extend(WINDOWS_1252.decode_without_bom_handling(&invalid[..1]).0.bytes());
            self.guessed.set(true);
            rest = &invalid[1..];
        }
        let valid = str::from_utf8(rest).map_or_else(|error| error.valid_up_to(), str::len);
        self.decoded.extend_from_slice(&rest[..valid]);
        self.undecoded.drain(..self.undecoded.len() - (rest.len() - valid));

        if self.last == b'\r' || self.decoded.contains(&b'\r') {
            self.decoded.retain_mut(|byte| {
                let ends_crlf = std::mem::replace(&mut self.last, *byte) == b'\r' && *byte == b'\n';
                *byte = if *byte == b'\r' { b'\n' } else { *byte };
                !ends_crlf
            });
        } else if let Some(&last) = self.decoded.last() {
            self.last = last;
        }
        if !more && !matches!(self.last, b'\n' | b'\r') {
            self.decoded.push(b'\n');
            self.last = b'\n';
        }
        Ok(more)
    }
}

impl BufRead for Text {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.consumed == self.decoded.len() && self.refill()? {}
        Ok(&self.decoded[self.consumed..])
    }

    fn consume(&mut self, amount: usize) {
        self.consumed += amount;
    }
}

impl Read for Text {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.fill_buf()?.read(buffer)?;
        self.consume(read);
        Ok(read)
    }
}

/// The first quarter megabyte of an input as text, for detecting its format.
pub fn head(input: &Input, decoding: &TextDecoding) -> io::Result<String> {
    let quiet = TextDecoding { stated: decoding.stated, guessed: Rc::default() };
    let mut bytes = Vec::new();
    Text::new(input, &quiet)?.take(4 * CHUNK_BYTES).read_to_end(&mut bytes)?;
    Ok(String::from_utf8_lossy(&bytes).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn characters_and_line_endings_survive_every_chunk_boundary() {
        for padding in CHUNK_BYTES - 6..CHUNK_BYTES + 2 {
            let padding = "a".repeat(padding as usize);
            let input = Input::from_bytes(format!("{padding}€\r\nb\rc"));
            let (decoding, mut read) = (TextDecoding::default(), String::new());
            Text::new(&input, &decoding).unwrap().read_to_string(&mut read).unwrap();
            assert_eq!(read.strip_prefix(&padding), Some("€\nb\nc\n"));
            assert!(!decoding.guessed.get());
        }
    }
}
