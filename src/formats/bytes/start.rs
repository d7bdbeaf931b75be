//! The start of a file, from which its format is detected.

use std::{
    cell::OnceCell,
    io::{self, Read},
};

use super::{
    input::Input,
    text::{self, TextDecoding},
};

const BYTES: u64 = 256;

pub struct FileStart<'a> {
    pub bytes: Vec<u8>,
    input: &'a Input,
    decoding: &'a TextDecoding,
    text: OnceCell<String>,
}

impl<'a> FileStart<'a> {
    pub fn of(input: &'a Input, decoding: &'a TextDecoding) -> io::Result<Self> {
        let mut bytes = Vec::new();
        input.content().take(BYTES).read_to_end(&mut bytes)?;
        Ok(Self { bytes, input, decoding, text: OnceCell::new() })
    }

    pub fn was_decoded(&self) -> bool {
        self.text.get().is_some()
    }

    /// The first lines, without leading space. They are decoded lazily, since that can fail on a binary file.
    pub fn text(&self) -> io::Result<&str> {
        let text = match self.text.get() {
            Some(text) => text,
            None => {
                let text = text::head(self.input, self.decoding)?;
                self.text.get_or_init(|| text)
            }
        };
        Ok(text.trim_start())
    }
}
