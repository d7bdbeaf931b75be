//! The options `from` and `until`.

use oktacast_formats::{Fault, parse_time};
use oktacast_science::domain::{Time, Window};
use serde::{Deserialize, Deserializer};

pub fn given_time<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Time>, D::Error> {
    parse_time(&String::deserialize(deserializer)?).map(Some).map_err(serde::de::Error::custom)
}

/// An end that is not given is open.
pub fn between(from: Option<Time>, until: Option<Time>) -> Result<Window, Box<Fault>> {
    let all = Window::all_time();
    let window = Window { start: from.unwrap_or(all.start), end: until.unwrap_or(all.end) };
    if window.start >= window.end {
        return Err(Fault::new("it is not after `from`", "swap them; `until` is exclusive")
            .in_field("until"));
    }
    Ok(window)
}
