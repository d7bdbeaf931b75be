//! Coded reports as the weather services exchange them, and as archives list them.

mod dates;
mod metar;
mod synop;

pub use self::{metar::Metar, synop::Synop};

/// The most words that may precede the first report.
const RECOGNIZED_WITHIN: usize = 2000;
/// The start and the end of a bulletin in transmission.
const FRAMES: [char; 2] = ['\u{1}', '\u{3}'];

/// A line in upper case, with `=` as a word of its own and `NNNN` for a frame.
fn spaced(line: &str) -> String {
    if line.trim_start_matches(['"', ' ']).starts_with('#') {
        return String::new();
    }
    line.to_ascii_uppercase().replace('=', " = ").replace(FRAMES, " NNNN ")
}

/// Splits at spaces, and at an archive's separators and quotes.
fn words(spaced: &str) -> impl Iterator<Item = &str> + Clone {
    spaced
        .split(|c: char| c.is_whitespace() || c.is_control() || ",;|\"".contains(c))
        .filter(|word| !word.is_empty())
}

fn is_frame(word: &str) -> bool {
    matches!(word, "ZCZC" | "NNNN")
}

/// The first word of an abbreviated heading, such as `SMFR01`.
fn is_heading(word: &str) -> bool {
    word.len() == 6
        && word.bytes().enumerate().all(|(at, byte)| {
            if at < 4 { byte.is_ascii_uppercase() } else { byte.is_ascii_digit() }
        })
}
