//! Station ids as senders write them, and as they mistype them.

use oktacast_science::domain::StationId;

use super::option_usage::{OptionUsage, ReadOption};
use crate::{Fault, ReadOptions, fault::excerpt};

pub fn station_id(text: &str) -> Result<StationId, Box<Fault>> {
    text.parse().map_err(|rule: String| {
        Fault::new(format!("`{}` is not a valid station id", excerpt(text)), rule)
    })
}

impl ReadOptions {
    pub(crate) fn given_station(&self) -> Result<Option<StationId>, Box<Fault>> {
        self.station.as_deref().map(station_id).transpose().map_err(|f| f.in_field("station"))
    }
}

/// The `station` option, as another id for the one station of a file.
pub struct StationAlias {
    given: Option<StationId>,
    /// The id in the file that it replaces.
    replaced: Option<StationId>,
}

impl StationAlias {
    pub fn new(options: &ReadOptions, option_usage: &mut OptionUsage) -> Result<Self, Box<Fault>> {
        option_usage.mark_used(ReadOption::Station);
        Ok(Self { given: options.given_station()?, replaced: None })
    }

    pub fn apply(&mut self, own: StationId) -> Result<StationId, Box<Fault>> {
        let Some(given) = &self.given else { return Ok(own) };
        let first = self.replaced.get_or_insert_with(|| own.clone());
        if *first != own {
            let cause = format!("both `{first}` and `{own}` would be stored as `{given}`");
            return Err(Fault::new(cause, "leave out `station`, or send one station's reports")
                .in_field("station"));
        }
        Ok(given.clone())
    }
}

/// A key that survives spreadsheets and typing errors: `07015`, `7015` and `7015.0` have the same key,
/// and so have `LFPG` and `lfpg`.
pub fn folded_id(id: &str) -> String {
    id.strip_suffix(".0").unwrap_or(id).trim_start_matches('0').to_lowercase()
}

/// Whether two names may well mean one thing: but for case, punctuation and leading zeros they
/// are equal, or one is the other with something added, like `KJFK` and `JFK`.
pub fn resemble(a: &str, b: &str) -> bool {
    let plain =
        |name| -> String { folded_id(name).chars().filter(|c| c.is_alphanumeric()).collect() };
    let (a, b) = (plain(a), plain(b));
    let (short, long) = if a.len() < b.len() { (a, b) } else { (b, a) };
    short == long || (short.len() >= 3 && (long.starts_with(&short) || long.ends_with(&short)))
}

pub fn similar_id_warning(new: &str, known: &str) -> String {
    let advice = if new.to_lowercase() == known.to_lowercase() {
        "write it in the same letter case"
    } else {
        "a spreadsheet may have changed the id, so save that column as text"
    };
    format!("station `{new}` is not the same as station `{known}`; if they are one place, {advice}")
}
